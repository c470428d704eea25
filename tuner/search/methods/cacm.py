"""CACM, the continuous adaptive culture model: cells on a torus imitate their best neighbour.

The method visits cells one by one, in place. Two reorderings give batches with the very same
outcome: a cell's mutation depends on no other cell, so a sweep's mutants are evaluated first;
and the cells of an anti-diagonal are not neighbours, so they imitate together.
"""

from typing import NamedTuple

import numpy as np

from tuner.errors import InputError, above, one_of, probability, whole
from tuner.jit import jitted
from tuner.search.base import SearchSetup
from tuner.search.operators import JITTER_SCALE


class SweepDraws(NamedTuple):
    """Every random decision of one sweep, a row per cell."""

    mutates: np.ndarray
    mutants: np.ndarray
    mutant_costs: np.ndarray
    imitates: np.ndarray
    leader_moves: np.ndarray
    steps: np.ndarray


class Cacm:
    """The continuous adaptive culture model (CACM), on a torus of `grid` by `grid` cells.

    `sigma` is the imitation jitter: "linear" (1 down to 0), "random" (0.5U) or a constant.

    `leader_moves` is the chance that a cell which leads its neighbourhood may still be replaced.
    With `lockstep`, a departure from the method, all cells imitate at once: two batches a sweep.
    """

    def __init__(
        self,
        setup: SearchSetup,
        *,
        grid: int = 5,
        sigma: str | float = "linear",
        mutation_rate: float = 0.3,
        imitation_rate: float = 0.9,
        leader_moves: float = 1.0,
        lockstep: bool = False,
    ) -> None:
        self._setup = setup
        cells = np.arange(whole("grid", grid, 2) ** 2)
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
        if not isinstance(lockstep, bool):
            raise InputError(f"lockstep is {lockstep!r}. Give True or False.")
        if mutation_rate == leader_moves == 0:
            above("With leader_moves at 0, mutation_rate", mutation_rate, 0)
        torus, diagonals = cells.reshape(grid, grid), cells // grid + cells % grid
        self._neighbours = np.column_stack(
            [np.roll(torus, shift, axis).ravel() for axis in (0, 1) for shift in (1, -1)]
        )
        self._groups = [cells] if lockstep else [cells[diagonals == d] for d in range(2 * grid - 1)]
        self.points, self.costs = setup.population(len(cells)), np.full(len(cells), np.inf)
        self._moved, self._copies = np.empty_like(cells), np.empty_like(self.points)
        self._spent, self._turn = 0, len(self._groups)
        # The next costs told are those of `_cells`, and belong in `_ledger`.
        self._cells, self._ledger = cells, self.costs

    def ask(self) -> np.ndarray:
        while len(self._cells) == 0:
            if self._turn == len(self._groups):
                self.sweep, self._turn = self._draw_sweep(), 0
                self._cells = self.sweep.mutates.nonzero()[0]
                self._ledger = self.sweep.mutant_costs
            else:
                count = _visit(
                    self.points,
                    self.costs,
                    self._neighbours,
                    self._groups[self._turn],
                    self._moved,
                    self._copies,
                    *self.sweep,
                )
                self._cells, self._ledger = self._moved[:count], self.costs
                self._turn += 1
        points = self.points if self._ledger is self.costs else self.sweep.mutants
        return points.take(self._cells, 0)

    def tell(self, costs: np.ndarray) -> None:
        self._ledger[self._cells] = costs
        self._spent += len(costs)
        self._cells = self._cells[:0]

    def _draw_sweep(self) -> SweepDraws:
        rng, cells = self._setup.rng, len(self.costs)
        if self._sigma == "linear":
            imitation = max(1 - self._spent / self._setup.budget, 0.0)
        else:
            imitation = 0.5 * rng.random() if self._sigma == "random" else float(self._sigma)
        mutation = 2 * rng.random() + 3 * abs(rng.standard_normal())
        mutates, imitates, leader_moves = rng.random((3, cells)) < self._chances
        mutants, steps = rng.random((2, *self.points.shape))
        _jitter(self.points, mutation, imitation, mutants, steps)
        return SweepDraws(mutates, mutants, np.empty(cells), imitates, leader_moves, steps)


@jitted()
def _jitter(
    points: np.ndarray, mutation: float, imitation: float, mutants: np.ndarray, steps: np.ndarray
) -> None:
    """Turn uniform draws into each cell's mutant and its step from the cell that it imitates."""
    for cell in range(len(points)):
        for j in range(points.shape[1]):
            x = points[cell, j] + mutation * (JITTER_SCALE * (mutants[cell, j] - 0.5))
            mutants[cell, j] = 0.0 if x < 0 else 1.0 if x > 1 else x
            steps[cell, j] = imitation * (JITTER_SCALE * (steps[cell, j] - 0.5))


@jitted()
def _visit(
    points: np.ndarray,
    costs: np.ndarray,
    neighbours: np.ndarray,
    group: np.ndarray,
    moved: np.ndarray,
    copies: np.ndarray,
    mutates: np.ndarray,
    mutants: np.ndarray,
    mutant_costs: np.ndarray,
    imitates: np.ndarray,
    leader_moves: np.ndarray,
    steps: np.ndarray,
) -> int:
    """Update a group of cells at once. Lists in `moved` those to evaluate, and counts them."""
    count, n = 0, points.shape[1]
    for cell in group:
        if mutates[cell]:
            costs[cell] = mutant_costs[cell]
            for j in range(n):
                points[cell, j] = mutants[cell, j]
    for cell in group:
        best = cell
        for side in range(4):
            if costs[neighbours[cell, side]] < costs[best]:
                best = neighbours[cell, side]
        if imitates[cell] and (best != cell or leader_moves[cell]):
            for j in range(n):
                x = points[best, j] + steps[cell, j]
                copies[count, j] = 0.0 if x < 0 else 1.0 if x > 1 else x
            moved[count] = cell
            count += 1
    for k in range(count):
        for j in range(n):
            points[moved[k], j] = copies[k, j]
    return count
