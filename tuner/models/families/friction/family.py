"""The motor of `plants.friction`, fitted to records by simulation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from plants.equations.effects import dead_band
from plants.forms import STANDARD
from plants.friction import LARGEST, Motor
from plants.linear import LinearPlant
from plants.record import Record
from tuner.loop.lanes import cached_kernel
from tuner.loop.tracing import traced
from tuner.models.family import Family, Fit

_STARTING_ROWS = 10
"""A position's origin is its mean over this many rows, which averages its noise."""

_JUMP = 0.03
"""A setpoint that moves by this share of the output's span in one row has stepped."""

_moved = traced(lambda motor, state, drive: motor.moved(state, drive))
_output = traced(lambda motor, state: motor.output(state))


def _respond(motor: Motor, speed: float, drives: np.ndarray, outputs: np.ndarray) -> None:
    state = speed, speed, 0.0, 0.0
    for step in range(len(drives)):
        outputs[step] = _output(motor, state)
        state = _moved(motor, state, drives[step])


_kernel = cached_kernel(_respond)


@dataclass(frozen=True, eq=False)
class FrictionFamily(Family):
    """A motor with friction, and perhaps a dead band, creep and backlash, fitted by simulation.

    Values are gain, time constant, delay and the `extras`, then each record's first speed. `scales`
    holds the usual size of each. An error in speed adds up in a position, so a position's errors
    are its residuals' changes, remembered over the `horizon`. That and the simulation's `step` are
    in seconds. A controller that `outruns_log` moves its drive between the rows too.
    """

    reads_position: bool
    scales: Mapping[str, float]
    step: float
    horizon: float
    extras: tuple[str, ...] = ()
    reads_load: bool = False
    outruns_log: bool = False

    @property
    def name(self) -> str:
        return "ipdt-lag" if self.reads_position else "fopdt"

    @cached_property
    def names(self) -> list[str]:
        return [*STANDARD[self.name].names, *self.extras]

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        special = {
            "gain": (-np.inf, np.inf),
            "load": (-np.inf, np.inf),
            "time_constant": (self.step, np.inf),
            "load_share": (0.01, LARGEST["load_share"]),  # At 0 the load no longer coasts.
        }
        ends = [special.get(name, (0.0, LARGEST.get(name, np.inf))) for name in self.names]
        low, high = np.array(ends + [(-np.inf, np.inf)] * (size - self.shared)).T
        return low, high

    def sizes(self, fit: Fit) -> np.ndarray:
        speeds = ["speed"] * (len(fit.values) - self.shared)
        return np.array([self.scales[name] for name in (*self.names, *speeds)])

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        own = dict(zip(self.names, values.tolist(), strict=False))
        motor = Motor.of(own | {"reads_load": self.reads_load}, self.reads_position, self.step)
        time = record.time - record.time[0]
        grid = self.step * np.arange(math.ceil(time[-1] / self.step) + 2)
        # The drive's mean over each delayed step follows from its integral.
        levels = np.append(
            record.resting_input, _ramped(record) if self.outruns_log else record.input
        )
        levels = dead_band(levels, own.get("dead_band", 0.0)) - own.get("load", 0.0)
        knots = np.concatenate([[-own["delay"] - self.step], time, grid[-1:]])
        areas = np.append(0.0, np.cumsum(np.diff(knots) * levels))
        drives = np.diff(np.interp(grid - own["delay"], knots, areas)) / self.step
        outputs = np.empty(len(drives))
        speeds = values[self.shared :]
        _kernel(motor, float(speeds[index]) if len(speeds) else 0.0, drives, outputs)
        curve = np.interp(time, grid[:-1], outputs)
        if not self.reads_position:
            return curve
        return curve + np.mean((record.output - curve)[record.kept][:_STARTING_ROWS])

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        """Simulate another record: a position from rest, or a speed from its first reading."""
        speed = 0.0 if self.reads_position else record.output[record.kept][0]
        return self.curve(np.append(fit.values[: self.shared], speed), record, 0)

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        if not self.reads_position:
            return series
        return lfilter([1.0, -1.0], [1.0, -math.exp(-record.step / self.horizon)], series)

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """Return the linear plant in motion, with the gears in mesh."""
        return {self.name: STANDARD[self.name].plant(values[:3])}


def _ramped(record: Record) -> np.ndarray:
    """Each row's mean drive, if it runs on to the next row's. It jumps where the setpoint does."""
    assert record.setpoint is not None
    jumps = np.abs(np.diff(record.setpoint)) > _JUMP * record.output_span
    return record.input + np.append(np.where(jumps, 0.0, np.diff(record.input) / 2), 0.0)
