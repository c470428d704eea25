"""The instants at which a controller ran during a log."""

import math
from typing import NamedTuple

import numpy as np

from plants.record import Record

MOST_TICKS = 2_000_000
"""The most steps of a law in one replay, which takes about 100 bytes for each."""

_MOST_TICKS_PER_ROW = 20
"""The most controller steps for each logged row.

A law that is faster still is all but continuous, and answers alike at this rate.
"""

IN_STEP = 0.02
"""A log whose rows come within this share of a whole number of periods was written by the loop."""

_JITTER = 0.5
"""The share of a row's interval by which the time stamps of a loop's own log may be off."""


class Ticks(NamedTuple):
    """The instants at which a controller ran, every `period` seconds.

    `rows` holds each logged row's time, counted in those ticks.
    """

    period: float
    rows: np.ndarray

    @classmethod
    def of(cls, record: Record, period: float | None) -> "Ticks":
        """Return a controller's ticks during a record. With no `period`, it ran once a row."""
        period = max(period or record.step, record.step / _MOST_TICKS_PER_ROW)
        if record.duration > MOST_TICKS * period:
            period = max(period, record.step / max(MOST_TICKS * record.step // record.duration, 1))
        ratio, waits = record.step / period, np.diff(record.time) / record.step
        is_regular = np.mean(np.abs(waits - 1) < _JITTER) > 0.9
        if is_regular and abs(ratio - round(ratio)) < IN_STEP * ratio:
            waits = np.where(waits < 1 + _JITTER, 1, np.round(waits))
            return cls(record.step / round(ratio), np.append(0, np.cumsum(waits)) * round(ratio))
        return cls(period, (record.time - record.time[0]) / period)

    @property
    def steps(self) -> int:
        return math.ceil(self.rows[-1]) + 1

    @property
    def per_row(self) -> float:
        return float(np.median(np.diff(self.rows)))

    def joined(self, series: np.ndarray) -> np.ndarray:
        """Interpolate a series linearly from the log's rows to the controller's ticks."""
        return np.interp(np.arange(self.steps), self.rows, series)

    def held(self, series: np.ndarray) -> np.ndarray:
        return series[self.latest_rows()]

    def changing(self, setpoint: np.ndarray) -> np.ndarray:
        """Return the setpoint at each tick.

        A change came at some time within the row before it shows, so it is ramped over that.
        """
        begins = np.maximum(self.rows[:-1], self.rows[1:] - self.per_row)
        places, levels = (
            np.column_stack(pair).ravel()
            for pair in ((begins, self.rows[1:]), (setpoint[:-1], setpoint[1:]))
        )
        return np.interp(np.arange(self.steps), places, levels)

    def latest_rows(self) -> np.ndarray:
        """For each tick, the last row that is not after it."""
        return np.searchsorted(self.rows, np.arange(self.steps), side="right") - 1

    def at_rows(self, series: np.ndarray) -> np.ndarray:
        """Interpolate a series linearly from the controller's ticks to the log's rows."""
        return np.interp(self.rows, np.arange(self.steps), series)

    def means(self, drive: np.ndarray) -> np.ndarray:
        """Return the mean from each row to the next of a drive that is held from tick to tick."""
        first = np.floor(self.rows).astype(int)
        # Summing changes, and not the drive, leaves a drive that stands still exactly as it is.
        rows, jumps = self.latest_rows()[1:], np.diff(drive)
        ends, lengths = np.append(self.rows[1:], self.steps), np.diff(self.rows, append=self.steps)
        ticks = np.arange(1, self.steps)
        shares = np.where(ticks > self.rows[rows], (ends[rows] - ticks) / lengths[rows], 0.0)
        return drive[first] + np.bincount(rows, jumps * shares, len(first))
