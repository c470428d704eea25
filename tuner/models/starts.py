"""Whether a record starts at rest.

A start in motion has a transient of its own, which can mimic the response to a single step and
leave the gain to fit the crumbs. So it needs evidence from before the input first moves.
"""

from enum import IntFlag

import numpy as np
import scipy.special

from plants.record import Record

_QUIET_ROWS = 5
"""Fewer rows before the first move cannot show that the plant was at rest."""

_MANY_SWINGS, _BUSY = 5, 0.3
"""An input is busy if it crosses its mean so often, or changes in this share of the rows."""

_FAR, _STIRRED, _LEAST_TREND = 0.3, 0.1, 0.002
"""As shares of a signal's span: far from the setpoint, clearly moved, and a trend that matters."""

_SURE = 0.9995
"""The confidence with which a trend must stand out from the noise."""


class Start(IntFlag):
    """Which initial conditions are fitted: the input before the first row, the state, or both."""

    REST = 0
    ANY_INPUT = 1
    ANY_STATE = 2
    ANY_PAST = 3


def rest_of(record: Record, closed: bool) -> Start:
    """Return the start of a record that begins at rest.

    A loop that is switched on at the first row rested under some other input, which is then fitted.
    """
    return Start.ANY_INPUT if closed and is_switched_on(record) else Start.REST


def is_switched_on(record: Record) -> bool:
    """Whether a closed loop's log begins far from a standing setpoint, with the input not given."""
    output, setpoint = record.output[record.kept], record.setpoint
    if (
        setpoint is None
        or record.input_before is not None
        or np.ptp(setpoint[: len(setpoint) // 3])
    ):
        return False
    return bool(abs(setpoint[0] - output[0]) > _FAR * np.ptp(output))


def start_of(record: Record, asked: str, closed: bool) -> Start:
    """Return the most initial conditions that a fit of this record may free, given `start`."""
    if asked == "rest" or record.input_before is not None:
        return rest_of(record, closed)
    if asked == "auto" and not may_be_moving(record):
        return rest_of(record, closed)
    return Start.ANY_PAST if is_busy(record) else Start.ANY_STATE


def may_be_moving(record: Record) -> bool:
    if record.input_before is not None:
        return False
    stirred = np.argmax(np.abs(record.input - record.input[0]) > _STIRRED * np.ptp(record.input))
    lead = record.kept & (np.arange(len(record.time)) <= stirred)
    time, output = record.time[lead], record.output[lead]
    restless = record.moves[0] < _QUIET_ROWS and swings_often(record)
    if len(time) < _QUIET_ROWS or np.ptp(time) == 0 or restless:
        return True  # Too few rows to show that it is not.
    time, output = time - time.mean(), output - output.mean()
    trend = time * (time @ output) / (time @ time)
    spread = np.sqrt(((output - trend) ** 2).sum() / (len(time) - 2))
    clear = np.linalg.norm(trend) > scipy.special.stdtrit(len(time) - 2, _SURE) * spread
    curved = np.ptp(output) > _STIRRED * record.output_span and is_busy(record)
    return bool(curved or (clear and np.ptp(trend) > _LEAST_TREND * record.output_span))


def is_busy(record: Record) -> bool:
    """Return whether the input moves so often that no transient could pass for a response."""
    both_ways = np.ptp(np.sign(np.diff(record.input))) == 2
    return swings_often(record) or bool(both_ways and len(record.moves) > _BUSY * len(record.time))


def swings_often(record: Record) -> bool:
    offsets = record.input - record.input.mean()
    sides = np.sign(offsets[np.abs(offsets) > offsets.std() / 2])
    return bool(np.count_nonzero(np.diff(sides)) >= _MANY_SWINGS)
