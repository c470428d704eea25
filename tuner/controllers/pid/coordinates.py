"""The PID's coordinates, which keep its filter and its anti-windup in step with its gains."""

import functools
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.pid import MAX_DERIVATIVE_GAIN
from tuner.designs.base.coordinates import Coordinates
from tuner.designs.evaluation.problem import Problem
from tuner.loop.tabulation import Tabulation
from tuner.search.space import Space

SLOWEST_FILTER = 10.0
"""The largest ratio of the derivative filter's tf to Ti.

Optima reach about 2, where dead time dominates. Far beyond, the derivative is only a second
proportional gain, kd/tf, and both would grow to no purpose.
"""

HEAVY_FILTER = 1.0
"""The value of ln(tf over its least value) that divides light derivative filters from heavy ones.

Where dead time dominates, there is often one optimum on each side.
"""

_ISLAND_GRID = np.mgrid[-0.2:0.1:16j, 0.4:1.8:24j, -0.7:0.7:5j].reshape(3, -1).T
"""The changes in ln kp, ln ki and ln kd that are tried for isolated regions within the Ms limit.

Such an island may be only a few percent wide in kp.
"""

_NEARLY = 1.02
"""A point of `_ISLAND_GRID` is worth a search if its Ms is within this factor of the limit."""

_KP, _KI, _KD, _FILTER, _WEIGHT = range(5)


class PidCoordinates(Coordinates):
    """A PID's search coordinates: (ln|kp|, ln|ki|, ln|kd|, ln of tf over its least value, b)."""

    def __init__(self, terms: str, problem: Problem, for_steps: bool) -> None:
        self.problem, asked, period = problem, problem.spec.requirements, problem.spec.period
        filter_time, i, d = asked.firmware.filter_time, "i" in terms, "d" in terms
        self.free = np.array(
            [True, i, d, d and not filter_time, for_steps and i and not filter_time]
        )
        self.scaled, self.basins = np.arange(5) < _WEIGHT, np.arange(5) < _FILTER
        most = (asked.max_noise_gain or np.inf) * (1 - 1e-9)
        fixed = problem.plant.direction, period, filter_time(period) if filter_time else 0, most
        largest = [asked.firmware.max_gain / unit for unit in asked.firmware.units(problem.law)]
        self._settings = tuple(map(float, (*fixed, *self.free[_KI:], *largest)))

    @property
    def charted(self) -> bool:
        """Whether the usual starts find every good optimum.

        They do not where dead time gives most of the lag: there the optima are several, and close.
        """
        plant = self.problem.plant
        return bool(plant.critical_frequency * plant.delay < 2)

    def values(self, points: np.ndarray) -> np.ndarray:
        return _decoder()(self._settings, points)[0]

    def other_basin(self, centre: np.ndarray, radius: float) -> Space | None:
        """Return a search box with the other kind of derivative filter than `centre` has.

        The kinds are light and heavy. It is None where the filter is not tuned.
        """
        if not self.free[_FILTER]:
            return None
        space = self.box(centre, radius)
        bounds = np.column_stack([space.low, space.high])
        was_heavy = centre[_FILTER] > HEAVY_FILTER
        bounds[self.free[:_FILTER].sum()] = (-0.2, 0.2) if was_heavy else (1.2 * HEAVY_FILTER, 3.5)
        return Space(bounds)

    def islands(self, centre: np.ndarray) -> np.ndarray:
        """Return a start near an isolated region of higher ki that may meet the Ms limit, if any.

        A resonance's loop in the Nyquist plot can break the limit as ki rises, and then clear it
        again. A grid at higher ki finds such an island, or its edge.
        """
        poles = self.problem.plant.poles
        if not (self.free[_KI] and (poles.imag > 2 * np.abs(poles.real)).any()):
            return super().islands(centre)
        points = np.tile(centre, (len(_ISLAND_GRID), 1))
        points[:, :_FILTER] += _ISLAND_GRID * self.free[:_FILTER]
        ms = self.problem.needed_ms(self.problem.feedback(self.values(points)))
        best = ms.argsort()[:1]
        return points[best[ms[best] < _NEARLY * self.problem.spec.requirements.ms]]

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        frequencies, response = self._plant_response()
        pick = rng.integers(len(frequencies), size=count)
        loop_gain, integral, derivative, filtering, weight = rng.uniform(
            [-3.0, -5.0, -3.0, -3.0, 0.0], [1.0, 3.0, 2.0, 3.0, 1.2], (count, 5)
        ).T
        shape = 1 + 1j * (self.free[_KD] * np.exp(derivative) - self.free[_KI] * np.exp(integral))
        kp = loop_gain - np.log(np.abs(response[pick] * shape) + 1e-300)
        frequency = np.log(frequencies[pick])
        ki, kd = kp + integral + frequency, kp + derivative - frequency
        return np.column_stack([kp, ki, kd, filtering, weight])

    def _ways(self) -> np.ndarray:
        return np.array([[1.0, 2.0, 0.5, 0.0, 0.0], [1.0, 1.0, 1.0, 0.0, 0.0]])

    def _bounds(self) -> np.ndarray:
        return np.array([[-np.inf] * 3 + [0.0, 0.0], [np.inf] * 3 + [7.0, 1.0]])


@functools.cache
def _decoder() -> Tabulation:
    return Tabulation(_decode, 11, 5, 0)


def _decode(settings: Floats, point: Floats, _: Any) -> Floats:
    sign, period, filter_time, max_noise_gain, i, d, filtered, weighted, *largest = settings
    kp, ki, kd = (np.minimum(np.exp(point[at]), largest[at]) for at in (_KP, _KI, _KD))
    ki, kd = i * ki, d * kd
    least = np.maximum(kd / (MAX_DERIVATIVE_GAIN * kp), kd / (max_noise_gain - kp) - period)
    tf = np.where(filtered, least * np.exp(np.maximum(point[_FILTER], 0.0)), filter_time)
    # With the firmware's own filter, only a smaller kd lessens the noise.
    room = np.maximum(max_noise_gain - kp - period * ki, 1e-9 * kp)
    kd = np.where(filtered, kd, np.minimum(kd, room * (filter_time + period)))
    too_slow = np.where(filtered, np.maximum(tf * ki / (SLOWEST_FILTER * kp), 1.0), 1.0)
    kd, tf = kd / too_slow, tf / too_slow
    # tt has no effect without ki, but is stored, so it is finite.
    tt = np.where(i, np.where(d, np.sqrt(kd / ki), kp / ki), period)
    return (
        sign * kp,
        sign * ki,
        sign * kd,
        tf,
        np.where(weighted, np.clip(point[_WEIGHT], 0, 1), 1),
        tt,
    )
