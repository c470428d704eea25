"""The one search loop."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tuner.search.local import Aim, Local
from tuner.search.optimizer import AskTell, Optimizer, Options, SearchResult
from tuner.search.space import Space

Progress = Callable[[int], object]
"""Called with the number of evaluations just made."""


def drive(
    optimizer: AskTell | Local,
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

    `spread` is the covariance with which it ended, if it has one.
    """

    x: np.ndarray
    fun: float
    history: Sequence[tuple[int, float]]
    spread: np.ndarray | None = None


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

    "auto" is then one CMA-ES run, with no first stage and no restarts. The other methods improve in
    bursts, so they ignore `aim` and spend their whole budget.
    """
    if method == "auto":
        run = Local(space, start, spread, aim=aim, budget=budget, rng=rng)
        drive(run, lambda points: (evaluate(points), None), progress)
        return LocalOptimum(run.x, run.fun, run.history, run.spread)
    seed = int(rng.integers(2**32))
    found = run_search(
        evaluate, space, method=method, budget=budget, seed=seed, start=start, progress=progress
    )
    return LocalOptimum(found.x, found.fun, found.history)
