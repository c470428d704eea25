"""The worked example of Haupt and Haupt, and the GA's options."""

import numpy as np
import pytest
import scipy.optimize

import tuner
from tuner.search.base import SearchSetup
from tuner.search.methods.ga import Ga
from tuner.search.operators import CROSSOVERS, MUTATIONS, Crossover, Line, mate_at

FIRST = np.array(
    [
        [6.9745, 0.8342, 3.4766],
        [0.30359, 9.6828, 5.5408],
        [2.402, 9.3359, -2.2528],
        [0.18758, 8.9371, -8.0108],
        [2.6974, 6.2647, -2.8957],
        [5.613, 0.1289, -2.4601],
        [7.7246, 5.5655, -9.8884],
        [6.8537, 9.8784, 13.752],
    ]
)


def cost(points):
    x, y = 10 * points.T
    return x * np.sin(4 * x) + 1.1 * y * np.sin(2 * y)


def example(seed=0):
    return Ga(SearchSetup(2, 10_000, np.random.default_rng(seed)), population=8)


def test_the_worked_example_replays():
    ga = example()
    ga.points = FIRST[:, :2] / 10
    ga.tell(cost(ga.ask()))
    assert ga.costs == pytest.approx(FIRST[:, 2], abs=2e-3)
    ga.select()
    assert 10 * ga.points[:4] == pytest.approx(FIRST[[6, 3, 4, 5], :2])

    children = np.empty((4, 2))
    mate_at(ga.points[1], ga.points[2], 0, 0.0272, children[:2])
    mate_at(ga.points[2], ga.points[0], 0, 0.7898, children[2:])
    published = [[0.2558, 6.2647], [2.6292, 8.9371], [6.6676, 5.5655], [3.7544, 6.2647]]
    assert 10 * children == pytest.approx(np.array(published), abs=5e-4)

    ga.replace(np.array(published) / 10)
    assert ga.mutations == 3
    ga.set_genes(np.array([6, 7, 12]), np.array([9.819, 7.1315, 9.1602]) / 10)
    changed = ga.ask()
    assert len(changed) == 5
    ga.tell(cost(changed))
    published = [-14.05, -10.472, -9.8884, -8.0108, -2.8957, -0.03688, 2.1359, 17.601]
    assert np.sort(ga.costs) == pytest.approx(published, abs=2e-3)


def test_mating_at_the_last_gene_swaps_those_before_it():
    children = np.empty((2, 3))
    mate_at(np.array([1.0, 2, 3]), np.array([4.0, 5, 7]), 2, 0.25, children)
    assert children.tolist() == [[4, 5, 4], [1, 2, 6]]


def test_parents_are_distinct_and_weighted_by_rank():
    ga = Ga(SearchSetup(1, 1000, np.random.default_rng(0)), population=1004, selection_rate=0.004)
    ga.points[:, 0] = np.arange(1004)[::-1]
    ga.tell(ga.ask()[:, 0])
    first, second = np.vstack([ga.select() for _ in range(100)]).astype(int).reshape(-1, 2).T
    assert (first != second).all()
    assert np.bincount(first) / len(first) == pytest.approx([0.4, 0.3, 0.2, 0.1], abs=0.01)


def test_the_example_minimum():
    found = tuner.minimize(lambda x: cost(x / 10), [(0, 10)] * 2, method="ga", max_evaluations=6000)
    result = scipy.optimize.minimize(lambda x: cost(x / 10), found.x)
    assert result.fun == pytest.approx(-18.554721, abs=1e-5)
    assert result.x == pytest.approx([9.03899, 8.66819], abs=1e-4)


@pytest.mark.slow
def test_it_reaches_the_minimum_within_300_generations():
    def reaches(seed):
        ga = example(seed)
        for _ in range(301):
            ga.tell(cost(ga.ask()))
            if ga.costs.min() <= -18.5:
                return True
        return False

    assert np.mean([reaches(seed) for seed in range(300)]) >= 0.85


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("point", 0.5, 0.9),
        ("uniform", 0.5, 0.9),
        ("blend", 0.5, 0.9),
        ("heuristic", 0.1, 1.0),
        ("blx", 0.3, 1.0),
        ("cacm", 0.45, 0.95),
    ],
)
def test_each_crossover_fills_its_own_range(name, low, high):
    parents = np.tile([[0.5] * 3, [0.9] * 3], (2000, 1))
    children = Crossover(name, alpha=0.5, sigma=1.024)(parents, np.random.default_rng(0))
    assert [children.min(), children.max()] == pytest.approx([low, high], abs=0.005)


def test_two_point_crossover_swaps_one_run_of_genes_and_never_all():
    parents = np.tile([[0.0] * 4, [1.0] * 4], (200, 1))
    children = Crossover("two-point", alpha=0.5, sigma=1)(parents, np.random.default_rng(0))
    assert (children[::2] + children[1::2] == 1).all()
    swapped = {"".join(str(int(gene)) for gene in child) for child in children[::2]}
    assert swapped == {"1000", "0100", "0010", "1100", "0110", "1110"}


def test_linear_crossover_keeps_the_best_two_in_bounds():
    line = Line(np.array([[0.4], [0.6], [0.1], [0.5], [0.0], [1.0]]))
    assert line.trials.ravel() == pytest.approx([0.5, 0.3, 0.7, 0.3, 0.7, 0.5])
    children, costs = line.children(np.array([2, 3, 1, np.inf, 4, 5]))
    assert children.ravel() == pytest.approx([0.7, 0.5, 0.7, 0.3, 0.5, 0.5])
    assert costs.tolist() == [1, 2, 4, np.inf, 5, 5]


def test_linear_children_are_not_evaluated_twice():
    ga = Ga(SearchSetup(2, 1000, np.random.default_rng(0)), crossover="linear", mutation_rate=0)
    for _ in range(4):
        ga.tell(cost(ga.ask()))
        assert ga.costs == pytest.approx(cost(ga.points))


@pytest.mark.parametrize(("rate", "kept"), [(0, 2), (0.29, 29), (0.5, 50), (1, 99)])
def test_the_selection_rate_is_the_share_that_survives(rate, kept):
    setup = SearchSetup(2, 1000, np.random.default_rng(0))
    ga = Ga(setup, population=100, selection_rate=rate, mutation_rate=0)
    first = cost(ga.ask())
    ga.tell(first)
    assert len(ga.ask()) == 100 - kept
    assert ga.costs[:kept].tolist() == np.sort(first)[:kept].tolist()


@pytest.mark.parametrize("crossover", ["two-point", "linear"])
def test_jcell_shares_the_crossovers(crossover):
    options = {"crossover": crossover}
    found = tuner.minimize(lambda x: x @ x, [(-5, 5)] * 3, method="cellular", options=options)
    assert found.fun < 1e-3


@pytest.mark.parametrize("mutation", MUTATIONS)
@pytest.mark.parametrize("crossover", CROSSOVERS)
def test_each_option_solves_a_sphere(crossover, mutation):
    options = {"crossover": crossover, "mutation": mutation, "population": 15}
    assert tuner.minimize(lambda x: x @ x, [(-5, 5)] * 3, method="ga", options=options).fun < 0.02
