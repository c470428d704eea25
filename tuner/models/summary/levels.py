"""What ties a model to the output's own units: a rest, and the move that was logged."""

from itertools import pairwise

import numpy as np

from plants.linear import LinearPlant
from plants.record import Record

_FIRST_ROWS = 3
"""The rows whose median is taken as a log's first or last output, so that no spike sets it."""

_STILL, _LEAST_MOVE = 0.1, 0.05
"""Shares of the output's span: it rests within the first, and a move under the second is none."""

_LEAST_ROWS = 100
"""The fewest rows over which to average a rest. A mean over fewer is mostly noise."""

_STRAY = 0.02
"""The share of rows at either extreme that may be noise or overshoot, and not where it was sent."""

_RESTING, _MOSTLY = 0.02, 0.5
"""A setpoint rests below the first share of its top speed, and one of steps does so in at least
the second share of the rows."""

_ALIKE = 1.5
"""Steps whose sizes are within this factor are of one kind."""


def typical_step(record: Record) -> tuple[float, float] | None:
    """Return a typical step of the setpoint, as its start and end, or None if it makes no steps.

    Only those that go the way of the first count, as a heater cools less readily than it heats. It
    is the first that is like their median, weighted by size so that small trims count for little.
    """
    if record.setpoint is None or record.machine:
        return None
    speeds, outputs = np.abs(np.diff(record.setpoint)), record.output[record.kept]
    rests = np.append(speeds <= _RESTING * speeds.max(), True)
    if rests.mean() < _MOSTLY:
        return None
    # A filtered step is nearest to its level just before the next one starts.
    ends = np.flatnonzero(rests & ~np.append(rests[1:], False))
    levels = np.append(_start(record), record.setpoint[ends]).clip(outputs.min(), outputs.max())
    steps = [move for pair in pairwise(levels) if (move := _as_move(*pair, record))]
    if not steps:
        return None
    sizes = np.diff(steps).ravel()
    sizes = (sizes * np.sign(sizes[0])).clip(min=0)
    ranked = np.sort(sizes)
    median = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)]
    return steps[int(np.argmax((median <= _ALIKE * sizes) & (sizes <= _ALIKE * median)))]


def logged_move(record: Record) -> tuple[float, float] | None:
    """Return the move that a log made, as its start and end, or None if it went nowhere.

    It runs from the first output to the setpoint, or the output, that is furthest from that.
    """
    outputs, start = record.output[record.kept], _start(record)
    if record.machine and record.machine.setpoint is not None:
        aims = np.array([record.machine.setpoint])
    elif record.setpoint is not None:
        aims = record.setpoint.clip(outputs.min(), outputs.max())
    else:
        aims = np.quantile(outputs, [_STRAY, 1 - _STRAY])
    return _as_move(start, aims[np.abs(aims - start).argmax()], record)


def _start(record: Record) -> float:
    if record.machine and record.machine.start is not None:
        return record.machine.start
    outputs, still = record.output[record.kept], record.moves[0]
    rests = still > _FIRST_ROWS and np.ptp(outputs[:still]) < _STILL * record.output_span
    return float(np.median(outputs[: still if rests else _FIRST_ROWS]))


def _as_move(start: float, end: float, record: Record) -> tuple[float, float] | None:
    """Return two levels rounded to three digits of the log's span, or None if they lie close."""
    digits = 2 - int(np.floor(np.log10(record.output_span)))
    start, end = round(float(start), digits), round(float(end), digits)
    return (start, end) if abs(end - start) > _LEAST_MOVE * record.output_span else None


def rest_of(record: Record, plant: LinearPlant, first: float | None) -> tuple[float, float]:
    """Return a steady state: an input, and the output that it holds.

    `first` is the model's first output, if it starts at rest. Otherwise they are the means while
    the output moves, less the input that went into its net rise. Later the load may be another, and
    then the logged move would not follow from them.
    """
    if first is not None:
        return record.resting_input, first
    record, (num, den) = _while_it_moves(record), plant.polynomials
    outputs = record.output[record.kept]
    input = float(record.input[:-1] @ np.diff(record.time)) / record.duration
    speed, lag = (outputs[-1] - outputs[0]) / record.duration, plant.delay
    if plant.integrators == 1:
        input -= speed / plant.gain
    elif num[-1] and den[-1]:
        lag += sum(way * p[-2] / p[-1] for way, p in ((1, den), (-1, num)) if len(p) > 1)
    return float(input), float(outputs.mean() + lag * speed)


def _while_it_moves(record: Record) -> Record:
    """Cut a record at twice the time at which its output was last far from its final level."""
    time, output = record.time[record.kept], record.output[record.kept]
    far = np.abs(output - np.median(output[-_FIRST_ROWS:])) > _STILL * record.output_span
    end = record.time[0] + 2 * (time[far][-1] - record.time[0])
    return record.rows(slice(max(int(np.searchsorted(record.time, end)), _LEAST_ROWS)))
