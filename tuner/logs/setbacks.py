"""Detects a clock that is set back in the middle of a log, while the experiment runs on."""

import numpy as np

_NEARBY = 20  # Rows on each side that show whether the clock stays back.
_MAX_TRIED = 200


def setbacks(ticks: np.ndarray, pace: float, outputs: list[np.ndarray]) -> dict[int, float]:
    """Find where the clock was set back.

    Map the first row after each place to the ticks lost there.
    """
    changes = np.diff(ticks)
    back = np.flatnonzero(changes < 0)
    if len(back) == 0 or len(ticks) < 10:
        return {}
    lag = min(_NEARBY, len(ticks) // 5)
    rate = float(np.median(ticks[lag:] - ticks[:-lag])) / lag  # Under `pace`, if rows share stamps.
    rows = np.sort(back[np.argsort(changes[back])[:_MAX_TRIED]]) + 1
    return {
        int(row): float(pace * (rate > pace / 2) - changes[row - 1])
        for row in rows
        if _lasts(ticks, row, rate)
        and not _restarts(ticks, row, pace)
        and not _fills_a_hole(ticks, row, pace)
        and all(_runs_on(output, row) and not _repeats(output, ticks, row) for output in outputs)
    }


def _lasts(ticks: np.ndarray, row: int, rate: float) -> bool:
    """Return whether the clock stays behind after this row, unlike after rows out of order."""
    near = np.arange(max(row - _NEARBY, 0), min(row + _NEARBY, len(ticks)))
    before, after = np.split(ticks[near] - rate * near, [row - near[0]])
    jump, shift = before[-1] - after[0], np.median(before) - np.median(after)
    jitter = max(np.median(np.abs(side - np.median(side))) for side in (before, after))
    return min(len(before), len(after)) >= 5 and abs(shift - jump) < 0.35 * jump > 2 * jitter


def _restarts(ticks: np.ndarray, row: int, pace: float) -> bool:
    """Return whether the clock jumps back to near zero, or to near where the log began."""
    first, old, new = ticks[0], ticks[row - 1], ticks[row]
    return bool(-pace < new < old / 4 or abs(new - first) <= 0.1 * (old - first))


def _fills_a_hole(ticks: np.ndarray, row: int, pace: float) -> bool:
    """Return whether this row arrived late, and belongs in an earlier gap of the log."""
    past = ticks[:row]
    earlier, later = past[past <= ticks[row]], past[past > ticks[row]]
    return len(earlier) > 0 and later.min() - earlier.max() > 5 * pace


def _runs_on(output: np.ndarray, row: int) -> bool:
    """Return whether the output is continuous across this row."""
    known = np.flatnonzero(np.isfinite(output))
    at = int(np.searchsorted(known, row))
    if at in (0, len(known)):
        return False
    first = max(at - _NEARBY, 0)
    steps = np.abs(np.diff(output[known[first : at + _NEARBY]]))
    usual = np.delete(steps, at - first - 1).max(initial=0)
    return bool(steps[at - first - 1] <= 3 * usual + 0.01 * np.ptp(output[known]))


def _repeats(output: np.ndarray, ticks: np.ndarray, row: int) -> bool:
    """Return whether the rows from this one on are copies of earlier rows that were sent twice."""
    same = np.flatnonzero(ticks[:row] == ticks[row])
    if len(same) == 0:
        return False
    once = output[same[-1] : row]
    return np.ptp(once) > 0 and np.array_equal(once, output[row : row + len(once)])
