"""`minimize` and `pareto`, in the manner of scipy.optimize."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from tuner.errors import InputError
from tuner.search.driver import drive
from tuner.search.evaluation import Evaluation, OutOfTimeError
from tuner.search.optimizer import Optimizer, Options, ParetoOptimizer, ParetoResult, SearchResult


def minimize(
    function: Callable[..., Any],
    bounds: Any,
    *,
    args: tuple[Any, ...] = (),
    method: str = "auto",
    max_evaluations: int | None = None,
    seed: int = 0,
    x0: ArrayLike | None = None,
    log: ArrayLike = False,
    constraints: Any = (),
    callback: Callable[[SearchResult], object] | None = None,
    time_limit: float | None = None,
    vectorized: bool = False,
    executor: Executor | None = None,
    options: Options = None,
) -> SearchResult:
    """Find the least value of `function(x, *args)` within `bounds`, a (low, high) pair each.

    The budget defaults to 1000 evaluations per variable. NaN and infinite costs rank last.
    `log` marks variables to search by their logarithm, and `constraints` are SciPy's inequalities.
    A `vectorized` function gets a column per point. `options` go to the method.

    `callback` gets the result so far after each batch, and ends the search by returning True or
    raising StopIteration. So do `time_limit`, in seconds, and Ctrl-C: the best so far comes back.

    >>> minimize(lambda x: (x[0] - 2) ** 2, [(0, 5)]).x.round(6)
    array([2.])
    """
    optimizer = Optimizer(
        bounds,
        method=method,
        max_evaluations=max_evaluations,
        seed=seed,
        x0=x0,
        log=log,
        options=options,
    )
    evaluation = Evaluation(function, args, constraints, vectorized, executor, time_limit)
    _run(optimizer, evaluation, callback)
    return optimizer.result


def pareto(
    function: Callable[..., Any],
    bounds: Any,
    *,
    args: tuple[Any, ...] = (),
    max_evaluations: int = 30_000,
    seed: int = 0,
    x0: ArrayLike | None = None,
    log: ArrayLike = False,
    constraints: Any = (),
    callback: Callable[[ParetoResult], object] | None = None,
    time_limit: float | None = None,
    vectorized: bool = False,
    executor: Executor | None = None,
    options: Options = None,
) -> ParetoResult:
    """Find the points where none of the objectives `function(x)` can fall unless another rises.

    The arguments are those of `minimize`, and the method is the cultural one. A `vectorized`
    function returns a row per objective.
    """
    optimizer = ParetoOptimizer(
        bounds, max_evaluations=max_evaluations, seed=seed, x0=x0, log=log, options=options
    )
    evaluation = Evaluation(function, args, constraints, vectorized, executor, time_limit)
    _run(optimizer, evaluation, callback)
    return optimizer.result


class _CalledOffError(Exception):
    pass


def _run(
    optimizer: Optimizer | ParetoOptimizer,
    evaluation: Evaluation,
    callback: Callable[[Any], object] | None,
) -> None:
    if not (callback is None or callable(callback)):
        raise InputError(f"The callback is {callback!r}. Give a function of the result so far.")

    def after_batch(_: int) -> None:
        try:
            enough = callback and callback(optimizer.result)
        except StopIteration:
            enough = True
        if enough:
            raise _CalledOffError
        evaluation.check_clock()

    reasons = {
        KeyboardInterrupt: "The search was interrupted.",
        OutOfTimeError: "The time limit was reached.",
        _CalledOffError: "The callback ended the search.",
    }
    try:
        drive(optimizer, evaluation, after_batch)
    except tuple(reasons) as ending:
        optimizer._stop(reasons[type(ending)], evaluation.costs, evaluation.violations)
