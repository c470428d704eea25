"""The continuous genetic algorithm of Haupt and Haupt, Practical Genetic Algorithms (2004)."""

import math

import numpy as np
from numba import njit

from tuner.errors import probability, whole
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
        genes = (size - 1) * setup.dimensions
        # Rounded first: 0.2 * 15 is a hair above 3.
        self.mutations = math.ceil(round(probability("mutation_rate", mutation_rate) * genes, 9))
        self.points = setup.population(size)
        self.costs = np.full(size, np.nan)  # NaN marks a row that awaits evaluation.

    def ask(self) -> np.ndarray:
        if not np.isnan(self.costs).any():
            self.select()
            if self._cross.linear:
                self._line = Line(self._parents())
                return self._line.trials
            self.replace(self._cross(self._parents(), self._rng))
            self._mutate_genes()
        return self.points[np.isnan(self.costs)]

    def tell(self, costs: np.ndarray) -> None:
        self._spent += len(costs)
        if self._line is None:
            self.costs[np.isnan(self.costs)] = costs
            return
        children, known = self._line.children(costs)
        self.replace(children)
        self.costs[self._kept :], self._line = known[: len(self.costs) - self._kept], None
        self._mutate_genes()

    def select(self) -> None:
        """Sort by cost: the first rows survive."""
        order = self.costs.argsort(kind="stable")
        self.points, self.costs = self.points[order], self.costs[order]

    def replace(self, children: np.ndarray) -> None:
        self.points[self._kept :] = children[: len(self.costs) - self._kept]
        self.costs[self._kept :] = np.nan

    def set_genes(self, genes: np.ndarray, values: np.ndarray) -> None:
        """Set genes by their flat index in the population, and mark their rows for evaluation."""
        self.points.flat[genes] = values
        self.costs[genes // self.points.shape[1]] = np.nan

    def _mutate_genes(self) -> None:
        genes = self._rng.integers(self.points.shape[1], self.points.size, self.mutations)
        spent = self._spent / self._budget
        self.set_genes(genes, self._mutate(self.points.flat[genes], spent, self._rng))

    def _parents(self) -> np.ndarray:
        pairs = (len(self.costs) - self._kept + 1) // 2
        return self.points[pair_by_rank(self._kept, self._rng.random(2 * pairs))]


@njit(cache=True)
def pair_by_rank(kept: int, draws: np.ndarray) -> np.ndarray:
    """Rank-weighted selection of parents: one for each uniform draw, rank r with weight kept − r.

    The two ranks of a pair differ.
    """
    ranks = np.empty(len(draws), np.int64)
    for i in range(len(draws)):
        taken = ranks[i - 1] if i % 2 else kept
        weight = draws[i] * (kept * (kept + 1) // 2 - (kept - taken))
        for rank in range(kept):
            if rank != taken and weight >= 0:
                ranks[i] = rank
                weight -= kept - rank
    return ranks
