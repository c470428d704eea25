"""JCell: Dorronsoro and Alba, A Simple Cellular Genetic Algorithm for Continuous Optimization."""

import numpy as np

from tuner.errors import probability, whole
from tuner.jit import jitted
from tuner.search.base import SearchSetup
from tuner.search.operators import Crossover, Line, Mutation


class Cellular:
    """A cellular genetic algorithm: cells on a torus mate with neighbours, and update together.

    `grid` is 6, or the published 12 from 100,000 evaluations on. `mutation_rate` is per gene,
    by default 1/(2n).
    """

    def __init__(
        self,
        setup: SearchSetup,
        *,
        grid: int | None = None,
        crossover: str = "blx",
        crossover_rate: float = 1.0,
        mutation: str = "nonuniform",
        mutation_rate: float | None = None,
        mutation_sigma: float = 0.1,
        crossover_sigma: float = 0.5,
        alpha: float = 0.5,
    ) -> None:
        self._setup = setup
        side = (12 if setup.budget >= 100_000 else 6) if grid is None else whole("grid", grid, 3)
        self._cross = Crossover(crossover, alpha, crossover_sigma)
        self._crossover_rate = probability("crossover_rate", crossover_rate)
        self._mutate = Mutation(mutation, mutation_sigma)
        self._mutation_rate = probability(
            "mutation_rate", 0.5 / setup.dimensions if mutation_rate is None else mutation_rate
        )
        cells = np.arange(side * side).reshape(side, side)
        around = [np.roll(cells, shift, axis) for axis in (0, 1) for shift in (1, -1)]
        self.neighbourhoods = np.stack([cells, *around], axis=-1).reshape(-1, 5)
        self.points, self.costs = setup.population(cells.size), np.full(cells.size, np.inf)
        self._spent, self._children = 0, self.points
        self._line: Line | None = None

    def ask(self) -> np.ndarray:
        return self._line.trials if self._line else self._children

    def tell(self, costs: np.ndarray) -> None:
        self._spent += len(costs)
        if self._line:
            self._finish(self._line.children(costs)[0])
            self._line = None
            return
        # Among cells with no finite cost, moving on is the only way to find one.
        better = (costs < self.costs) | np.isinf(self.costs)
        self.points[better], self.costs[better] = self._children[better], costs[better]
        self._breed()

    def _breed(self) -> None:
        rng = self._setup.rng
        self._parents = self.points[choose_parents(self.neighbourhoods, self.costs, rng)]
        self._crossed = rng.random((len(self.costs), 1)) < self._crossover_rate
        if self._cross.linear:
            self._line = Line(self._parents)
        else:
            self._finish(self._cross(self._parents, rng))

    def _finish(self, offspring: np.ndarray) -> None:
        """Each cell takes its pair's first child, and mutates it."""
        rng = self._setup.rng
        children = np.where(self._crossed, offspring[::2], self._parents[::2])
        genes = np.flatnonzero(rng.random(children.size) < self._mutation_rate)
        spent = self._spent / self._setup.budget
        children.flat[genes] = self._mutate(children.flat[genes], spent, rng)
        self._children = children


@jitted()
def choose_parents(
    neighbourhoods: np.ndarray, costs: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Two different cells for each neighbourhood, each the winner of a binary tournament."""
    parents = np.empty(2 * len(costs), np.int64)
    for i in range(len(parents)):
        while True:
            first = int(5 * rng.random())
            second = (first + 1 + int(4 * rng.random())) % 5
            one, other = neighbourhoods[i // 2, first], neighbourhoods[i // 2, second]
            parents[i] = one if costs[one] <= costs[other] else other
            if i % 2 == 0 or parents[i] != parents[i - 1]:
                break
    return parents
