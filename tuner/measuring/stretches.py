"""A closed-loop log, cut into the moves of its setpoint and the holds that follow them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from plants.record import Record
from tuner.results.requirements import SETTLING_BAND

LEAST_HOLD_ROWS = 10
"""A setpoint that stands for fewer rows is on its way somewhere, and shows no settling."""

MOST_HOLDS = 200
"""Only so many of a log's holds are measured. More would show nothing new."""

LEAST_MOVE = 2.0
"""A change of the setpoint counts as a move from this many times the band that it settles in."""

NOISE_PEAK = 4.0
"""Over some thousands of rows, noise reaches this many standard deviations."""

ARRIVED = 0.1
"""The reading has arrived once the error is down to this share of the move."""

_RESTED = 0.25
"""A move starts from the last setpoint if the reading was within this share of the step from it."""

_SWITCHED_ON = 20.0
"""A first reading that is this many times its noise from the setpoint starts a move.

One that is nearer is of a loop that has been running.
"""

NEGLIGIBLE = 0.002
"""The share of the log's whole travel under which nothing counts, even with a perfect sensor."""

_NOISE_LEFT = 0.125
"""The share of the band down to which the noise's peaks are averaged, as they add to overshoot."""

_SMOOTHED_RISE = 0.25
"""Noise is averaged over at most this share of the time to arrive, which keeps the peak's shape."""

_DWELL = 2.0
"""The reading has settled once it stays in its band for this many times as long as it took.

Whatever moves it after that is a load, and no part of the move.
"""

_AT_LIMIT = 0.005
"""The share of the drive's range within which it is at a limit, for a log's rounding."""


class Signals(NamedTuple):
    """A record with a setpoint and no unknown readings, and what is known of its loop's hardware.

    `noise` is the reading's standard deviation, and `resolution` its sensor's step. `tolerance` is
    the error that counts as settled, if that is not 2% of each move.
    """

    record: Record
    noise: float
    resolution: float
    limits: tuple[float, float]
    tolerance: float | None

    @property
    def setpoint(self) -> np.ndarray:
        assert self.record.setpoint is not None
        return self.record.setpoint

    def limit_side(self, rows: slice = slice(None)) -> np.ndarray:
        """Return 1 for each row with the drive at its upper limit, -1 at its lower, and else 0."""
        (low, high), drive = self.limits, self.record.input[rows]
        slack = _AT_LIMIT * np.ptp(self.record.input)
        return (drive >= high - slack).astype(int) - (drive <= low + slack)


@dataclass(frozen=True)
class Stretch:
    """The rows from a change of the setpoint until its next one.

    The setpoint stands from the row `held` on. It has come from `start`, by a step or a ramp.
    """

    signals: Signals
    first: int
    held: int
    end: int
    start: float

    @property
    def rows(self) -> slice:
        return slice(self.first, self.end)

    @property
    def late(self) -> slice:
        """The later half of the hold, counted within this stretch."""
        return slice((self.held + self.end) // 2 - self.first, None)

    @property
    def setpoint(self) -> float:
        return float(self.signals.setpoint[self.held])

    @property
    def size(self) -> float:
        return self.setpoint - self.start

    @cached_property
    def time(self) -> np.ndarray:
        """The seconds since the setpoint began to change."""
        time = self.signals.record.time[self.rows]
        return time - time[0]

    @property
    def drive(self) -> np.ndarray:
        return self.signals.record.input[self.rows]

    @cached_property
    def limit_side(self) -> np.ndarray:
        return self.signals.limit_side(self.rows)

    @cached_property
    def arrival(self) -> int | None:
        """The first row at which the reading has covered nine tenths of the move, if it does."""
        left = (self.setpoint - self.signals.record.output[self.rows]) * np.sign(self.size)
        there = np.flatnonzero(left <= ARRIVED * abs(self.size))
        return int(there[0]) if len(there) else None

    @cached_property
    def _window(self) -> int:
        """The rows over which to average, so that the noise's peaks are small beside the band."""
        band, noise = self._asked_band, self.signals.noise
        needed = (NOISE_PEAK * noise / (_NOISE_LEFT * band)) ** 2 if band else 0.0
        rise = len(self.time) // 2 if self.arrival is None else self.arrival
        return 1 + 2 * int(min(needed, _SMOOTHED_RISE * rise) / 2)

    @property
    def _asked_band(self) -> float:
        return self.signals.tolerance or SETTLING_BAND * abs(self.size)

    @property
    def blur(self) -> float:
        """How far noise and the sensor's steps alone can move the smoothed error."""
        noise = NOISE_PEAK * self.signals.noise / math.sqrt(self._window)
        return max(noise, self.signals.resolution)

    @property
    def band(self) -> float:
        """The error that counts as settled: the tolerance, unless the sensor cannot show that."""
        return max(self._asked_band, self.blur + self.signals.resolution / 2)

    @property
    def is_move(self) -> bool:
        signals = self.signals
        least = max(LEAST_MOVE * self.band, NEGLIGIBLE * signals.record.output_span)
        if self.held == 0:
            least = max(least, _SWITCHED_ON * signals.noise)
        return abs(self.size) > least

    @cached_property
    def error(self) -> np.ndarray:
        """The logged reading less the setpoint that it is to reach, without most of its noise."""
        return self.error_of(self.signals.record.output)

    def error_of(self, reading: np.ndarray) -> np.ndarray:
        """Return the same error for another `reading`, which has an entry for each of the rows."""
        return uniform_filter1d(reading[self.rows] - self.setpoint, self._window, mode="nearest")

    def settled_row(self, error: np.ndarray) -> int | None:
        """Return the row from which an error stays within the band, or None if it never does."""
        outside = np.flatnonzero(np.abs(error) > self.band)
        if not len(outside):
            return 0
        # Each row outside is followed by a stay inside, which lasts until the next such row.
        entered, left = outside + 1, np.append(outside[1:], len(error))
        lasts = left - entered >= np.maximum(_DWELL * entered, LEAST_HOLD_ROWS)
        lasts[-1] |= left[-1] - entered[-1] >= max(ARRIVED * entered[-1], 2)
        return int(entered[lasts.argmax()]) if lasts.any() else None

    def figures(self, error: np.ndarray) -> dict[str, float | None]:
        """Return the move's overshoot in percent, and its settling time in seconds or None."""
        settled = self.settled_row(error)
        watched = error if settled is None else error[: int((1 + _DWELL) * settled) + 1]
        return {
            "overshoot_percent": 100 * max(float((watched / self.size).max()), 0.0),
            "settling_time": None if settled is None else float(self.time[settled]),
        }


def stretches(signals: Signals) -> Iterator[Stretch]:
    """Yield each hold of the setpoint, with the step or the ramp that leads to it.

    The first starts from the first reading, as when a loop is switched on. A printer's heater with
    a target of 0 is off, and has no loop to measure.
    """
    setpoint, record = signals.setpoint, signals.record
    begins = np.flatnonzero(np.diff(setpoint, prepend=np.nan))
    ends = np.append(begins[1:], len(setpoint))
    is_hold = ends - begins >= LEAST_HOLD_ROWS
    opening = 0 if is_hold[0] else int(ends[0])  # A few rows from before the first change.
    begins, ends = begins[is_hold][:MOST_HOLDS], ends[is_hold][:MOST_HOLDS]
    is_heater = bool(record.machine and record.machine.is_heater)
    for first, held, end in zip(
        [opening, *ends.tolist()], begins.tolist(), ends.tolist(), strict=False
    ):
        reading, before = record.output[first], setpoint[max(first - 1, 0)]
        has_rested = first and abs(reading - before) < _RESTED * abs(setpoint[held] - before)
        start = before if has_rested and (before or not is_heater) else reading
        if setpoint[held] or not is_heater:
            yield Stretch(signals, first, held, end, float(start))
