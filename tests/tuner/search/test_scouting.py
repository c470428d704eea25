import numpy as np
import pytest
import search_problems as problems
from scipy.spatial import KDTree

from tuner.search.archive import Archive
from tuner.search.base import SearchSetup
from tuner.search.methods.scouting import Scouting


@pytest.mark.parametrize("dimensions", [2, 6])
def test_the_archive_predicts_as_scipys_tree_would(dimensions):
    rng = np.random.default_rng(0)
    points, values = rng.random((400, dimensions)), rng.random(400)
    points[:, 0] = points[:, 0].round(1)  # Children share genes with their parents.
    archive = Archive(dimensions)
    ours = np.concatenate([archive.add(points[i], values[i]) for i in np.split(np.arange(400), 20)])
    for count in range(3, 400):
        distances, nearest = KDTree(points[:count]).query(points[count], 3)
        assert ours[count] == pytest.approx(np.average(values[nearest], weights=1 / distances))


def test_a_point_seen_many_times_is_no_surprise():
    archive = Archive(1)
    points = np.tile([[0.25], [0.5]], (30, 1))
    assert archive.add(points, points[:, 0])[2:] == pytest.approx(points[2:, 0])


@pytest.mark.parametrize("layout", range(10))
def test_the_constrained_landscape_is_as_the_paper_describes(layout):
    low, high = problems.feasible_boxes(layout)
    gaps = np.maximum(low[:, None] - high, low - high[:, None]).max(axis=2)
    assert gaps[~np.eye(10, dtype=bool)].min() >= 0.01
    x = np.vstack([problems.TOP_PEAK, np.random.default_rng(0).random((5000, 2))])
    cost = problems.constrained_peaks(layout)(x)
    assert cost[0] == 0
    assert np.mean(cost == problems.peaks(layout)(x)) == pytest.approx(0.5, abs=0.025)


def test_scouting_proper_gathers_at_an_edge():
    search = Scouting(SearchSetup(2, 600, np.random.default_rng(0)), select="surprise")
    radii = []
    for _ in range(30):
        radii.append(np.linalg.norm(search.ask(), axis=1))
        search.tell(1.0 * (radii[-1] > 0.7))
    uniform_share = np.pi / 4 * (0.75**2 - 0.65**2)
    assert np.mean(np.abs(np.array(radii) - 0.7) < 0.05) > 2 * uniform_share
