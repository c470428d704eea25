"""The one search loop."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tuner.search.local import Aim, CmaesRun, LocalRun, MethodRun
from tuner.search.optimizer import AskTell, Optimizer, Options, SearchResult
from tuner.search.space import Space

Progress = Callable[[int], object]
"""Called with the number of evaluations just made."""

_BEFORE_POLISH = 0.25
"""The most of a refinement's budget that a named method gets, so that the polish can converge."""


def drive(
    optimizer: AskTell | LocalRun,
    evaluate: Callable[[np.ndarray], tuple[Any, Any]],
    progress: Progress | None = None,
) -> None:
    """Ask, evaluate and tell until the optimizer is done.

    `evaluate` maps rows of points to their costs, and their constraint violations or None.
    """
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(*evaluate(points))
        if progress:
            progress(len(points))


def run_search(
    evaluate: Callable[[np.ndarray], np.ndarray],
    space: Space,
    *,
    method: str,
    budget: int,
    seed: int,
    start: np.ndarray | None = None,
    options: Options = None,
    progress: Progress | None = None,
) -> SearchResult:
    """Minimise `evaluate`, which maps rows of points to their costs.

    An interrupt passes through, so that a stage never builds on half a search.
    """
    x0 = None if start is None else np.clip(start, space.low, space.high)
    optimizer = Optimizer(
        space, method=method, max_evaluations=budget, seed=seed, x0=x0, options=options
    )
    drive(optimizer, lambda points: (evaluate(points), None), progress)
    return optimizer.result


class LocalOptimum(NamedTuple):
    """The result of a local search.

    `spread` is the covariance with which it ended.
    """

    x: np.ndarray
    fun: float
    history: Sequence[tuple[int, float]]
    spread: np.ndarray


def refine(
    evaluate: Callable[[np.ndarray], np.ndarray],
    space: Space,
    start: np.ndarray,
    spread: np.ndarray | None = None,
    *,
    method: str,
    aim: Aim,
    budget: int,
    rng: np.random.Generator,
    progress: Progress | None = None,
) -> LocalOptimum:
    """Minimise `evaluate` from a start that is already good.

    A named method, such as CACM or the GA, searches the box until it stalls. One CMA-ES run then
    polishes its best point. That run is all that "auto" needs, or any method that goes on from the
    `spread` with which an earlier polish ended.
    """
    finish = partial(drive, evaluate=lambda points: (evaluate(points), None), progress=progress)
    if method == "auto" or spread is not None:
        finish(run := CmaesRun(space, start, spread, aim=aim, budget=budget, rng=rng))
        return LocalOptimum(run.x, run.fun, run.history, run.spread)
    share = math.ceil(_BEFORE_POLISH * budget)
    finish(first := MethodRun(method, space, start, aim=aim, budget=share, rng=rng))
    finish(polish := CmaesRun(space, first.x, None, aim=aim, budget=budget - first.nfev, rng=rng))
    later = [(first.nfev + count, cost) for count, cost in polish.history if cost < first.fun]
    best = polish if later else first
    return LocalOptimum(best.x, best.fun, first.history + later, polish.spread)
