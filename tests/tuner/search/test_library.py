"""minimize, pareto and their ask/tell objects, as a SciPy user meets them."""

import doctest
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import tuner
from tuner.search import evaluation, library, optimizer

BOX = [(-2, 2), (-2, 2)]


def two_bowls(x):
    """Its front is the segment from (0, 0) to (1, 0)."""
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


@pytest.mark.parametrize("module", [library, optimizer])
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


def test_plain_vectorised_jitted_and_pooled_functions_agree():
    def valley(x, depth):
        return (x[0] - 1) * (x[0] - 1) + depth * (x[1] - x[0]) * (x[1] - x[0])

    def run(function, **how):
        return tuner.minimize(function, BOX, args=(9.0,), max_evaluations=600, **how).history

    with ThreadPoolExecutor(3) as pool:
        pooled = run(valley, executor=pool)
    assert run(valley) == run(valley, vectorized=True) == run(numba.njit(valley)) == pooled


def test_scipys_own_function_and_bounds():
    result = tuner.minimize(rosen, Bounds([-2] * 3, [2] * 3), vectorized=True)
    assert result.success
    assert result.x == pytest.approx([1, 1, 1], abs=1e-6)


def test_rows_of_x0_lead_the_first_population():
    starts = [[0.5, 0.25], [-1, 1]]
    first = tuner.ParetoOptimizer([(-1, 1)] * 2, x0=starts).ask()
    assert first[:2] == pytest.approx(np.array(starts))


def test_a_log_scale_samples_every_decade_and_starts_at_x0():
    seen = []

    def cost(x):
        seen.append(x)
        return np.log(x[0] / 3e-8) ** 2 + x[1] ** 2

    result = tuner.minimize(cost, [(1e-10, 1e2), (-1, 1)], log=[True, False], x0=[0.5, 0.25])
    assert seen[0] == pytest.approx([0.5, 0.25])
    assert 1e-7 < np.median(np.array(seen)[:25, 0]) < 1e-1
    assert result.x[0] == pytest.approx(3e-8, rel=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [
        NonlinearConstraint(lambda x: x @ x, 0, 1),
        LinearConstraint([[1, 1], [1, -1]], -np.inf, [1, 0.1]),
        [{"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (0.01,)}],
    ],
)
def test_constraints_give_the_minimum_that_slsqp_finds(constraints):
    theirs = scipy.optimize.minimize(rosen, [0, 0], constraints=constraints, tol=1e-12)
    ours = tuner.minimize(rosen, BOX, constraints=constraints, max_evaluations=3000)
    assert ours.x == pytest.approx(theirs.x, abs=1e-4)


def test_constraints_that_cannot_be_met_give_the_nearest_point():
    result = tuner.minimize(rosen, BOX, constraints=LinearConstraint([[1, 1]], 9, 10))
    assert (result.success, result.fun) == (False, np.inf)
    assert result.x == pytest.approx([2, 2], abs=1e-3)
    assert "No point has met the constraints" in result.message


def stop_iteration(so_far):
    if so_far.fun < 0.1:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda so_far: so_far.fun < 0.1, stop_iteration])
def test_a_callback_ends_the_search(callback):
    result = tuner.minimize(rosen, BOX, callback=callback)
    assert 1e-6 < result.fun < 0.1
    assert result.nfev < 1000
    assert "callback" in result.message


def test_the_time_limit_holds_inside_a_batch(monkeypatch):
    calls = []
    monkeypatch.setattr(evaluation.time, "monotonic", lambda: len(calls))  # A second a call.
    result = tuner.minimize(lambda x: calls.append(rosen(x)) or calls[-1], BOX, time_limit=6.5)
    assert (result.nfev, result.fun, len(calls)) == (7, min(calls), 7)
    assert "time limit" in result.message


def interrupted(function, after, costs):
    def call(x):
        if len(costs) == after:
            raise KeyboardInterrupt
        costs.append(function(x))
        return costs[-1]

    return call


@pytest.mark.parametrize("after", [0, 3, 411])
def test_an_interrupt_hands_back_the_best_so_far(after):
    costs = []
    result = tuner.minimize(interrupted(rosen, after, costs), BOX)
    assert (result.nfev, result.fun) == (after, min(costs, default=np.inf))
    assert "interrupted" in result.message


@pytest.mark.parametrize("after", [0, 3, 411])
def test_an_interrupt_hands_back_the_front_so_far(after):
    front = tuner.pareto(interrupted(two_bowls, after, []), BOX)
    assert (front.nfev, front.success) == (after, after > 0)
    assert [list(two_bowls(x)) for x in front.x] == front.fun.tolist()


def test_a_front_within_constraints_and_clear_of_nan():
    front = tuner.pareto(
        lambda x: (np.nan, 0) if x[0] < 0.2 else two_bowls(x),
        BOX,
        constraints={"type": "ineq", "fun": lambda x: 0.8 - x[0]},
        max_evaluations=4000,
    )
    assert np.abs(front.x[:, 1]).max() < 0.1
    assert 0.2 <= front.x[0, 0] < 0.23 < 0.77 < front.x[-1, 0] <= 0.8
    assert np.diff(front.x[:, 0]).max() < 0.05


@pytest.mark.parametrize(
    ("kind", "whole", "function"),
    [(tuner.Optimizer, tuner.minimize, rosen), (tuner.ParetoOptimizer, tuner.pareto, two_bowls)],
)
def test_ask_and_tell_pickled_at_every_turn_equal_the_whole_run(kind, whole, function):
    search = kind(BOX, max_evaluations=700, seed=3)
    while not search.done:
        points = search.ask()
        search = pickle.loads(pickle.dumps(search))
        assert search.ask().tolist() == points.tolist()
        search.tell([function(x) for x in points])
    assert search.result.x.tolist() == whole(function, BOX, max_evaluations=700, seed=3).x.tolist()
    with pytest.raises(ValueError, match="Check `done`"):
        search.ask()


def test_a_wrong_tell_can_be_put_right():
    search = tuner.Optimizer(BOX)
    with pytest.raises(ValueError, match="Call ask before"):
        search.tell([1.0])
    points = search.ask()
    with pytest.raises(ValueError, match="one number for each point"):
        search.tell([1.0])
    search.tell(rosen(points.T))
    assert search.result.fun == rosen(points.T).min()


def test_a_function_that_raises_keeps_its_error_and_names_the_point():
    with pytest.raises(ZeroDivisionError, match=r"raised this at x = \[0\.5 1\. \]"):
        tuner.minimize(lambda x: 1 / 0, BOX, x0=[0.5, 1])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"log": True}, "no logarithm"),
        ({"log": [0]}, "True or False"),
        ({"x0": [0, 3]}, "within its bounds"),
        ({"x0": [0]}, "Give 2 numbers"),
        ({"constraints": rosen}, "not a constraint"),
        ({"constraints": {"type": "eq", "fun": rosen}}, "equality"),
        ({"time_limit": 0}, "above 0"),
        ({"callback": 3}, "Give a function"),
        ({"executor": 4}, "concurrent.futures"),
        ({"options": "fast"}, "Give a dict"),
        ({"function": None}, "function itself"),
        ({"function": lambda x: None}, "not real numbers"),
        ({"function": lambda x: 1j}, "not real numbers"),
        ({"function": lambda x: x.sum(), "vectorized": True}, "one number for each point"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        tuner.minimize(**{"function": rosen, "bounds": BOX, **arguments})


def test_objectives_of_the_wrong_shape():
    calls = itertools.count()
    for function in (rosen, lambda x: [0.0] * (2 + (next(calls) >= 100))):
        with pytest.raises(ValueError, match="objectives for each point"):
            tuner.pareto(function, BOX)
