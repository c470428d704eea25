"""u = ks·sign(speed) + kv·speed + ka·acceleration + gravity, fitted to several tests at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from plants.linear import LinearPlant
from plants.record import Record
from tuner.models.families.mechanism.kernel import motion
from tuner.models.family import Family, Fit

CONSTANTS = "ks", "kv", "ka", "delay", "kg", "horizontal", "radians"
_MEMORIES = 0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0

_FIRST_MOTION = 0.002
"""The share of the whole travel that counts as a first motion. Less may be the encoder's noise."""


@dataclass(frozen=True, eq=False)
class MechanismFamily(Family):
    """A mechanism in WPILib's constants, fitted by simulation.

    Values are the constants in `ranges`, then the first speed of each record that is `moving`. An
    error in speed adds up in the position. So the errors are the residuals' changes, smoothed with
    as much `memory` as the encoder's own noise calls for.
    """

    kind: str
    ranges: Mapping[str, tuple[float, float]]
    scales: Mapping[str, float]
    fixed: Mapping[str, float]
    memory: float = 0.7
    moving: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return self.kind

    @cached_property
    def names(self) -> list[str]:
        return list(self.ranges)

    @property
    def reads_speed(self) -> bool:
        return self.name == "flywheel"

    def constants(self, values: np.ndarray) -> dict[str, float]:
        found = dict(zip(self.names, values.tolist(), strict=False))
        return dict.fromkeys(CONSTANTS, 0.0) | dict(self.fixed) | found

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        ends = [*self.ranges.values(), *[(-np.inf, np.inf)] * (size - self.shared)]
        low, high = np.array(ends, float).T
        return low, high

    def sizes(self, fit: Fit) -> np.ndarray:
        speeds = ["speed"] * (len(fit.values) - self.shared)
        return np.array([self.scales[name] for name in (*self.names, *speeds)])

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        known = record.output[record.kept]
        speeds = dict(zip(self.moving, values[self.shared :].tolist(), strict=False))
        constants = np.array([*self.constants(values).values()])
        stop = 0.0 if self.reads_speed or index in speeds else _stop(known)
        path = motion(record.time, record.input, constants, known[0], speeds.get(index, 0.0), stop)
        return path[int(self.reads_speed)]

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        if self.reads_speed:
            return series
        return lfilter([1.0, -1.0], [1.0, -self.memory], series)

    def whitened(self, fit: Fit) -> Fit:
        """Return the fit polished again, with the filter `memory` that leaves the least error."""
        tried = (Fit(replace(self, memory=each), fit.records, fit.values) for each in _MEMORIES)
        return min(tried, key=lambda each: each.error).family.polish(fit.records, fit.values)

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        return self.curve(fit.values[: self.shared], record, 0)

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """Return the linear plant in motion, where friction is a constant load.

        An arm's is that when level, followed by those with the most and the least stiffness from
        gravity.
        """
        _, kv, ka, delay, kg, horizontal, radians = self.constants(values).values()
        if self.reads_speed:
            return {self.name: LinearPlant.from_polynomials([1.0], [ka, kv], delay)}
        springs = {self.name: 0.0}
        if radians:
            angles = np.concatenate([record.output[record.kept] for record in records])
            slopes = -kg * radians * np.sin(radians * (angles - horizontal))
            springs |= {"arm, low level": slopes.max(), "arm, high level": slopes.min()}
        return {
            name: LinearPlant.from_polynomials([1.0], [ka, kv, spring], delay)
            for name, spring in springs.items()
        }


def _stop(positions: np.ndarray) -> float:
    """Return the side, ±1, on which a test may begin at a hard stop: opposite its first motion."""
    travel = positions - positions[0]
    return -float(np.sign(travel[np.argmax(np.abs(travel) > _FIRST_MOTION * np.ptp(travel))]))
