"""PID gains as coordinates in which a search does equally well at any scale."""

import numpy as np
from numba import njit

from tuner.loop.frequencies import frequency_span
from tuner.search.space import Space
from tuner.tuning.judging.problem import Problem

MAX_DERIVATIVE_GAIN = 10.0
"""tf is at least kd / (this · kp)."""

HEAVY_FILTER = 1.0
"""Where dead time dominates, there is often one optimum on each side of this fourth coordinate."""

_KP, _KI, _KD, _FILTER, _WEIGHT = range(5)


class Coordinates:
    """A point is (ln|kp|, ln|ki|, ln|kd|, ln of tf over its least value, b).

    A search sees only the `free` ones. The last two are clamped as they are decoded, so that an
    optimum on their bound is a plateau, which every optimizer can hit.
    """

    def __init__(self, problem: Problem, weighted: bool) -> None:
        self._problem = problem
        derivative, integral = "d" in problem.requirements.terms, problem.integrates
        filter_time = problem.requirements.firmware.filter_time
        ours = filter_time is None
        self.free = np.array(
            [True, integral, derivative, derivative and ours, weighted and integral and ours]
        )
        self._filter_time = filter_time(problem.period) if filter_time else 0.0
        self._sign = problem.plant.direction
        self._noise_gain = (problem.requirements.max_noise_gain or np.inf) * (1 - 1e-9)

    def gains(self, points: np.ndarray) -> np.ndarray:
        """Rows of free coordinates to rows of the law's gains."""
        period = self._problem.period
        return _decode(points, self.free, self._sign, period, self._filter_time, self._noise_gain)

    def box(self, centre: np.ndarray, radius: float) -> Space:
        """Gains within a factor of exp(`radius`) of a whole point."""
        centre = centre.copy()
        centre[_FILTER], centre[_WEIGHT] = max(centre[_FILTER], 0), np.clip(centre[_WEIGHT], 0, 1)
        reach = radius * np.array([1.0, 1.0, 1.0, 1.0, 0.5])
        low = np.maximum(centre - reach, [-np.inf, -np.inf, -np.inf, -radius / 3, -radius / 20])
        high = np.minimum(centre + reach, [np.inf, np.inf, np.inf, 7, 1 + radius / 20])
        return Space(np.column_stack([low, high])[self.free])

    def other_filter(self, centre: np.ndarray, radius: float) -> Space | None:
        """Like `box`, but with a heavy derivative filter if `centre` has a light one, or back."""
        if not self.free[_FILTER]:
            return None
        space = self.box(centre, radius)
        bounds = np.column_stack([space.low, space.high])
        was_heavy = centre[_FILTER] > HEAVY_FILTER
        bounds[self.free[:_FILTER].sum()] = (-0.2, 0.2) if was_heavy else (1.2 * HEAVY_FILTER, 3.5)
        return Space(bounds)

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Whole points of every shape, each with a loop gain near 1 at some frequency."""
        low, high = frequency_span(self._problem.plant, self._problem.period)
        frequencies = np.geomspace(100 * low, 0.9 * high, 256)
        sizes = np.log(np.abs(self._problem.sampled.response(frequencies)) + 1e-300)
        pick = rng.integers(len(frequencies), size=count)
        loop_gain, integral, derivative, filtering, weight = rng.uniform(
            [-3.0, -5.0, -3.0, -3.0, 0.0], [1.0, 3.0, 2.0, 3.0, 1.2], (count, 5)
        ).T
        shape = 1 + 1j * (self.free[_KD] * np.exp(derivative) - self.free[_KI] * np.exp(integral))
        kp = loop_gain - sizes[pick] - np.log(np.abs(shape))
        frequency = np.log(frequencies[pick])
        ki, kd = kp + integral + frequency, kp + derivative - frequency
        return np.column_stack([kp, ki, kd, filtering, weight])

    def strength(self, gains: np.ndarray) -> np.ndarray:
        """The gain that removes a load: ki, or without it kp."""
        return np.abs(gains[:, _KI if self.free[_KI] else _KP])


def gentler(point: np.ndarray) -> np.ndarray:
    """Ever weaker versions of a whole point: as a slower loop, and with all gains cut alike."""
    ways = np.array([[1.0, 2.0, 0.5, 0.0, 0.0], [1.0, 1.0, 1.0, 0.0, 0.0]])
    return np.array([point - 0.5 * steps * way for steps in range(1, 11) for way in ways])


@njit(cache=True, error_model="numpy")
def _decode(
    points: np.ndarray,
    free: np.ndarray,
    sign: float,
    period: float,
    filter_time: float,
    max_noise_gain: float,
) -> np.ndarray:
    gains = np.zeros((len(points), 6))
    for row in range(len(points)):
        point, kp = points[row], np.exp(points[row, 0])
        gains[row, 0] = sign * kp
        gains[row, 4] = min(max(point[-1], 0.0), 1.0) if free[_WEIGHT] else 1.0
        gains[row, 5] = period  # tt has no effect without ki, but is stored, so it is finite.
        if free[_KI]:
            ki = np.exp(point[1])
            gains[row, 1], gains[row, 5] = sign * ki, kp / ki
        gains[row, 3] = filter_time
        if free[_KD]:
            kd = np.exp(point[1 + free[_KI]])
            if free[_FILTER]:
                least = max(kd / (MAX_DERIVATIVE_GAIN * kp), kd / (max_noise_gain - kp) - period)
                gains[row, 3] = least * np.exp(max(point[2 + free[_KI]], 0.0))
            else:  # With the firmware's own filter, only a smaller kd lessens the noise.
                room = max_noise_gain - kp - period * abs(gains[row, 1])
                kd = min(kd, max(room, 1e-9 * kp) * (filter_time + period))
            gains[row, 2] = sign * kd
            if free[_KI]:
                gains[row, 5] = np.sqrt(gains[row, 5] * kd / kp)
    return gains
