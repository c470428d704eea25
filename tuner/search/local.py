"""Single runs from a known point, for callers that have surveyed the ground themselves."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tuner.search import methods
from tuner.search.base import Search, SearchSetup
from tuner.search.cmaes import Cmaes
from tuner.search.space import Space

POPULATION = 32
"""The population of a CMA-ES run, which fills the simulation kernel's SIMD lanes."""

_PENALISED = 1e9

MANY = 20
"""In more dimensions than this a run is slow to converge, and wide steps lose a good start."""

_BETWEEN_BURSTS = 3
"""How many times as long as CMA-ES a method is waited for, if it improves in bursts."""


class Aim(NamedTuple):
    """The stopping rule of a run.

    It ends once its good costs differ by the share `tolerance`, or by too little to catch up with
    the cost `rival`. One that `explores` starts with wider steps, and gives up later.
    """

    tolerance: float
    rival: float = math.inf
    explores: bool = False

    def patience(self, dimensions: int) -> int:
        """Return the number of generations whose costs are compared.

        The more dimensions, the less of what is left to gain shows in one generation.
        """
        return 2 + dimensions // 6 + 2 * self.explores

    def negligible(self, cost: float, dimensions: int) -> float:
        """Return the largest difference from the best `cost` that is not worth going on for."""
        # A penalty says nothing of how far behind the run will be once it is rid of it.
        lag = 0.0 if self.explores and cost > _PENALISED * self.rival else cost - self.rival
        reach = max(dimensions / 4, 1) ** 2 * (4 if self.explores else 1)
        return max(self.tolerance * cost, lag / reach)


class LocalRun:
    """A search in a linear `space`, by ask and tell, which keeps its best point `x` and its cost.

    `history` holds the count of evaluations and the cost at each improvement.
    """

    def __init__(
        self, search: Search, space: Space, start: np.ndarray, aim: Aim, budget: int
    ) -> None:
        self._search, self._aim, self._budget = search, aim, budget
        self._low, self._width = space.low, space.high - space.low
        self.x, self.fun, self.nfev, self.done = start, math.inf, 0, False
        self.history: list[tuple[int, float]] = []

    def ask(self) -> np.ndarray:
        self._asked = self._low + self._width * self._search.ask()
        return self._asked

    def tell(self, costs: np.ndarray, violations: None = None) -> None:
        self._search.tell(costs := np.fmin(costs, np.inf))  # NaN ranks last.
        winner = costs.argmin()
        if (least := costs.item(winner)) < self.fun:
            self.x, self.fun = self._asked[winner], least
            self.history.append((self.nfev + int(winner) + 1, least))
        self.nfev += len(costs)
        self.done = self._has_converged() or self.nfev >= self._budget

    def _has_converged(self) -> bool:
        raise NotImplementedError


class CmaesRun(LocalRun):
    """One CMA-ES run from `start`. `spread` is the covariance with which to begin."""

    _search: Cmaes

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
        self._areas = np.outer(width := space.high - space.low, width)
        shape = None if spread is None else spread / self._areas
        wide = aim.explores and len(start) <= MANY
        sigma = 1.0 if shape is not None else 0.25 if wide else 0.05
        search = Cmaes(space.encode(start), sigma, POPULATION, rng, shape)
        super().__init__(search, space, start, aim, budget)
        self._good: deque[float] = deque(maxlen=aim.patience(len(start)))

    @property
    def spread(self) -> np.ndarray:
        return self._search.spread * self._areas

    def _has_converged(self) -> bool:
        # At an optimum on a limit, half of the points break it. So only the best quarter counts.
        self._good.append(self._search.quartile)
        if self._search.degenerate:
            return True
        negligible = self._aim.negligible(self.fun, len(self.x))
        return len(self._good) == self._good.maxlen and max(self._good) - self.fun <= negligible


class MethodRun(LocalRun):
    """One run of a named method, such as CACM or the GA, with `start` in its first population.

    Mutation keeps such a population's costs apart for good, so the run ends when its best stalls.
    """

    def __init__(
        self,
        method: str,
        space: Space,
        start: np.ndarray,
        *,
        aim: Aim,
        budget: int,
        rng: np.random.Generator,
    ) -> None:
        setup = SearchSetup(len(start), budget, rng, space.encode(start))
        super().__init__(methods.create(method, setup, {}), space, start, aim, budget)
        self._patience = _BETWEEN_BURSTS * POPULATION * aim.patience(len(start))
        self._gained_at, self._gained_to = 0, math.inf

    def _has_converged(self) -> bool:
        if self._gained_to - self.fun > self._aim.negligible(self.fun, len(self.x)):
            self._gained_at, self._gained_to = self.nfev, self.fun
        return self.nfev - self._gained_at >= self._patience
