"""A law's parameters as coordinates in which a search does equally well at any scale."""

from typing import Any

import numpy as np

from tuner.designs.evaluation.problem import Problem
from tuner.errors import InputError
from tuner.loop.frequencies import frequency_span
from tuner.search.space import Space


class Coordinates:
    """The mapping from a search's points to a control law's parameter values.

    A point holds the logarithm of each `scaled` parameter's size, and for each other its share of
    its range. A search moves only the `free` coordinates, and tells optima apart by those in
    `basins`. Values are clamped as they are decoded, so that an optimum on a bound is a plateau,
    which every optimizer can hit. `for_steps` says whether setpoint steps count at this stage.
    """

    late: Any = False
    """A mask of the coordinates that are searched in a structure's last stage, and only there."""

    is_costly = False
    """Whether there are so many coordinates that a close search would take too long."""

    fallback: np.ndarray | None = None
    """The values that parameters go back to, where their change gains nothing."""

    def __init__(self, problem: Problem, for_steps: bool) -> None:
        self.problem, each = problem, problem.law.parameters
        self.free = np.ones(len(each), bool)
        self.scaled = self.basins = np.array([parameter.scaled for parameter in each])
        self._gains, self._seconds = np.array([(p.gain, p.seconds) for p in each]).T
        self._low, self._high = np.array([(p.low or 0, p.high or 0) for p in each], float).T
        self._high[[parameter.high is None for parameter in each]] = np.inf

    @property
    def charted(self) -> bool:
        """Whether `scatter` and `other_basin` are known to find every optimum worth having."""
        return False

    def values(self, points: np.ndarray) -> np.ndarray:
        """Decode rows of search points into rows of the law's parameter values."""
        spans = np.where(self.scaled, 0.0, self._high - self._low)
        sizes = np.where(self.scaled, np.exp(points), self._low + spans * points)
        return self.problem.plant.direction**self._gains * sizes.clip(self._low, self._high)

    def box(self, centre: np.ndarray, radius: float) -> Space:
        """Return the search box within a factor of exp(`radius`) of a point.

        It reaches only a little beyond any bound.
        """
        (low, high), reach = self._bounds(), radius * np.where(self.scaled, 1.0, 0.5)
        centre, beyond = centre.clip(low, high), radius * np.where(self.scaled, 1 / 3, 1 / 20)
        ends = np.maximum(centre - reach, low - beyond), np.minimum(centre + reach, high + beyond)
        return Space(np.column_stack(ends)[self.free])

    def other_basin(self, centre: np.ndarray, radius: float) -> Space | None:
        """Return a search box where a second local optimum is known to lie, if there is one."""
        return None

    def islands(self, centre: np.ndarray) -> np.ndarray:
        """Points near which small regions may meet the Ms limit, cut off from that of `centre`."""
        return np.empty((0, len(centre)))

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw random starting points, each with a loop gain near 1 at some frequency."""
        frequencies, response = self._plant_response()
        pick, shape = rng.integers(len(frequencies), size=(count, 1)), (count, len(self.free))
        sizes = -self._gains * np.log(np.abs(response[pick]) + 1e-300)
        sizes += rng.uniform(-3, 3 - 2 * self._gains, shape) - self._seconds * np.log(
            frequencies[pick]
        )
        points = np.where(self.scaled, sizes, rng.uniform(-0.1, 1.1, shape))
        for name, value in self.problem.law.guess(frequencies, response).items():
            if name not in (names := self.problem.law.names):
                raise InputError(
                    f"The law guesses {name!r}. Guess only its own: {', '.join(names)}."
                )
            at, low, high = names.index(name), self._low, self._high
            near = np.log(abs(value)) if self.scaled[at] else (value - low[at]) / (high - low)[at]
            points[::2, at] = near + rng.normal(0, 0.1, len(points[::2]))
        return points.clip(*self._bounds())

    def gentler(self, point: np.ndarray) -> np.ndarray:
        """Return ever more detuned copies of a point: as a slower loop, and with all gains cut."""
        return np.array(
            [point - 0.5 * steps * way for steps in range(1, 11) for way in self._ways()]
        )

    def _ways(self) -> np.ndarray:
        return np.array([self._gains - self._seconds, self._gains])

    def _bounds(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(self.scaled, np.log([self._low, self._high]), [[0.0], [1.0]])

    def _plant_response(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = frequency_span(self.problem.plant, self.problem.spec.period)
        frequencies = np.geomspace(100 * low, 0.9 * high, 256)
        return frequencies, self.problem.grid(0, fine=False).sampled.response(frequencies)
