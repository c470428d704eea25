"""The default: CACM finds a basin, CMA-ES descends it, and restarts look for a better one."""

import math
from dataclasses import replace

import numpy as np

from tuner.errors import whole
from tuner.search.base import SearchSetup
from tuner.search.cmaes import Cmaes
from tuner.search.methods.cacm import Cacm

CACM_SHARE = 0.1


class Auto:
    """The default search: CACM for a tenth of the budget, then CMA-ES with restarts.

    `population` is that of the first CMA-ES run. Whoever sets it evaluates in batches, so CACM then
    works in lockstep, and asks a fifth as often.

    Restarts take turns: one anywhere with three times the population, which sees through ripples,
    then one close to the best point, which finds a better basin next door.
    """

    def __init__(self, setup: SearchSetup, *, population: int | None = None) -> None:
        self._setup = setup
        self._population = (
            4 + int(3 * math.log(setup.dimensions))
            if population is None
            else whole("population", population, 4)
        )
        self._cacm_budget = math.ceil(CACM_SHARE * setup.budget)
        self._stage: Cacm | Cmaes = Cacm(
            replace(setup, budget=self._cacm_budget), lockstep=population is not None
        )
        self._best, self._least = np.full(setup.dimensions, 0.5), math.inf
        self._spent = self._restarts = 0

    def ask(self) -> np.ndarray:
        self._asked = self._stage.ask()
        return self._asked

    def tell(self, costs: np.ndarray) -> None:
        self._stage.tell(costs)
        self._spent += len(costs)
        winner = costs.argmin()
        if (least := costs.item(winner)) < self._least:
            self._best, self._least = self._asked[winner], least

        rng = self._setup.rng
        if isinstance(self._stage, Cacm):
            if self._spent >= self._cacm_budget:
                self._stage = Cmaes(self._best, 0.05, self._population, rng)
        elif self._stage.finished(self._least):
            self._restarts += 1
            if self._restarts % 2:
                # The cap matters on a flat function, where every run ends at once.
                self._population = min(3 * self._population, max(self._setup.budget // 8, 4))
                centre, sigma = rng.uniform(0.1, 0.9, self._setup.dimensions), 0.2
            else:
                centre, sigma = self._best, 10 ** rng.uniform(-2, -1)
            self._stage = Cmaes(centre, sigma, self._population, rng)
