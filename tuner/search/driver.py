"""The one search loop. It owns the budget, the seed, stopping and progress."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tuner.errors import InputError, whole
from tuner.search import methods
from tuner.search.base import Setup
from tuner.search.space import Space

Progress = Callable[[int], object]
"""Called with the number of evaluations just made."""


@dataclass(frozen=True)
class SearchResult:
    """The best point evaluated. `history` holds (evaluations, cost) at each improvement."""

    x: np.ndarray
    fun: float
    nfev: int
    history: tuple[tuple[int, float], ...]


def run_search(
    evaluate: Callable[[np.ndarray], np.ndarray],
    space: Space,
    *,
    method: str,
    budget: int,
    seed: int,
    start: np.ndarray | None = None,
    options: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> SearchResult:
    """Minimise `evaluate`, which maps rows of points to their costs."""
    rng = np.random.default_rng(whole("The seed", seed, 0))
    setup = Setup(space.dimensions, budget, rng, None if start is None else space.encode(start))
    search = methods.create(method, setup, options or {})
    best, least, spent = np.empty(0), math.inf, 0
    history = []
    while True:
        points = search.ask()[: budget - spent]
        costs = evaluate(space.decode(points))
        costs = np.where(np.isfinite(costs), costs, math.inf)
        winner = int(costs.argmin())
        if costs[winner] < least or spent == 0:
            best, least = space.decode(points[winner]), float(costs[winner])
            history.append((spent + winner + 1, least))
        spent += len(points)
        if progress:
            progress(len(points))
        if spent == budget:
            return SearchResult(best, least, spent, tuple(history))
        search.tell(costs)


def minimize(
    function: Callable[[np.ndarray], float],
    bounds: ArrayLike,
    *,
    method: str = "auto",
    max_evaluations: int | None = None,
    seed: int = 0,
    options: Mapping[str, object] | None = None,
) -> SearchResult:
    """Find the least value of `function(x)` within `bounds`, a (low, high) pair per variable.

    The budget defaults to 1000 evaluations per variable. NaN and infinite costs rank last.
    `options` go to the method, and an unknown one is an error.
    """
    space = Space(bounds)
    budget = 1000 * space.dimensions if max_evaluations is None else max_evaluations

    def cost(x: np.ndarray) -> float:
        value = function(x)
        try:
            return float(np.asarray(value).item())
        except (TypeError, ValueError):
            raise InputError(f"The function returned {value!r}. Return one number.") from None

    return run_search(
        lambda points: np.array([cost(x) for x in points]),
        space,
        method=method,
        budget=whole("max_evaluations", budget, 1),
        seed=seed,
        options=options,
    )
