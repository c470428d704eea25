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
    """Find the global minimum of a function within bounds, without derivatives.

    The best so far is also returned if the callback, the time limit or Ctrl-C ends the search.

    Parameters
    ----------
    function : callable
        ``function(x, *args)`` returns the cost of the point `x`. NaN and infinite costs rank last.
    bounds : sequence of (float, float), or scipy.optimize.Bounds
        The lowest and the highest value of each variable.
    args : tuple, optional
        Further arguments of `function`, passed after `x`.
    method : str, default "auto"
        "auto" runs the continuous adaptive culture model for a tenth of the budget, then active
        CMA-ES with restarts. The others are "cacm", "cellular", "cultural", "ga" and "scouting".
        See docs/optimizers.md.
    max_evaluations : int, optional
        The most points to evaluate. The default is 1000 for each variable.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.
    x0 : array_like, optional
        A point within the bounds, or rows of such points, to lead the first population.
    log : bool or sequence of bool, default False
        Whether to search by the logarithm, for all variables or for each. Their bounds must then be
        above 0.
    constraints : constraint or sequence of them, optional
        Inequalities, as SciPy's `NonlinearConstraint`, `LinearConstraint` or ``{"type": "ineq",
        "fun": f}``. A point that breaks one ranks below all that do not.
    callback : callable, optional
        Called with the result so far after each batch of points. It ends the search by returning
        True or raising StopIteration.
    time_limit : float, optional
        The seconds after which the search ends. It is checked after each call of `function`.
    vectorized : bool, default False
        Whether `function` takes a whole batch, with a column for each point, and returns a cost for
        each.
    executor : concurrent.futures.Executor, optional
        Evaluates the points of a batch in parallel. It cannot be combined with `vectorized`.
    options : mapping, optional
        The method's own settings, such as ``{"population": 50}``. See docs/optimizers.md.

    Returns
    -------
    SearchResult
        The best point `x`, its cost `fun`, and how the search went.

    Examples
    --------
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
    """Find the Pareto front of several objectives: where none can fall unless another rises.

    The method is the multi-objective cultural algorithm, MOCA. The best so far is also returned if
    the callback, the time limit or Ctrl-C ends the search.

    Parameters
    ----------
    function : callable
        ``function(x, *args)`` returns the objectives of the point `x`, all to be minimised.
    bounds : sequence of (float, float), or scipy.optimize.Bounds
        The lowest and the highest value of each variable.
    args : tuple, optional
        Further arguments of `function`, passed after `x`.
    max_evaluations : int, default 30000
        The most points to evaluate.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.
    x0 : array_like, optional
        A point within the bounds, or rows of such points, to lead the first population.
    log : bool or sequence of bool, default False
        Whether to search by the logarithm, for all variables or for each. Their bounds must then be
        above 0.
    constraints : constraint or sequence of them, optional
        Inequalities, as SciPy's `NonlinearConstraint`, `LinearConstraint` or ``{"type": "ineq",
        "fun": f}``. A point that breaks one ranks below all that do not.
    callback : callable, optional
        Called with the result so far after each batch of points. It ends the search by returning
        True or raising StopIteration.
    time_limit : float, optional
        The seconds after which the search ends. It is checked after each call of `function`.
    vectorized : bool, default False
        Whether `function` takes a whole batch, with a column for each point, and returns a row for
        each objective.
    executor : concurrent.futures.Executor, optional
        Evaluates the points of a batch in parallel. It cannot be combined with `vectorized`.
    options : mapping, optional
        The method's own settings, such as ``{"population": 50}``. See docs/optimizers.md.

    Returns
    -------
    ParetoResult
        The front's points `x` and their objectives `fun`, a row each.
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
