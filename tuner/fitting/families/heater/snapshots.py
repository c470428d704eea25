"""What a printer's rows say of a drive that changed several times between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmware_bridge import targets
from plants.logs.record import Record
from plants.memo import remembered
from tuner.fitting.noise import roughness, sensor_step

ROOM, WARM = 25.0, 35.0
"""A heater that starts above WARM is taken to stand in a room at ROOM, in °C."""

_CALM_SHARE = 0.6
"""The share of rows, those of least slope, on which the noise is measured."""

_LEAST_NOISE = 0.005
"""In °C. No printer's sensor is quieter, and a noise of zero would weigh some rows without end."""

_ROUGHNESS = np.sqrt(1.5)
"""The `roughness` of white noise, in standard deviations."""

_NEAR_TARGET = 10.0
"""In °C. From here on a controller may ease off, or a relay switch."""

_SLOPE_REACH = 2.0
"""In seconds, to each side: long enough to smooth the noise, and short beside a heater's lags."""

_SNAPSHOT_PERIODS = 1.5
"""With rows more than this many of the firmware's periods apart, changes of the drive are lost."""


@dataclass(frozen=True, eq=False)
class Snapshots:
    record: Record

    @cached_property
    def ambient(self) -> float:
        first = float(np.median(self.record.output[self.record.kept][:3]))
        return first if first < WARM else ROOM

    @cached_property
    def target(self) -> float:
        """The logged target, or the hottest reading if the heater never got there."""
        hottest, machine = float(np.nanmax(self.record.output)), self.record.machine
        return min(machine.setpoint or hottest, hottest + 1) if machine else hottest

    @cached_property
    def span(self) -> float:
        return float(self.record.input.max())

    @cached_property
    def noise(self) -> float:
        """A reading's standard deviation, where the temperature is too calm for its age to add."""
        kept = self.record.kept
        calm = self._slopes[kept] <= np.quantile(self._slopes[kept], _CALM_SHARE)
        floor = max(sensor_step(self.record) / np.sqrt(12), _LEAST_NOISE)
        return float(max(roughness(self.record.output[kept][calm]) / _ROUGHNESS, floor))

    @property
    def sensor_noise(self) -> float:
        """The noise on the way up. Under a relay the temperature is nowhere else as smooth."""
        output = self.record.output[self.record.kept]
        rising = output[: max(np.argmax(output > self.target - _NEAR_TARGET), 10)]
        return float(np.clip(roughness(rising) / _ROUGHNESS, self.noise / 20, self.noise))

    @cached_property
    def first_guess(self) -> tuple[float, float, float]:
        """The heating, the rate of loss and a lag, roughly, from the steepest rise."""
        record, rise = self.record, self._slopes.max()
        lag = record.time[np.argmax(self._slopes > 0.6 * rise)] - record.time[record.moves[0]]
        return rise / self.span, 0.3 * rise / record.output_span, max(lag / 2, 1.0)

    def heat_until(self, times: np.ndarray) -> np.ndarray:
        """The drive's integral. A snapshot stands for the time around its taking effect."""
        record, (period, latency) = self.record, self._firmware
        ahead = record.step / 2 - (latency + 0.5) * period if period else 0.0
        edges = np.append(record.time, record.time[-1] + record.step) - ahead
        heat = np.append(0, np.cumsum(record.input * np.diff(edges)))
        return np.interp(times, edges, heat) + record.resting_input * (times - edges[0]).clip(max=0)

    @cached_property
    def doubt_in_heat(self) -> np.ndarray:
        """The variance of that integral over each row: from a step's time, and from noise."""
        record = self.record
        if not self._firmware[0]:
            return np.zeros(len(record.time))
        changes = np.diff(record.input, append=record.input[-1]) ** 2
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(changes, 5, "edge"), 11)
        jitter = np.sort(nearby)[:, :-2].mean(axis=1)  # The two largest may be real steps.
        changes[0] += (record.input[0] - record.resting_input) ** 2
        gaps = np.diff(record.time, append=record.time[-1])
        return (changes / 12 + jitter / 3) * gaps**2

    @cached_property
    def doubt_in_reading(self) -> np.ndarray:
        """The variance of each reading: its noise, and that it is up to a period old."""
        return self.noise**2 + (self._slopes * self._firmware[0]) ** 2 / 12

    @cached_property
    def _firmware(self) -> tuple[float, int]:
        """The firmware's period and latency. Zeros where the log has every change of the drive."""
        machine = self.record.machine
        assert machine and machine.target
        firmware = targets.load(machine.target)
        period = machine.period or firmware.period(self.record.step)
        return (
            (period, firmware.latency)
            if self.record.step > _SNAPSHOT_PERIODS * period
            else (0.0, 0)
        )

    @cached_property
    def _slopes(self) -> np.ndarray:
        time, kept = self.record.time, self.record.kept
        reach = max(_SLOPE_REACH, self.record.step)
        later, earlier = (
            np.interp(time + w, time[kept], self.record.output[kept]) for w in (reach, -reach)
        )
        return np.abs(later - earlier) / (2 * reach)


@remembered
def snapshots_of(record: Record) -> Snapshots:
    return Snapshots(record)
