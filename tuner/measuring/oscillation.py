"""Whether a reading swings about its setpoint as a loop does, and not as noise or a load does.

A loop's swings follow each other at one pace and at a like size. Those of a wandering load do not.
"""

from typing import NamedTuple

import numpy as np

from tuner.measuring.stretches import NEGLIGIBLE, Stretch

_IN_SENSOR_STEPS = 1.5
"""A swing must reach this many of the sensor's steps. Every loop hops between two readings."""

_OF_TOLERANCE = 0.5
"""The share of a stated tolerance within which a swing harms nothing."""

_LIKE_PACE = 2.0
"""Successive half cycles of one oscillation differ in length by less than this factor."""

_LIKE_SIZE = 2.0
"""They differ in size by less than this factor. Quarter-amplitude damping loses just this much."""

_LASTING, _UNDAMPED = 0.5, 0.8
"""An oscillation lasts if it fills the first share of its hold, and keeps the second in size."""


class Oscillation(NamedTuple):
    """A run of like half cycles in one hold. `rows` count within the stretch.

    `swing` is from peak to peak, and `period` in seconds. It `lasts` if it does not die down, and
    `follows_move` if it begins with the move's overshoot.
    """

    rows: slice
    half_cycles: int
    swing: float
    period: float
    lasts: bool
    follows_move: bool


def oscillation_in(stretch: Stretch) -> Oscillation | None:
    """Return the longest run of like half cycles after the reading has arrived, if there is one."""
    signals, begin = stretch.signals, stretch.arrival if stretch.is_move else 0
    if begin is None:
        return None
    begin = max(begin, stretch.held - stretch.first)
    error = stretch.error[begin:] - np.mean(stretch.error[stretch.late])
    least = max(
        stretch.blur,
        _IN_SENSOR_STEPS * signals.resolution,
        _OF_TOLERANCE * (signals.tolerance or 0.0),
        NEGLIGIBLE * signals.record.output_span,
    )
    # A half cycle begins where the error first passes that size on the other side.
    far = np.flatnonzero(np.abs(error) > least)
    firsts = far[np.flatnonzero(np.diff(np.sign(error[far]), prepend=0))]
    if stretch.is_move and len(firsts) and error[firsts[0]] * stretch.size < 0:
        firsts = firsts[1:]  # That is still the approach.
    if len(firsts) < 3:
        return None
    peaks = np.maximum.reduceat(np.abs(error), firsts)
    lengths = np.diff(firsts)
    # The hold's end cuts the last half cycle short, so only too long a one breaks the run.
    lengths = np.append(lengths, max(far[-1] - firsts[-1], lengths[-1]))
    alike = _are_alike(peaks, _LIKE_SIZE) & _are_alike(lengths, _LIKE_PACE)
    breaks = np.flatnonzero(~np.concatenate([[False], alike, [False]]))
    longest = np.diff(breaks).argmax()
    first, last = breaks[longest], breaks[longest + 1] - 1
    if last - first < 2:
        return None
    rows = slice(begin + firsts[first], begin + min(firsts[last] + lengths[last], len(error)))
    fills = rows.stop - rows.start >= _LASTING * len(error)
    earlier, later = (peaks[each : each + 2].sum() for each in (first, last - 1))
    return Oscillation(
        rows,
        half_cycles=int(last - first + 1),
        swing=2 * float(np.median(peaks[first : last + 1])),
        period=2 * float(np.median(lengths[first:last])) * signals.record.step,
        lasts=bool(fills and later >= _UNDAMPED * earlier),
        follows_move=stretch.is_move and first <= 1,
    )


def _are_alike(sizes: np.ndarray, factor: float) -> np.ndarray:
    """For each size but the last, whether the next is within this factor of it."""
    return np.maximum(sizes[1:], sizes[:-1]) < factor * np.minimum(sizes[1:], sizes[:-1])
