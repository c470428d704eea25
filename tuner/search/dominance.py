"""Pareto dominance, on rows of objectives that are all minimised."""

import numpy as np

from tuner.jit import jitted


def dominates(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.logical_and((first <= second).all(axis=-1), (first < second).any(axis=-1))


def pareto_ranks(costs: np.ndarray) -> np.ndarray:
    """Non-dominated sorting: 1 for rows that none dominates, 2 for the next front, and so on."""
    order = np.lexsort(costs.T)
    ranks = np.empty(len(costs), np.int64)
    ranks[order] = _sorted_ranks(costs[order])
    return ranks


def thin(costs: np.ndarray, count: int) -> np.ndarray:
    """Which `count` rows to keep. Those that another row comes nearest to dominating go first."""
    if not np.isfinite(costs).all():
        return np.arange(count)
    # Scaled by the greatest, a far outlier would squeeze its objective and so protect itself.
    ordered = np.sort(costs, axis=0)
    least, span = ordered[0], ordered[4 * len(costs) // 5] - ordered[0]
    span = np.maximum(span, 1e-100 * (ordered[-1] - least))  # Squares must stay finite.
    return np.flatnonzero(_thin((costs - least) / np.where(span > 0, span, 1), count))


@jitted()
def _sorted_ranks(costs: np.ndarray) -> np.ndarray:
    """The Pareto ranks of rows in lexical order, where only an earlier row can dominate."""
    ranks = np.ones(len(costs), np.int64)
    for i in range(len(costs)):
        for j in range(i - 1, -1, -1):
            if ranks[j] >= ranks[i]:
                no_worse, better = True, False
                for k in range(costs.shape[1]):
                    no_worse &= costs[j, k] <= costs[i, k]
                    better |= costs[j, k] < costs[i, k]
                if no_worse and better:
                    ranks[i] = ranks[j] + 1
    return ranks


@jitted()
def _thin(costs: np.ndarray, count: int) -> np.ndarray:
    size = len(costs)
    gaps = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            gap = np.inf if i == j else 0.0
            for k in range(costs.shape[1]):
                excess = max(0.0, costs[j, k] - costs[i, k])
                gap += excess * excess
            gaps[i, j] = gap
    kept, nearest = np.ones(size, np.bool_), np.full(size, -1)
    gone = -1
    for _ in range(size - count):
        least, leaving = np.inf, 0
        for i in range(size):
            if kept[i]:
                if nearest[i] == gone:
                    nearest[i] = i
                    for j in range(size):
                        if kept[j] and gaps[i, j] < gaps[i, nearest[i]]:
                            nearest[i] = j
                if gaps[i, nearest[i]] <= least:
                    least, leaving = gaps[i, nearest[i]], i
        gone, kept[leaving] = leaving, False
    return kept
