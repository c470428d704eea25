"""SEA: Pfaffmann, Bousmalis and Colombano, A Scouting-Inspired Evolutionary Algorithm.

A point that the archive predicted badly is a surprise, and its children stay close to it.
"""

import numpy as np

from tuner.errors import InputError, above, one_of, whole
from tuner.jit import jitted
from tuner.search.archive import Archive
from tuner.search.base import SearchSetup

_CEILING = 1e290
"""A finite stand-in for an infinite cost, which leaves room for the archive's weights."""


class Scouting:
    """The scouting-inspired evolutionary algorithm (SEA). `select` says how parents are chosen.

    "cost" takes any costs. "fitness" is the published form, for costs that are 1 − fitness, in
    [0, 1]. "surprise" is scouting proper: it seeks no minimum, but where values in [0, 1] change.
    """

    def __init__(
        self,
        setup: SearchSetup,
        *,
        population: int = 20,
        select: str = "cost",
        sigma_min: float = 0.01,
        sigma_max: float = 0.3,
    ) -> None:
        self._rng = setup.rng
        self._select = one_of("select", select, ("cost", "fitness", "surprise"))
        self._sigmas = above("sigma_min", sigma_min, 0), above("sigma_max", sigma_max, 0)
        if not sigma_min <= sigma_max <= 1:
            raise InputError(f"sigma_max is {sigma_max:g}. Give a number from sigma_min to 1.")
        self._archive = Archive(setup.dimensions)
        self.points = setup.population(whole("population", population, 2))

    def ask(self) -> np.ndarray:
        return self.points

    def tell(self, costs: np.ndarray) -> None:
        least, most = self._sigmas
        costs = np.clip(costs, -_CEILING, _CEILING)
        # With one step size and selection on cost, nothing depends on the archive.
        plain = least == most and self._select != "surprise"
        errors = np.abs(costs - (costs if plain else self._archive.add(self.points, costs)))
        # The paper has no rule for general costs. Scaled by the worst, one outlier would end
        # all selection, so the median stands in for it.
        best, poor = (costs.min(), np.median(costs)) if self._select == "cost" else (0.0, 1.0)
        span = poor - best
        surprise = np.minimum(errors, span) / span if span else np.zeros(len(costs))
        fitness = np.clip(poor - costs, 0, span) if span else 1.0 * (costs == best)
        odds = surprise if self._select == "surprise" else fitness
        totals = np.cumsum(odds if odds.any() else np.ones(len(odds)))
        parents = totals[:-1].searchsorted(totals[-1] * self._rng.random(len(odds)), "right")
        sigmas = most - surprise[parents] * (most - least)
        self.points = _mutate(self.points[parents], sigmas, self._rng)


@jitted()
def _mutate(points: np.ndarray, sigmas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    for row in range(len(points)):
        gene, value = int(rng.random() * points.shape[1]), -1.0
        while not 0 <= value <= 1:
            value = points[row, gene] + sigmas[row] * rng.standard_normal()
        points[row, gene] = value
    return points
