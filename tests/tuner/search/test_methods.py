"""What every optimizer must do."""

import pickle

import numpy as np
import pytest

import tuner
from tuner.search import methods
from tuner.search.base import SearchSetup

BOUNDS = [(-3, 5), (100, 300), (-1e-3, 0)]


def bowl(x):
    return float(np.sum(((x - [1, 120, -2e-4]) / [8, 200, 1e-3]) ** 2))


@pytest.fixture(params=methods.NAMES)
def method(request):
    return request.param


def test_it_finds_a_minimum_within_bounds_and_budget(method):
    seen = []
    result = tuner.minimize(
        lambda x: seen.append(x.copy()) or bowl(x), BOUNDS, method=method, max_evaluations=3001
    )
    assert result.nfev == len(seen) == 3001
    assert result.fun == bowl(result.x) == min(map(bowl, seen)) < 1e-4
    assert (np.clip(seen, *np.transpose(BOUNDS)) == seen).all()


def test_the_seed_decides_the_result(method):
    one, same, other = (
        tuner.minimize(bowl, BOUNDS, method=method, max_evaluations=300, seed=seed)
        for seed in (1, 1, 2)
    )
    assert one.history == same.history != other.history


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_costs_that_are_not_finite_rank_last(method, bad):
    result = tuner.minimize(lambda x: bad if x[0] > 1.5 else bowl(x), BOUNDS, method=method)
    assert 0 <= result.fun < 1e-3


@pytest.mark.parametrize("budget", [1, 500])
@pytest.mark.parametrize("cost", [7.0, np.nan])
def test_one_variable_and_a_flat_function(method, budget, cost):
    result = tuner.minimize(lambda x: cost, [(2, 3)], method=method, max_evaluations=budget)
    assert (result.nfev, result.fun) == (budget, 7.0 if cost == 7 else np.inf)
    assert 2 <= result.x[0] <= 3


def test_a_pickled_search_carries_on_alike(method):
    def advance(search):
        for _ in range(60):
            points = search.ask()
            search.tell(((points - 0.3) ** 2).sum(axis=1))
        return points.tolist()

    search = methods.create(method, SearchSetup(3, 2000, np.random.default_rng(0)), {})
    advance(search)
    assert advance(pickle.loads(pickle.dumps(search))) == advance(search)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bounds": [(1, 0)]}, "low first"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [0, 1]}, "shape"),
        ({"method": "annealing"}, "Choose one of"),
        ({"method": "ga", "options": {"populaton": 8}}, "It takes: population"),
        ({"method": "ga", "options": {"crossover": "none"}}, "Choose one of"),
        ({"method": "cacm", "options": {"imitation_rate": 0}}, "above 0"),
        ({"max_evaluations": 0}, "at least 1"),
        ({"function": lambda x: x}, "one number"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        tuner.minimize(**{"function": bowl, "bounds": BOUNDS, **arguments})
