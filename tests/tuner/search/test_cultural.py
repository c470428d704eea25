import moocore
import numpy as np
import pareto_rivals
import pytest
import search_problems as problems
from published import hypervolume, improved_moca
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.problems import get_problem

import tuner
from tuner.search.base import SearchSetup
from tuner.search.dominance import pareto_ranks, thin
from tuner.search.knowledge import Beliefs, DomainProbes, NormativeProbes, good_regions
from tuner.search.methods.cultural import Cultural


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_ranks_are_those_of_moocore(objectives):
    costs = np.random.default_rng(0).integers(6, size=(200, objectives)).astype(float)
    theirs = moocore.pareto_rank(costs)
    assert pareto_ranks(costs).tolist() == (theirs - theirs.min() + 1).tolist()


def test_thinning_drops_a_twin_and_a_point_that_is_barely_undominated():
    line = np.linspace(0, 1, 11)
    costs = np.vstack([np.column_stack([line, 1 - line]), [0.501, 0.4999], [-1e-4, 500]])
    assert thin(costs, 11).tolist() == list(range(11))


@pytest.mark.parametrize("number", range(1, 7))
def test_our_dtlz_is_pymoos(number):
    x = np.random.default_rng(0).random((20, len(problems.dtlz_box(number))))
    theirs = get_problem(f"dtlz{number}", n_var=x.shape[1], n_obj=3).evaluate(x)
    assert problems.dtlz(number, x) * problems.dtlz_maxima(number) == pytest.approx(theirs)


def distance(points):
    return np.abs(points - [0.9, 0.1, 0.5]).sum(axis=1, keepdims=True)


PARENT = np.full((1, 3), 0.5)
ELITE = np.array([[0.4, 0.2, 0.3], [0.8, 0.3, 0.7]])
BELIEFS = Beliefs(PARENT, distance(PARENT), np.ones(1), ELITE, ELITE, 0.1)


def test_the_normative_source_takes_the_better_end_of_each_gene():
    source = NormativeProbes(PARENT, distance(PARENT), BELIEFS)
    child = source.children(distance(source.probes), np.random.default_rng(0))
    assert child.tolist() == [[0.8, 0.2, 0.5]]


def test_the_domain_source_follows_the_sum_of_the_steps_that_help():
    rng = np.random.default_rng(0)
    source = DomainProbes(PARENT, distance(PARENT), rng)
    size = np.abs(source.probes - PARENT).max()
    child = source.children(distance(source.sums(distance(source.probes))), BELIEFS, rng)
    (step,) = (child - PARENT) / size
    assert 1 <= step[0] <= 2
    assert step == pytest.approx([step[0], -step[0], 0])


def test_the_topographical_source_halves_until_regions_are_pure():
    good, bad = [[0.1, 0.1], [0.4, 0.9], [0.9, 0.9]], [[0.9, 0.1]]
    leaders, widths = good_regions(np.array(good + bad), len(good))
    assert leaders.tolist() == [0, 0, 2]
    assert widths.tolist() == [[0.5, 1], [0.5, 1], [0.5, 0.5]]


@pytest.mark.parametrize("topographical", ["objective", "rank"])
def test_all_five_published_sources_share_every_generation(topographical):
    options = {"form": "published", "topographical": topographical, "population": 50}
    result = tuner.minimize(problems.sphere, [(-5, 5)] * 2, method="cultural", options=options)
    shares = np.array(list(result.sources.values()))
    assert len(shares) == 5
    assert shares.sum(axis=0) == pytest.approx(1)
    assert shares.min() >= 2 / 50 < shares.max() - 0.25
    assert result.fun < 1e-3


@pytest.mark.parametrize("population", [20, 60, 200])
def test_a_source_is_sure_of_a_twentieth_of_the_population(population):
    search = Cultural(
        SearchSetup(2, 10**6, np.random.default_rng(0)), population=population, form="published"
    )
    drawn = search._draw_sources(np.array([1.0, 0, 0, 0]))
    assert np.bincount(drawn)[1:].tolist() == [population // 20] * 3


def test_improved_moca_passes_nsga2_on_dtlz2():
    theirs = pareto_rivals.theirs(NSGA2(100), get_problem("dtlz2", n_var=12), 0, 10_000)
    assert hypervolume(improved_moca(2, 0, 10_000)) > hypervolume(theirs) > 0.3


def test_thinning_a_front_that_has_all_but_collapsed():
    costs = np.array([[1e-310 * k, 1 - 0.01 * k] for k in range(10)] + [[1, 0]])
    kept = thin(costs, 5)
    assert len(kept) == 5
    assert 10 in kept
