"""A refinement from a good start, by CMA-ES alone or after a named method."""

import numpy as np
import pytest

from tuner.search import methods
from tuner.search.driver import refine
from tuner.search.local import Aim, MethodRun
from tuner.search.space import Space

SPACE, BUDGET = Space([(-3, 3)] * 6), 20_000
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def valley(points):
    """A rotated ellipsoid, whose least cost is 1, at (1, ..., 1)."""
    return 1 + (((points - 1) @ TURN * np.geomspace(1, 30, 6)) ** 2).sum(axis=1)


@pytest.mark.parametrize("method", methods.NAMES)
def test_every_method_is_polished_and_stops_well_within_its_budget(method):
    counts, rng = [], np.random.default_rng(1)
    asked = {"aim": Aim(1e-5), "budget": BUDGET, "rng": rng, "progress": counts.append}
    found = refine(valley, SPACE, np.zeros(6), method=method, **asked)
    assert found.fun == pytest.approx(1, abs=1e-4)
    assert found.fun == pytest.approx(valley(found.x[None])[0])
    spent, costs = np.transpose(found.history)
    assert (np.diff(spent) > 0).all() and (np.diff(costs) < 0).all() and costs[-1] == found.fun
    assert spent[-1] <= sum(counts) < BUDGET / 2


@pytest.mark.parametrize("method", ["cacm", "ga"])
def test_the_named_method_finds_a_basin_that_the_polish_alone_misses(method):
    def two_wells(points):
        near, far = (((points - centre) ** 2).sum(axis=1) for centre in (-1.0, 1.0))
        return np.minimum(2 + near, 1 + far)

    def found(name, seed):
        asked = {"aim": Aim(1e-4), "budget": 2000, "rng": np.random.default_rng(seed)}
        return refine(two_wells, Space([(-2, 2)] * 2), np.full(2, -1.0), method=name, **asked).fun

    assert [found("auto", seed) for seed in range(5)] == pytest.approx([2] * 5, abs=1e-3)
    assert [found(method, seed) for seed in range(5)] == pytest.approx([1] * 5, abs=1e-3)


@pytest.mark.parametrize("cost", [1.0, np.inf])
@pytest.mark.parametrize("method", ["cacm", "ga"])
def test_a_method_that_gains_nothing_gives_up(method, cost):
    rng = np.random.default_rng(0)
    run = MethodRun(method, SPACE, np.zeros(6), aim=Aim(1e-3), budget=BUDGET, rng=rng)
    while not run.done:
        run.tell(np.full(len(run.ask()), cost))
    assert run.nfev < BUDGET / 20


@pytest.mark.parametrize("method", ["auto", "cacm", "ga"])
def test_costs_that_are_not_numbers_rank_last(method):
    def holed(points):
        return np.where(points[:, 0] > 1.001, np.nan, valley(points))

    asked = {"aim": Aim(1e-5), "budget": BUDGET, "rng": np.random.default_rng(0)}
    assert refine(holed, SPACE, np.zeros(6), method=method, **asked).fun == pytest.approx(1, 1e-3)
