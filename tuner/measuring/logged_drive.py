"""How well a control law, run on the logged reading, gives the logged drive."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains, Pid
from tuner.loop.playback import play
from tuner.measuring.stretches import Signals, stretches
from tuner.measuring.ticks import Ticks

_BLOCKS_TO_ARRIVE = 6
"""The drive is averaged over blocks, so many to a move's way to its setpoint.

That keeps what steers the machine. It drops the noise, which a log slower than its loop has lost.
"""

_LEAST_BLOCKS = 10
"""Fewer blocks than this could be matched by any three gains."""

_JUMP = 0.05
"""A setpoint jumps if it changes by this share of its span in one row."""

_JITTER = 0.05
"""A row that is this share of a period before a tick shows that tick, for its clock's rounding."""

_PID = Pid()
_PID = _PID.having(recording=_PID.recording)


class LoggedDrive:
    """A log's drive, as far as it shows the controller's gains.

    Each stretch between the limits has an unknown offset, which depends on the anti-windup. The
    rows at a limit count only where the drive does little else, and then the anti-windup must be
    right too. The rows at a jump of the setpoint depend on the instant of that jump.
    """

    def __init__(self, signals: Signals) -> None:
        self.record, setpoint = signals.record, signals.setpoint
        self._is_free = signals.limit_side() == 0
        jumps = np.abs(np.diff(setpoint, prepend=setpoint[0])) > _JUMP * np.ptp(setpoint)
        arrivals = [each.arrival for each in stretches(signals) if each.is_move and each.arrival]
        length = max(int(np.median(arrivals or [0])) // _BLOCKS_TO_ARRIVE, 1)
        for counts in (self._is_free, np.ones(len(setpoint), bool)):
            self._rows = np.flatnonzero(counts & ~binary_dilation(jumps))
            runs = np.cumsum(~counts)[self._rows]
            begins = np.diff(runs, prepend=-1) + np.diff(self._rows // length, prepend=-1) > 0
            self._blocks = np.cumsum(begins) - 1
            self._runs = np.unique(runs[begins], return_inverse=True)[1]
            self._counts = np.bincount(self._blocks)
            self._logged = self._shape(self.record.input)
            if self.shows_gains:
                break

    @property
    def shows_gains(self) -> bool:
        """Whether the drive moves for long enough to tell one controller from another."""
        free_blocks = len(self._counts) - len(np.unique(self._runs))
        return free_blocks >= _LEAST_BLOCKS and bool(self._logged.any())

    @property
    def update_period(self) -> float:
        """The seconds between the drive's changes where they come closest: a row, or the period."""
        waits = np.diff(self.record.time[self.record.moves])
        return float(np.quantile(waits, 0.25, method="lower")) if len(waits) else self.record.step

    def miss(self, drive: np.ndarray) -> float:
        """Return the RMS by which a drive misses the logged one, as a share of the logged one's."""
        misses = (self._shape(each) - self._logged for each in _now_and_late(drive))
        least = np.nan_to_num([np.linalg.norm(each) for each in misses], nan=np.inf).min()
        return float(least / np.linalg.norm(self._logged))

    def under(self, law: ControlLaw, values: Floats, period: float) -> np.ndarray:
        """Return the drive that a law would have logged, had it run every `period` seconds."""
        # A loop that is slower than its log ran at the rows in which the drive changes.
        held = max(round(period / self.record.step), 1)
        skipped = int(self.record.moves[0]) % held if len(self.record.moves) else 0
        record = self.record.rows(slice(skipped, None))
        assert record.setpoint is not None
        ticks = Ticks.of(record, period)
        setpoint, reading = ticks.changing(record.setpoint), ticks.joined(record.output)
        law, start = law.having(period=ticks.period), float(np.clip(0.0, law.low, law.high))
        if self._is_free[skipped]:  # Else the loop has just been switched on.
            first = play(law, values, start, setpoint[:2], reading[:2]).output[0]
            start += record.input[0] - first
        sent = play(law, values, start, setpoint, reading).output
        return np.pad(sent[np.floor(ticks.rows + _JITTER).astype(int)], (skipped, 0), "edge")

    def pid_terms(self, filter_time: float, period: float) -> np.ndarray:
        """Return the drive under a unit gain on each of: the setpoint, the reading, I and D."""
        assert self.record.setpoint is not None
        integral, derivative = (
            self.under(_PID.at(period), Gains(0.0, ki, kd, filter_time, 1.0, period), period)
            for ki, kd in ((1.0, 0.0), (0.0, 1.0))
        )
        return np.array([self.record.setpoint, -self.record.output, integral, derivative])

    def best_weights(self, drives: Sequence[np.ndarray]) -> np.ndarray:
        """Return the weights whose sum of these drives comes closest to the logged one."""
        found = []
        for version in _now_and_late(np.array(drives)):
            columns = np.transpose([self._shape(each) for each in version])
            sizes = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
            found.append(np.linalg.lstsq(columns / sizes, self._logged)[0] / sizes)
        return min(found, key=lambda weights: self.miss(weights @ np.array(drives)))

    def _shape(self, drive: np.ndarray) -> np.ndarray:
        """Return a drive's block means less each free stretch's own, weighted by their rows."""
        sums = np.bincount(self._blocks, drive[self._rows])
        offsets = np.bincount(self._runs, sums) / np.bincount(self._runs, self._counts)
        return (sums / self._counts - offsets[self._runs]) * np.sqrt(self._counts)


def _now_and_late(drive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a drive as it is, and a row late, as in a firmware that logs before it updates."""
    return drive, np.concatenate([drive[..., :1], drive[..., :-1]], axis=-1)
