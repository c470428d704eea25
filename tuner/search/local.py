"""One CMA-ES run from a known point, for callers that have surveyed the ground themselves."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tuner.search.cmaes import Cmaes
from tuner.search.space import Space

POPULATION = 32
"""The population of a local run, which fills the simulation kernel's SIMD lanes."""

_PENALISED = 1e9

_MANY = 20
"""The most dimensions in which a run may start with wide steps. In more, they lose a good start."""


class Aim(NamedTuple):
    """The stopping rule of a local run.

    It ends once its good costs differ by the share `tolerance`, or by too little to catch up with
    the cost `rival`. One that `explores` starts with wider steps, and gives up later.
    """

    tolerance: float
    rival: float = math.inf
    explores: bool = False


class Local:
    """One CMA-ES run from `start` in a linear `space`, by ask and tell.

    `spread` is the covariance with which to begin.
    """

    def __init__(
        self,
        space: Space,
        start: np.ndarray,
        spread: np.ndarray | None,
        *,
        aim: Aim,
        budget: int,
        rng: np.random.Generator,
    ) -> None:
        self._low, self._width = space.low, space.high - space.low
        self._areas = np.outer(self._width, self._width)
        shape = None if spread is None else spread / self._areas
        wide = aim.explores and len(start) <= _MANY
        sigma = 1.0 if shape is not None else 0.25 if wide else 0.05
        self._run = Cmaes(space.encode(start), sigma, POPULATION, rng, shape)
        self._aim, self._budget = aim, budget
        # The more dimensions, the less of what is left to gain shows in one generation.
        self._good: deque[float] = deque(maxlen=2 + len(start) // 6 + 2 * aim.explores)
        self._reach = max(len(start) / 4, 1) ** 2 * (4 if aim.explores else 1)
        self.x, self.fun, self.nfev, self.done = start, math.inf, 0, False
        self.history: list[tuple[int, float]] = []

    @property
    def spread(self) -> np.ndarray:
        return self._run.spread * self._areas

    def ask(self) -> np.ndarray:
        self._asked = self._low + self._width * self._run.ask()
        return self._asked

    def tell(self, costs: np.ndarray, violations: None = None) -> None:
        order = self._run.tell(costs)
        winner = order.item(0)
        if costs.item(winner) < self.fun:
            self.x, self.fun = self._asked[winner], costs.item(winner)
            self.history.append((self.nfev + winner + 1, self.fun))
        self.nfev += len(costs)
        # At an optimum on a limit, half of the points break it. So only the best quarter counts.
        self._good.append(costs.item(order.item(len(order) // 4)))
        tolerance, rival, explores = self._aim
        # A penalty says nothing of how far behind the run will be once it is rid of it.
        lag = 0.0 if explores and self.fun > _PENALISED * rival else self.fun - rival
        enough = max(tolerance * self.fun, lag / self._reach)
        calm = len(self._good) == self._good.maxlen and max(self._good) - self.fun <= enough
        self.done = calm or self.nfev >= self._budget or self._run.degenerate
