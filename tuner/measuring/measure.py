"""From a closed-loop log to its figures, its symptoms, and an excerpt to keep."""

import math

import numpy as np
from msgspec.structs import replace

from tuner.measuring.noise import roughness
from tuner.measuring.stretches import Signals, Stretch, stretches
from tuner.measuring.symptoms import symptoms
from tuner.results.measured import Excerpt, Measured, MeasuredHold, MeasuredMove

MOST_ROWS = 4000
"""The most rows of an excerpt."""

_ROWS_TO_ARRIVE = 25
"""An excerpt keeps at least so many rows for a typical move's way to its setpoint."""

_DIGITS = 7
"""An excerpt's values keep this many digits of their series' span."""


def measure(signals: Signals, has_drive: bool = True) -> Measured:
    """Measure every move and hold of a log. Its drive was rebuilt from gains unless `has_drive`."""
    found = list(stretches(signals))
    return Measured(
        source=signals.record.source,
        moves=[move_of(each) for each in found if each.is_move],
        holds=[*map(_hold_of, found)],
        share_at_limits=float(np.mean(signals.limit_side() != 0)),
        symptoms=list(symptoms(found)),
        tolerance=signals.tolerance,
        excerpt=_excerpt(signals, found, has_drive),
    )


def signals_of(measured: Measured) -> Signals:
    """Return the rows that a measurement has kept, with its tolerance."""
    kept = measured.excerpt
    return Signals(kept.record, kept.noise, kept.resolution, kept.limits, measured.tolerance)


def within(measured: Measured, tolerance: float | None) -> Measured:
    """Return the measurement under another tolerance. It then covers only its excerpt."""
    if tolerance == measured.tolerance:
        return measured
    measured = replace(measured, tolerance=tolerance)
    found = list(stretches(signals_of(measured)))
    moves = [move_of(each) for each in found if each.is_move]
    return replace(measured, moves=moves, holds=[*map(_hold_of, found)])


def move_of(stretch: Stretch) -> MeasuredMove:
    record, figures = stretch.signals.record, stretch.figures(stretch.error)
    return MeasuredMove(
        time=float(record.time[stretch.first]),
        duration=float(stretch.time[-1]),
        start=stretch.start,
        end=stretch.setpoint,
        is_step=stretch.held == stretch.first,
        band=stretch.band,
        overshoot_percent=figures["overshoot_percent"] or 0.0,
        settling_time=figures["settling_time"],
        time_at_limits=float(np.diff(stretch.time) @ (stretch.limit_side[:-1] != 0)),
    )


def _hold_of(stretch: Stretch) -> MeasuredHold:
    time, late = stretch.signals.record.time, stretch.error[stretch.late]
    return MeasuredHold(
        time=float(time[stretch.held]),
        duration=float(time[stretch.end - 1] - time[stretch.held]),
        setpoint=stretch.setpoint,
        offset=float(late.mean()),
        swing=float(np.ptp(late)),
        drive_noise=roughness(stretch.drive[stretch.late]),
    )


def _excerpt(signals: Signals, found: list[Stretch], has_drive: bool) -> Excerpt:
    """Keep every so many rows of a long log, from a little before its first move."""
    record, moves = signals.record, [each for each in found if each.is_move]
    stride = math.ceil(len(record.time) / MOST_ROWS)
    if arrivals := [each.arrival for each in moves if each.arrival]:
        stride = min(stride, max(int(np.median(arrivals)) // _ROWS_TO_ARRIVE, 1))
    moved = moves[0].first if moves else 0
    first = moved - stride * min(moved // stride, MOST_ROWS // 10)
    if len(record.time) <= MOST_ROWS:
        first = 0
    rows = slice(first, first + stride * MOST_ROWS, stride)
    return Excerpt(
        time=_rounded(record.time[rows]),
        setpoint=_rounded(signals.setpoint[rows]),
        reading=_rounded(record.output[rows]),
        drive=_rounded(record.input[rows]),
        step=stride * record.step,
        noise=signals.noise,
        resolution=signals.resolution,
        limits=signals.limits,
        has_drive=has_drive,
    )


def _rounded(series: np.ndarray) -> list[float]:
    """Return a series without the digits that only make its file longer."""
    span = np.ptp(series) or abs(series[0]) or 1.0
    decimals = _DIGITS - math.ceil(math.log10(span))
    return [round(value, decimals) for value in series.tolist()]
