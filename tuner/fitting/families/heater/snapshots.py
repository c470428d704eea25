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


@dataclass(frozen=True, eq=False)
class Snapshots:
    record: Record

    @cached_property
    def ambient(self) -> float:
        first = float(np.median(self.record.output[self.record.kept][:3]))
        return first if first < WARM else ROOM

    @cached_property
    def target(self) -> float:
        """Or as far as the heater got."""
        hottest, machine = float(np.nanmax(self.record.output)), self.record.machine
        return min(machine.setpoint or hottest, hottest + 1) if machine else hottest

    @cached_property
    def span(self) -> float:
        return float(self.record.input.max())

    @cached_property
    def noise(self) -> float:
        """Where the temperature moves least, since there a stale reading is no worse."""
        kept = self.record.kept
        calm = self._slopes[kept] <= np.quantile(self._slopes[kept], 0.6)
        floor = max(sensor_step(self.record) / np.sqrt(12), 0.005)
        return float(max(roughness(self.record.output[kept][calm]) / np.sqrt(1.5), floor))

    @property
    def sensor_noise(self) -> float:
        """Under a relay the temperature never rests, and is smoothest on the way up."""
        output = self.record.output[self.record.kept]
        rising = output[: max(np.argmax(output > self.target - 10), 10)]
        return float(np.clip(roughness(rising) / np.sqrt(1.5), self.noise / 20, self.noise))

    @cached_property
    def first_guess(self) -> tuple[float, float, float]:
        """Of the heating, the rate of loss and the lags, from the steepest rise."""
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
        changes = np.diff(record.input, append=record.input[-1]) ** 2
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(changes, 5, "edge"), 11)
        jitter = np.sort(nearby)[:, :-2].mean(axis=1)
        changes[0] += (record.input[0] - record.resting_input) ** 2
        gaps = np.diff(record.time, append=record.time[-1])
        return (changes / 12 + jitter / 3) * gaps**2 * bool(self._firmware[0])

    @cached_property
    def doubt_in_reading(self) -> np.ndarray:
        """A reading is up to a period older than its row."""
        return self.noise**2 + (self._slopes * self._firmware[0]) ** 2 / 12

    @cached_property
    def _firmware(self) -> tuple[float, int]:
        """Its period and latency. Zeros where the log has every change of the drive."""
        machine = self.record.machine
        assert machine and machine.target
        firmware = targets.load(machine.target)
        period = machine.period or firmware.period(self.record.step)
        return (period, firmware.latency) if self.record.step > 1.5 * period else (0.0, 0)

    @cached_property
    def _slopes(self) -> np.ndarray:
        time, kept = self.record.time, self.record.kept
        reach = max(2.0, self.record.step)
        later, earlier = (
            np.interp(time + w, time[kept], self.record.output[kept]) for w in (reach, -reach)
        )
        return np.abs(later - earlier) / (2 * reach)


@remembered
def snapshots_of(record: Record) -> Snapshots:
    return Snapshots(record)
