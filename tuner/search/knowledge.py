"""The cultural algorithm's knowledge sources. Each makes one child of each row of parents."""

from typing import NamedTuple

import numpy as np

from tuner.jit import jitted
from tuner.search.dominance import dominates

Rng = np.random.Generator

DISTRIBUTION_INDEX = 20
RESET_SHARE = 0.3
"""The share of the genetic source's mutations that redraw a gene uniformly.

Without such resets, fronts such as DTLZ4's collapse.
"""


class Beliefs(NamedTuple):
    """The cultural algorithm's belief space.

    `records` are recent best points of single objectives.
    """

    points: np.ndarray
    costs: np.ndarray
    ranks: np.ndarray
    elite: np.ndarray
    records: np.ndarray
    spread: float


def situational(parents: np.ndarray, beliefs: Beliefs, rng: Rng) -> np.ndarray:
    goals = _draw(beliefs.elite, len(parents), rng)
    return parents + rng.random((len(parents), 1)) * (goals - parents)


def normative(parents: np.ndarray, beliefs: Beliefs, rng: Rng) -> np.ndarray:
    """Normative knowledge: jitter genes within the elite's range, and redraw the others inside it.

    This form needs no extra evaluations. `NormativeProbes` is the form that does.
    """
    low, high = beliefs.elite.min(axis=0), beliefs.elite.max(axis=0)
    nudged = parents + beliefs.spread * (high - low) * rng.standard_normal(parents.shape)
    redrawn = low + (high - low) * rng.random(parents.shape)
    return np.where((low <= parents) & (parents <= high), nudged, redrawn)


def historical(parents: np.ndarray, beliefs: Beliefs, rng: Rng) -> np.ndarray:
    records = _draw(beliefs.records, len(parents), rng)
    return records + beliefs.spread * rng.standard_normal(parents.shape)


def topographical(parents: np.ndarray, beliefs: Beliefs, rng: Rng, by: str) -> np.ndarray:
    """Topographical knowledge: sample near the best point of a region that holds only good points.

    The good points are the better half, `by` "objective" or "rank".
    """
    objective = rng.integers(beliefs.costs.shape[1])
    values = beliefs.costs[:, objective] if by == "objective" else beliefs.ranks
    order = values.argsort(kind="stable")
    good = int((values <= values[order[(len(order) - 1) // 2]]).sum())
    points = beliefs.points[order]
    leaders, widths = good_regions(points, good)
    chosen = _draw(np.unique(leaders), len(parents), rng)
    return points[chosen] + beliefs.spread * widths[chosen] * rng.standard_normal(parents.shape)


def genetic(parents: np.ndarray, beliefs: Beliefs, rng: Rng) -> np.ndarray:
    """Simulated binary crossover with a tournament's winner, then mutation. Not in the thesis."""
    one, other = rng.integers(len(beliefs.ranks), size=(2, len(parents)))
    mates = beliefs.points[np.where(beliefs.ranks[one] <= beliefs.ranks[other], one, other)]
    return _breed(parents, mates, rng.random((*parents.shape, 5)))


class NormativeProbes:
    """Try each gene at both ends of the elite's range, and take an end that dominates."""

    def __init__(self, parents: np.ndarray, costs: np.ndarray, beliefs: Beliefs) -> None:
        self._parents, self._costs = parents, costs
        self._ends = np.array([beliefs.elite.min(axis=0), beliefs.elite.max(axis=0)])
        n = parents.shape[1]
        probes = np.where(np.eye(n, dtype=bool), self._ends[:, None], parents[:, None, None])
        self.probes = probes.reshape(-1, n)

    def children(self, costs: np.ndarray, rng: Rng) -> np.ndarray:
        count, n = self._parents.shape
        low, high = costs.reshape(count, 2, n, costs.shape[1]).swapaxes(0, 1)
        low_helps, high_helps = (dominates(end, self._costs[:, None]) for end in (low, high))
        either = ~dominates(high, low) & (rng.random((count, n)) < 0.5)
        takes_low = low_helps & (~high_helps | dominates(low, high) | either)
        return np.where(
            takes_low, self._ends[0], np.where(high_helps, self._ends[1], self._parents)
        )


class DomainProbes:
    """Domain knowledge: a local search from each parent.

    It steps both ways along every axis, tries the sum of the steps that dominate, and goes further.
    """

    def __init__(self, parents: np.ndarray, costs: np.ndarray, rng: Rng) -> None:
        self._parents, self._costs = parents, costs
        count, n = parents.shape
        self._sizes = 10 ** rng.uniform(-4, -1, (count, 1))
        self._axes = np.vstack([np.eye(n), -np.eye(n)])
        self.probes = (parents[:, None] + self._sizes[:, None] * self._axes).reshape(-1, n)

    def sums(self, costs: np.ndarray) -> np.ndarray:
        """From the costs of `probes`, the second round: each parent plus its helpful steps."""
        shape = len(self._parents), len(self._axes), costs.shape[1]
        self._helps = dominates(costs.reshape(shape), self._costs[:, None])
        self._hopeful = self._helps.sum(axis=1) > 0
        self._sums = self._sizes * (self._helps @ self._axes)
        return (self._parents + self._sums)[self._hopeful]

    def children(self, costs: np.ndarray, beliefs: Beliefs, rng: Rng) -> np.ndarray:
        count, hopeful = len(self._parents), self._hopeful
        steps = self._sizes * self._axes[(self._helps * rng.random(self._helps.shape)).argmax(1)]
        summed = np.flatnonzero(hopeful)[dominates(costs, self._costs[hopeful])]
        steps[summed] = self._sums[summed]
        dominated = beliefs.points[beliefs.ranks > 1]
        elsewhere = _draw(dominated if len(dominated) else beliefs.points, count, rng)
        return np.where(
            hopeful[:, None],
            self._parents + (1 + rng.random((count, 1))) * steps,
            elsewhere + self._sizes * rng.standard_normal(steps.shape),
        )


def _draw(rows: np.ndarray, count: int, rng: Rng) -> np.ndarray:
    return rows[(len(rows) * rng.random(count)).astype(int)]


@jitted()
def good_regions(points: np.ndarray, good: int) -> tuple[np.ndarray, np.ndarray]:
    """Halve the box until each of the first `good` points shares a region with no later one.

    Returns, for each of them, its region's first point and its region's widths.
    """
    size, n = points.shape
    leaders, widths = np.empty(good, np.int64), np.ones((good, n))
    for own in range(good):
        low, inside, strangers = np.zeros(n), np.ones(size, np.bool_), size - good
        for depth in range(40 * n):  # Points that coincide never part.
            if strangers == 0:
                break
            axis = depth % n
            widths[own, axis] /= 2
            middle = low[axis] + widths[own, axis]
            upper = points[own, axis] >= middle
            low[axis] = middle if upper else low[axis]
            for other in range(size):
                if inside[other] and (points[other, axis] >= middle) != upper:
                    inside[other] = False
                    strangers -= other >= good
        leaders[own] = inside.argmax()
    return leaders, widths


@jitted()
def _breed(parents: np.ndarray, mates: np.ndarray, draws: np.ndarray) -> np.ndarray:
    children, power = parents.copy(), 1 / (DISTRIBUTION_INDEX + 1)
    for row in range(len(parents)):
        for j in range(parents.shape[1]):
            crosses, u, mutates, resets, v = draws[row, j]
            gene, mate = parents[row, j], mates[row, j]
            if crosses < 0.5:
                beta = (2 * u if u <= 0.5 else 1 / (2 - 2 * u)) ** power
                gene = (gene + mate + (beta if crosses < 0.25 else -beta) * (gene - mate)) / 2
            if mutates * parents.shape[1] < 1:
                step = (2 * v) ** power - 1 if v < 0.5 else 1 - (2 - 2 * v) ** power
                gene = v if resets < RESET_SHARE else gene + step
            children[row, j] = gene
    return children
