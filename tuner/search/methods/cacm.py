"""CACM, the continuous adaptive culture model: cells on a torus imitate their best neighbour.

The method visits cells one by one, in place. Two reorderings give batches with the very same
outcome: a cell's mutation depends on no other cell, so a sweep's mutants are evaluated first;
and the cells of an anti-diagonal are not neighbours, so they imitate together.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from tuner.errors import above, one_of, probability, whole
from tuner.search.base import Setup
from tuner.search.operators import JITTER_SCALE


class Sweep(NamedTuple):
    """Every random decision of one sweep, a row per cell."""

    mutates: np.ndarray
    mutants: np.ndarray
    mutant_costs: np.ndarray
    imitates: np.ndarray
    leader_moves: np.ndarray
    steps: np.ndarray


class Cacm:
    """`sigma` is the imitation jitter: "linear" (1 down to 0), "random" (0.5U) or a constant.

    `leader_moves` is the chance that a cell which leads its neighbourhood may still be replaced.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        grid: int = 5,
        sigma: str | float = "linear",
        mutation_rate: float = 0.3,
        imitation_rate: float = 0.9,
        leader_moves: float = 1.0,
    ) -> None:
        self._setup = setup
        self._side = whole("grid", grid, 2)
        self._sigma = (
            one_of("sigma", sigma, ("linear", "random"))
            if isinstance(sigma, str)
            else above("sigma", sigma, 0)
        )
        self._chances = np.array(
            [
                [probability("mutation_rate", mutation_rate)],
                [above("imitation_rate", probability("imitation_rate", imitation_rate), 0)],
                [probability("leader_moves", leader_moves)],
            ]
        )
        if mutation_rate == leader_moves == 0:
            above("With leader_moves at 0, mutation_rate", mutation_rate, 0)
        self.points = setup.population(grid * grid)
        self.costs = np.full(grid * grid, np.inf)
        self._spent = 0
        self._diagonal = 2 * grid - 1
        # The next costs told are those of `_cells`, and belong in `_ledger`.
        self._cells, self._ledger = np.arange(grid * grid), self.costs

    def ask(self) -> np.ndarray:
        while len(self._cells) == 0:
            if self._diagonal == 2 * self._side - 1:
                self.sweep, self._diagonal = self._draw_sweep(), 0
                self._cells = np.flatnonzero(self.sweep.mutates)
                self._ledger = self.sweep.mutant_costs
            else:
                self._cells = _visit(
                    self.points, self.costs, self._side, self._diagonal, *self.sweep
                )
                self._ledger = self.costs
                self._diagonal += 1
        return (self.points if self._ledger is self.costs else self.sweep.mutants)[self._cells]

    def tell(self, costs: np.ndarray) -> None:
        self._ledger[self._cells] = costs
        self._spent += len(costs)
        self._cells = self._cells[:0]

    def _draw_sweep(self) -> Sweep:
        rng, cells = self._setup.rng, len(self.costs)
        if self._sigma == "linear":
            imitation = max(1 - self._spent / self._setup.budget, 0.0)
        else:
            imitation = 0.5 * rng.random() if self._sigma == "random" else float(self._sigma)
        mutation = 2 * rng.random() + 3 * abs(rng.standard_normal())
        mutates, imitates, leader_moves = rng.random((3, cells)) < self._chances
        jitter = JITTER_SCALE * (rng.random((2, *self.points.shape)) - 0.5)
        mutants = np.clip(self.points + mutation * jitter[0], 0.0, 1.0)
        return Sweep(
            mutates, mutants, np.empty(cells), imitates, leader_moves, imitation * jitter[1]
        )


@njit(cache=True)
def _visit(
    points: np.ndarray,
    costs: np.ndarray,
    side: int,
    diagonal: int,
    mutates: np.ndarray,
    mutants: np.ndarray,
    mutant_costs: np.ndarray,
    imitates: np.ndarray,
    leader_moves: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """Update one anti-diagonal. Returns the cells that now need evaluating."""
    moved, count = np.empty(side, np.int64), 0
    for row in range(max(0, diagonal - side + 1), min(side, diagonal + 1)):
        column = diagonal - row
        cell = best = row * side + column
        if mutates[cell]:
            costs[cell] = mutant_costs[cell]
            for j in range(points.shape[1]):
                points[cell, j] = mutants[cell, j]
        for down, right in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            neighbour = (row + down) % side * side + (column + right) % side
            if costs[neighbour] < costs[best]:
                best = neighbour
        if imitates[cell] and (best != cell or leader_moves[cell]):
            for j in range(points.shape[1]):
                points[cell, j] = min(max(points[best, j] + steps[cell, j], 0.0), 1.0)
            moved[count] = cell
            count += 1
    return moved[:count]
