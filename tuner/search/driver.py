"""The one search loop."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tuner.search.optimizer import AskTell, Optimizer, Options, SearchResult
from tuner.search.space import Space

Progress = Callable[[int], object]
"""Called with the number of evaluations just made."""


class Stall(NamedTuple):
    """A search ends early once this many evaluations have lowered its cost by less than `share`.

    It also ends if they have made up less than a tenth of its lag behind a `rival`'s cost.
    """

    evaluations: int
    share: float
    rival: float = np.inf


def drive(
    optimizer: AskTell,
    evaluate: Callable[[np.ndarray], tuple[Any, Any]],
    progress: Progress | None = None,
    enough: Callable[[], bool] = lambda: False,
) -> None:
    """`evaluate` maps rows of points to their costs, and their violations or None."""
    while not (optimizer.done or enough()):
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
    stall: Stall | None = None,
) -> SearchResult:
    """Minimise `evaluate`, which maps rows of points to their costs.

    An interrupt passes through, so that a stage never builds on half a search.
    """
    x0 = None if start is None else np.clip(start, space.low, space.high)
    optimizer = Optimizer(
        space, method=method, max_evaluations=budget, seed=seed, x0=x0, options=options
    )
    enough = partial(optimizer._stalled, *stall) if stall else lambda: False
    drive(optimizer, lambda points: (evaluate(points), None), progress, enough)
    return optimizer.result
