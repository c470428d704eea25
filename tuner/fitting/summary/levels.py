"""What ties a model to the output's own units: a rest, and the move that was logged."""

import numpy as np

from plants.linear import LinearPlant
from plants.logs.record import Record

_FIRST_ROWS = 3
"""Their median is the start, which one spike then cannot set."""

_STILL, _LEAST_MOVE = 0.1, 0.05
"""As shares of the output's span. Within the first it rests; under the second it went nowhere."""

_STRAY = 0.02
"""The share of rows at either extreme that may be noise or overshoot, and not where it was sent."""


def logged_move(record: Record) -> tuple[float, float] | None:
    """From the first output to the setpoint, or the output, that is furthest from it."""
    outputs = record.output[record.kept]
    start, still = float(np.median(outputs[:_FIRST_ROWS])), record.moves[0]
    if still > _FIRST_ROWS and np.ptp(outputs[:still]) < _STILL * record.output_span:
        start = float(np.median(outputs[:still]))
    if record.machine and record.machine.start is not None:
        start = record.machine.start
    if record.machine and record.machine.setpoint is not None:
        aims = np.array([record.machine.setpoint])
    elif record.setpoint is not None:
        aims = record.setpoint.clip(outputs.min(), outputs.max())
    else:
        aims = np.quantile(outputs, [_STRAY, 1 - _STRAY])
    end = float(aims[np.abs(aims - start).argmax()])
    digits = 2 - int(np.floor(np.log10(record.output_span)))
    start, end = round(start, digits), round(end, digits)
    return (start, end) if abs(end - start) > _LEAST_MOVE * record.output_span else None


def rest_of(record: Record, plant: LinearPlant, first: float | None) -> tuple[float, float]:
    """An input and the output that it holds. `first` is the model's, if it starts at rest.

    Otherwise they are the means, with the output's caught up on what its lags still owe.
    """
    if first is not None:
        return record.resting_input, first
    outputs, (num, den) = record.output[record.kept], plant.polynomials
    input = float(record.input[:-1] @ np.diff(record.time)) / record.duration
    lag = plant.delay
    if num[-1] and den[-1]:
        lag += sum(way * p[-2] / p[-1] for way, p in ((1, den), (-1, num)) if len(p) > 1)
    return input, float(outputs.mean() + lag * (outputs[-1] - outputs[0]) / record.duration)
