"""The profile of ramps and holds that a log's setpoint follows, if it follows one.

The setpoint is cut at its holds, and the rest into the longest pieces of constant acceleration: a
sliding-window segmentation (Keogh et al. 2004, "Segmenting time series").
"""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from plants.record import Record
from tuner.results.requirements import Profile

_MOST_PIECES = 100
"""The pieces that are kept. A longer programme repeats itself, and its start stands for it."""

_HOLD = 4
"""A value is held if it lasts this many times as long as the values of a ramp beside it."""

_CLOSE, _ROUGHNESSES = 1e-3, 4.0
"""A piece may miss the setpoint by this share of its span, and by so many times its roughness,
which comes of rounding and of the clock's jitter."""

_LEAST_VALUES = 10
"""The fewest values in a ramp. Fewer are a staircase."""

_EVEN = 0.04
"""The share by which a ramp's speed may differ between its thirds. That of a sine or of a filtered
step is so even for only a small part of its way."""

_FOLLOWED = 0.5
"""The share of a ramp's rise that the output makes meanwhile. A quicker one acts as a step."""

_RAMPED = 0.45
"""The least share of a profile's travel that is in ramps. A trapezoid of velocity that speeds up,
cruises and brakes for equal times makes half of its way at an even speed."""

_JUMPED = 0.7
"""The most of a log's travel that is in jumps. Switching a kiln on and off may make two thirds."""


class _Piece(NamedTuple):
    """The setpoint between two rows, with its constant acceleration."""

    first: int
    last: int
    acceleration: float
    is_ramp: bool


def logged_profile(record: Record) -> Profile | None:
    """Return the ramps and holds of a record's setpoint, or None if it is not made of those.

    A firmware's own log has a move instead. Jumps before the first ramp and after the last are left
    out, as they only switch the machine on and off.
    """
    if record.setpoint is None or record.machine or not np.ptp(record.setpoint) > 0:
        return None
    pieces = list(islice(_pieces(record), _MOST_PIECES))
    rows = np.array([pieces[0].first, *(piece.last for piece in pieces)])
    travel, ramps = np.abs(np.diff(record.setpoint[rows])), np.array([p.is_ramp for p in pieces])
    jumps = (np.diff(rows) == 1) & (travel > np.ptp(record.setpoint) / _LEAST_VALUES)
    if (
        not ramps.any()
        or travel[jumps].sum() > _JUMPED * travel.sum()
        or travel[ramps].sum() < _RAMPED * travel[~jumps].sum()
        or _turns(record.setpoint[: rows[-1] + 1]) > len(pieces)  # It is noisy.
    ):
        return None
    ramped, jumped = np.flatnonzero(ramps), np.flatnonzero(jumps)
    first = jumped[jumped < ramped[0]].max(initial=-1) + 1
    last = jumped[jumped > ramped[-1]].min(initial=len(pieces))
    rows, bends = rows[first : last + 1], [piece.acceleration for piece in pieces[first:last]]
    return Profile(
        time=(record.time[rows] - record.time[rows[0]]).tolist(),
        setpoint=record.setpoint[rows].tolist(),
        acceleration=[*bends, 0.0] if any(bends) else [],
    )


def _turns(values: np.ndarray) -> int:
    changes = np.diff(values)
    return int(np.count_nonzero(np.diff(np.sign(changes[changes != 0]))))


def _pieces(record: Record) -> Iterator[_Piece]:
    """Yield the setpoint's holds, and the pieces of each stretch between them, in order."""
    assert record.setpoint is not None
    changes = np.flatnonzero(np.diff(record.setpoint, prepend=np.nan))
    lengths = np.diff(changes, append=len(record.time))
    # A rounded ramp keeps each value for a while too, but so do both of its neighbours.
    beside = np.minimum(np.append(lengths[1:], np.inf), np.append(np.inf, lengths[:-1]))
    is_tall = np.abs(np.diff(record.setpoint[changes])) > np.ptp(record.setpoint) / _LEAST_VALUES
    by_jump = np.append(is_tall, False) | np.append(False, is_tall)
    held = lengths >= _HOLD * np.where(by_jump, 1, beside)
    holds = [*zip(changes[held], (changes + lengths - 1)[held], strict=True)]
    end = len(record.time) - 1
    for (_, left), (first, last) in pairwise([(0, 0), *holds, (end, end)]):
        between = changes[np.searchsorted(changes, left) : np.searchsorted(changes, first)]
        yield from _moving_pieces(record, np.union1d(between, [left, first]))
        if last > first:
            yield _Piece(first, last, 0.0, False)


def _moving_pieces(record: Record, rows: np.ndarray) -> Iterator[_Piece]:
    """Yield the longest pieces that fit the setpoint at these rows, where it takes a new value."""
    assert record.setpoint is not None
    time, values = record.time[rows], record.setpoint[rows]
    slack = _CLOSE * np.ptp(record.setpoint) + _ROUGHNESSES * _roughness(time, values)
    first = 0
    while first < len(rows) - 1:
        last, beyond = first + 1, len(rows)
        while beyond - last > 1:  # The piece doubles until it misses, and is then bisected.
            trial = min(2 * last - first, (last + beyond) // 2)
            _, miss = _parabola(time[first : trial + 1], values[first : trial + 1])
            last, beyond = (trial, beyond) if miss <= slack else (last, trial)
        part = slice(first, last + 1)
        is_ramp = _is_ramp(record, rows[part])
        bend = 0.0 if is_ramp else _parabola(time[part], values[part])[0]
        yield _Piece(rows[first], rows[last], bend, is_ramp)
        first = last


def _roughness(time: np.ndarray, values: np.ndarray) -> float:
    """Return how far a value strays from the line between its neighbours, at the upper quartile."""
    if len(time) < _LEAST_VALUES:
        return 0.0
    shares = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
    strays = values[1:-1] - values[:-2] - shares * (values[2:] - values[:-2])
    return float(np.quantile(np.abs(strays), 0.75))


def _parabola(time: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """Return the acceleration of the best parabola between the end points, and its largest miss."""
    off = values - np.interp(time, time[[0, -1]], values[[0, -1]])
    if len(time) < _HOLD:  # Any three points lie on a parabola.
        return 0.0, float(np.abs(off).max())
    bow = (time - time[0]) * (time - time[-1]) / 2
    acceleration = float(bow @ off / (bow @ bow))
    return acceleration, float(np.abs(off - acceleration * bow).max())


def _is_ramp(record: Record, rows: np.ndarray) -> bool:
    """Whether the setpoint moves at an even speed through these rows, and the output follows."""
    assert record.setpoint is not None
    time, values = record.time[rows], record.setpoint[rows]
    if len(rows) < _LEAST_VALUES or not (rise := values[-1] - values[0]):
        return False
    thirds = np.linspace(time[0], time[-1], 4)
    speeds = 3 * np.diff(np.interp(thirds, time, values)) / rise
    before, after = np.interp(time[[0, -1]], record.time[record.kept], record.output[record.kept])
    return bool(np.ptp(speeds) <= _EVEN and (after - before) / rise >= _FOLLOWED)
