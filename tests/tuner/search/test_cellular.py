import numpy as np
import pytest
import search_problems as problems
from published import bests

from tuner.search.base import SearchSetup
from tuner.search.methods.cellular import Cellular, choose_parents
from tuner.search.operators import CROSSOVERS, MUTATIONS, Mutation


def test_parents_are_two_neighbours_on_a_torus_chosen_by_tournament():
    rng = np.random.default_rng(0)
    cells = Cellular(SearchSetup(2, 100, rng), grid=4).neighbourhoods
    pairs = np.array([choose_parents(cells, np.arange(16.0), rng)[:2] for _ in range(4000)])
    assert (pairs[:, 0] != pairs[:, 1]).all()
    # Of the ten pairs among cells 0, 1, 3, 4 and 12, the best wins four and the worst none.
    shares = np.bincount(pairs[:, 0], minlength=16)[[0, 1, 3, 4, 12]] / len(pairs)
    assert shares == pytest.approx([0.4, 0.3, 0.2, 0.1, 0], abs=0.025)


def test_a_child_takes_its_cell_only_if_strictly_better():
    search = Cellular(SearchSetup(2, 100, np.random.default_rng(0)), grid=3)
    first = search.ask().copy()
    search.tell(np.ones(9))
    children = search.ask()
    search.tell(np.array([0.0, 1, 2] * 3))
    first[::3] = children[::3]
    assert search.points.tolist() == first.tolist()


@pytest.mark.parametrize("spent", [0, 0.5, 0.8])
def test_nonuniform_mutation_shrinks_as_the_budget_goes(spent):
    genes = Mutation("nonuniform", 0.1)(np.full(50_000, 0.5), spent, np.random.default_rng(0))
    power = (1 - spent) ** 5
    assert np.abs(genes - 0.5).mean() == pytest.approx(0.5 * power / (power + 1), rel=0.03)


@pytest.mark.parametrize("mutation", MUTATIONS)
@pytest.mark.parametrize("crossover", CROSSOVERS)
def test_each_option_solves_a_sphere(crossover, mutation):
    options = {"crossover": crossover, "mutation": mutation, "crossover_rate": 0.9}
    assert bests(problems.sphere, [(-5, 5)] * 3, "cellular", 4000, 1, **options)[0] < 0.02


def test_it_solves_rastrigin():
    assert bests(problems.rastrigin, [(-5.12, 5.12)] * 10, "cellular", 150_000, 2).max() < 1e-10
