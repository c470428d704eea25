"""What a printer's rows say of a drive that changed several times between them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from firmware_bridge import targets
from plants.memo import remembered
from plants.record import Record
from tuner.measuring.noise import roughness, sensor_step

_LONGEST_STEP = 0.4
"""In seconds, of a simulation. A lag may be shorter than a row."""

_CALM_SHARE = 0.6
"""The share of rows, those of least slope, on which the noise is measured."""

_LEAST_NOISE = 0.005
"""In °C. No printer's sensor is quieter, and a noise of zero would weigh some rows without end."""

_ROUGHNESS = np.sqrt(1.5)
"""The `roughness` of white noise, in standard deviations."""

_STEADY_S = 10.0
"""For so many seconds after the power changes, the temperature's own curve bends."""

_LAGGING_SLOPE, _FIRST_LOSS = 0.6, 0.3
"""For first guesses: the lags end at this share of the steepest rise, and at the hottest the losses
take this share of it."""

_NEARBY_ROWS = 11
"""The drive's jitter at a row is measured over so many around it."""

_LEAST_STEADY_ROWS = 12
"""Fewer show the noise too roughly."""

_NORMAL_OVER_MEDIAN = 1.4826
"""A normal distribution's standard deviation, over the median of its size."""

_AGE_PATTERN = 5.0
"""Ages repeat every three rows, and so roughen the readings this many times as much as their
variance would as noise."""

_JITTER_ROWS, _CALMING_ROWS = 15, 9
"""The drive's noise is measured over the first, and averaged away over the second."""

_CALMING_MARGIN = 3.0
"""Pure noise often spreads this much more over a few rows than its variance says."""

_RIPPLE_OVER_NOISE = 2.5
"""A reading that strays by so many times its noise shows a real ripple."""

_NOISY_DRIVE = 0.05
"""As a share of full power. A bed's large derivative gain gives it more noise than this."""

_FULL_POWER = 0.9
"""As a share of the most that the record holds."""

_SLOPE_REACH = 2.0
"""In seconds, to each side: long enough to smooth the noise, and short beside a heater's lags."""

_SNAPSHOT_PERIODS = 1.5
"""With rows more than this many of the firmware's periods apart, changes of the drive are lost."""


@dataclass(frozen=True, eq=False)
class Snapshots:
    """A printer's record, whose rows sample a drive that changes faster than they are logged.

    It estimates the heat that was delivered between the rows, the sensor's noise, and their errors.
    """

    record: Record

    @cached_property
    def rows_key(self) -> Hashable:
        """A key for this record, which stays the same when bad readings are left out."""
        return self.record.time.tobytes(), self.record.input.tobytes()

    @cached_property
    def first_reading(self) -> float:
        return float(self.record.output[self.record.kept][0])

    @cached_property
    def target(self) -> float:
        """The logged target, or the hottest reading if the heater never got there."""
        hottest, machine = float(np.nanmax(self.record.output)), self.record.machine
        return min(machine.setpoint or hottest, hottest + 1) if machine else hottest

    @cached_property
    def span(self) -> float:
        return float(self.record.input.max())

    @cached_property
    def at_full_power(self) -> np.ndarray:
        """A mask of the rows at which the drive is near its highest logged value."""
        return self.record.input >= _FULL_POWER * self.span

    @cached_property
    def rounding(self) -> float:
        """A lower bound on the sensor's noise in °C: the standard deviation of its quantisation."""
        return float(max(sensor_step(self.record) / np.sqrt(12), _LEAST_NOISE))

    @cached_property
    def noise(self) -> float:
        """An upper bound on the sensor's noise in °C: the roughness where the slope is least.

        A quick hot end ripples between the rows, and so looks rougher than its sensor is.
        """
        kept = self.record.kept
        calm = self._slopes[kept] <= np.quantile(self._slopes[kept], _CALM_SHARE)
        return float(max(roughness(self.record.output[kept][calm]) / _ROUGHNESS, self.rounding))

    @cached_property
    def steady_noise(self) -> tuple[float, float]:
        """Bounds on the sensor's noise in °C, from rows where the drive stays off or at full.

        No controller adds ripple there. On a quick rise, the jitter in a reading's age outweighs
        its noise, and leaves the bounds wide.
        """
        record = self.record
        at_limit = np.isin(record.input, (0, self.span))  # A PID's may stand still by chance.
        switched = np.where(
            np.diff(record.input, prepend=record.resting_input), record.time, -np.inf
        )
        is_steady = at_limit & (record.time - np.maximum.accumulate(switched) > _STEADY_S)
        bends = np.diff(record.output, 2)
        rows = np.flatnonzero(is_steady[2:] & np.isfinite(bends))
        if len(rows) < _LEAST_STEADY_ROWS:
            return self.rounding, math.inf
        ages = self.doubt_in_age[rows + 1]
        calmest = np.argsort(ages)[: max(len(rows) // 3, _LEAST_STEADY_ROWS)]
        most = _NORMAL_OVER_MEDIAN * np.median(np.abs(bends[rows[calmest]])) / np.sqrt(6)
        least = np.sqrt(max(most**2 - _AGE_PATTERN * ages[calmest].mean(), 0.0))
        return max(float(least), self.rounding), max(float(most), self.rounding)

    @cached_property
    def first_guess(self) -> tuple[float, float, float]:
        """Rough values of the heating rate, the loss rate and a lag, from the steepest rise."""
        record, rise = self.record, self._slopes.max()
        lag = (
            record.time[np.argmax(self._slopes > _LAGGING_SLOPE * rise)]
            - record.time[record.moves[0]]
        )
        return rise / self.span, _FIRST_LOSS * rise / record.output_span, max(lag / 2, 1.0)

    @cached_property
    def grid(self) -> np.ndarray:
        """The times of a simulation's steps."""
        first, last = self.record.time[[0, -1]]
        return np.linspace(first, last, math.ceil((last - first) / _LONGEST_STEP) + 1)

    @property
    def grid_step(self) -> float:
        return float(self.grid[1] - self.grid[0])

    def drives(self, delay: float) -> np.ndarray:
        """Return the mean drive over each step of `grid`, delayed by `delay` seconds."""
        (edges, heat), times = self._heat, self.grid - delay
        return np.diff(np.interp(times, edges, heat)) / self.grid_step

    @cached_property
    def _heat(self) -> tuple[np.ndarray, np.ndarray]:
        """The drive's running integral, as times and values.

        Each snapshot of the drive is taken to hold for a row, centred on when it took effect.
        """
        record, (period, latency) = self.record, self._firmware
        ahead = record.step / 2 - (latency + 0.5) * period if period else 0.0
        before, after = record.time[0] - record.duration, record.time[-1] + record.step
        edges = np.concatenate([[before], record.time, [after]]) - ahead
        drives = np.append(record.resting_input, self._calmed if period else record.input)
        return edges, np.append(0, np.cumsum(drives * np.diff(edges)))

    @cached_property
    def _calmed(self) -> np.ndarray:
        """The drive without its answer to the sensor's noise, by Lee's adaptive Wiener filter.

        That part of a snapshot says little of the heat, but much of the noise in the same row's
        reading. A fit would use it to predict the next reading, by a heater with too little lag.
        """
        drive = self.record.input
        mean = uniform_filter1d(drive, _CALMING_ROWS, mode="nearest")
        spread = uniform_filter1d(drive**2, _CALMING_ROWS, mode="nearest") - mean**2
        share = self._drive_noise**2 / np.maximum(spread, np.finfo(float).eps)
        share *= np.where(self._ripples, 1.0, _CALMING_MARGIN)
        real = np.clip(1 - share**3, 0.0, 1.0)  # Cubed, so that a true change passes whole.
        return mean + real * (drive - mean)

    @property
    def _ripples(self) -> np.ndarray:
        """A mask of the rows where the reading ripples beyond its noise, so the drive's is real."""
        record = self.record
        output = np.interp(record.time, record.time[record.kept], record.output[record.kept])
        ripple = output - uniform_filter1d(output, _CALMING_ROWS, mode="nearest")
        noise = min(self.noise, self.steady_noise[1])
        return uniform_filter1d(ripple**2, _JITTER_ROWS) > (_RIPPLE_OVER_NOISE * noise) ** 2

    @cached_property
    def _drive_noise(self) -> np.ndarray:
        """The standard deviation of the drive's noise around each row.

        A ramp has no second differences, and a relay mostly no first ones. So neither counts.
        """
        padded = np.pad(self.record.input, 1, "edge")
        bends, changes = np.diff(padded, 2) / np.sqrt(6), np.diff(padded[1:]) / np.sqrt(2)
        usual = [median_filter(np.abs(each), _JITTER_ROWS) for each in (bends, changes)]
        return _NORMAL_OVER_MEDIAN * np.minimum(*usual)

    @property
    def noisy_rows(self) -> int:
        """The number of rows in which the drive is mostly the controller's response to noise."""
        return int(np.count_nonzero(self._drive_noise > _NOISY_DRIVE * self.span))

    @cached_property
    def doubt_in_heat(self) -> np.ndarray:
        """The variance of the drive's integral over each row, from unseen step times and noise."""
        record = self.record
        if not self.is_of_snapshots:
            return np.zeros(len(record.time))
        changes = np.diff(record.input, append=record.input[-1]) ** 2
        padded = np.pad(changes, _NEARBY_ROWS // 2, "edge")
        nearby = np.lib.stride_tricks.sliding_window_view(padded, _NEARBY_ROWS)
        jitter = np.sort(nearby)[:, :-2].mean(axis=1)  # The two largest may be real steps.
        changes[0] += (record.input[0] - record.resting_input) ** 2
        gaps = np.diff(record.time, append=record.time[-1])
        return (changes / 12 + jitter / 2) * gaps**2

    @cached_property
    def doubt_in_age(self) -> np.ndarray:
        """The variance of each reading that comes from its being up to one control period old."""
        return (self._slopes * self._firmware[0]) ** 2 / 12

    @property
    def is_of_snapshots(self) -> bool:
        """Whether the drive changes between the rows, so that the log misses some changes."""
        return bool(self._firmware[0])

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
