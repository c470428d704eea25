"""The one search loop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tuner.search.local import Local
from tuner.search.optimizer import AskTell, Optimizer, Options, SearchResult
from tuner.search.space import Space

Progress = Callable[[int], object]
"""Called with the number of evaluations just made."""


def drive(
    optimizer: AskTell | Local,
    evaluate: Callable[[np.ndarray], tuple[Any, Any]],
    progress: Progress | None = None,
) -> None:
    """`evaluate` maps rows of points to their costs, and their violations or None."""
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
