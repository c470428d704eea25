"""The continuous genetic algorithm of Haupt and Haupt, Practical Genetic Algorithms (2004)."""

import math

import numpy as np
from numba.extending import register_jitable

from tuner.errors import probability, whole
from tuner.jit import jitted
from tuner.search.base import SearchSetup
from tuner.search.operators import Crossover, Line, Mutation


class Ga:
    """A continuous genetic algorithm with rank-weighted pairing. Its best point never mutates.

    `selection_rate` is the share that survives a generation: two at least, and never all.
    """

    def __init__(
        self,
        setup: SearchSetup,
        *,
        population: int = 16,
        selection_rate: float = 0.5,
        crossover: str = "point",
        mutation: str = "reset",
        mutation_rate: float = 0.2,
        mutation_sigma: float = 0.1,
        crossover_sigma: float = 0.5,
        alpha: float = 0.5,
    ) -> None:
        size = whole("population", population, 4)
        self._rng, self._budget, self._spent = setup.rng, setup.budget, 0
        kept = int(round(probability("selection_rate", selection_rate) * size, 9))
        self._kept = min(max(kept, 2), size - 1)
        self._line: Line | None = None
        self._cross = Crossover(crossover, alpha, crossover_sigma)
        self._mutate = Mutation(mutation, mutation_sigma)
        self._genes, genes = setup.dimensions, (size - 1) * setup.dimensions
        # Rounded first: 0.2 * 15 is a hair above 3.
        self.mutations = math.ceil(round(probability("mutation_rate", mutation_rate) * genes, 9))
        self.points = setup.population(size)
        self.costs = np.full(size, np.nan)  # NaN marks a row that awaits evaluation.
        self._waiting = np.arange(size)
        self._rows, self._scratch = np.empty(size, np.int64), np.empty((size, setup.dimensions + 1))

    def ask(self) -> np.ndarray:
        if len(self._waiting) == 0:
            parents = self.select()
            if self._cross.linear:
                self._line = Line(parents)
                return self._line.trials
            self.replace(self._cross(parents, self._rng))
            self._mutate_genes()
        return self.points.take(self._waiting, 0)

    def tell(self, costs: np.ndarray) -> None:
        self._spent += len(costs)
        if self._line is None:
            self.costs[self._waiting], self._waiting = costs, self._rows[:0]
            return
        children, known = self._line.children(costs)
        self.replace(children)
        self.costs[self._kept :], self._line = known[: len(self.costs) - self._kept], None
        self._mutate_genes()

    def select(self) -> np.ndarray:
        """Sort by cost, so that the first rows survive, and return pairs of them as parents."""
        draws = self._rng.random((len(self.costs) - self._kept + 1) // 2 * 2)
        order, parents = self.costs.argsort(kind="stable"), np.empty((len(draws), self._genes))
        _sort_and_pair(self.points, self.costs, order, self._scratch, self._kept, draws, parents)
        return parents

    def replace(self, children: np.ndarray) -> None:
        self.points[self._kept :] = children[: len(self.costs) - self._kept]
        self.costs[self._kept :] = np.nan

    def set_genes(self, genes: np.ndarray, values: np.ndarray) -> None:
        """Set genes by their flat index in the population, and mark their rows for evaluation."""
        self._waiting = self._rows[: _set_genes(self.points, self.costs, genes, values, self._rows)]

    def _mutate_genes(self) -> None:
        genes = self._rng.integers(self._genes, self.points.size, self.mutations)
        spent = self._spent / self._budget
        self.set_genes(genes, self._mutate(self.points.take(genes), spent, self._rng))


@register_jitable
def rank_drawn(kept: int, taken: int, draw: float) -> int:
    """Rank-weighted selection of a parent by a uniform draw: rank r has the weight kept − r.

    The rank `taken` is left out, as the two of a pair differ. With `kept` there, none is.
    """
    weight, found = draw * (kept * (kept + 1) // 2 - (kept - taken)), 0
    for rank in range(kept):
        if rank != taken and weight >= 0:
            found = rank
            weight -= kept - rank
    return found


@jitted(error_model="numpy")
def _sort_and_pair(
    points: np.ndarray,
    costs: np.ndarray,
    order: np.ndarray,
    scratch: np.ndarray,
    kept: int,
    draws: np.ndarray,
    parents: np.ndarray,
) -> None:
    """Put the population in this `order`, and fill `parents` with a survivor for each draw."""
    size, genes = points.shape
    for row in range(size):
        scratch[row, genes] = costs[row]
        for gene in range(genes):
            scratch[row, gene] = points[row, gene]
    for row in range(size):
        costs[row] = scratch[order[row], genes]
        for gene in range(genes):
            points[row, gene] = scratch[order[row], gene]
    rank = kept
    for row in range(len(draws)):
        rank = rank_drawn(kept, rank if row % 2 else kept, draws[row])
        for gene in range(genes):
            parents[row, gene] = points[rank, gene]


@jitted(error_model="numpy")
def _set_genes(
    points: np.ndarray, costs: np.ndarray, genes: np.ndarray, values: np.ndarray, rows: np.ndarray
) -> int:
    """Set the genes, list in `rows` all those that await evaluation, and count them."""
    for at in range(len(genes)):
        row = genes[at] // points.shape[1]
        points[row, genes[at] - row * points.shape[1]], costs[row] = values[at], math.nan
    count = 0
    for row in range(len(costs)):
        if math.isnan(costs[row]):
            rows[count] = row
            count += 1
    return count
