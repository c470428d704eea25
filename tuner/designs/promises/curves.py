"""One move before, as promised and after, as responses to draw on one plot."""

import numpy as np

from tuner.designs.evaluation.evidence import ROWS, few
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.promises.after import AfterLog
from tuner.results.design import Design, Response
from tuner.results.measured import Measured, MeasuredMove

_SHOWN_SETTLINGS = 2.0
"""A move is drawn for this many times as long as the slowest of its versions takes to settle."""


def before_and_after(design: Design, outcome: AfterLog) -> list[Response]:
    """Return the logged move that is most like the design's, with its promise and its forerunner.

    The move from before is shifted and scaled onto the new one, and its label says if they differ.
    """
    log, earlier = outcome.measured, design.promise.before if design.promise else None
    if not (move := log.move_like(design.requirements.step)):
        return []
    forerunner = earlier and earlier.move_like(move.size)
    times = [each.settling_time or each.duration for each in (move, forerunner) if each]
    hunts = log.hunts or bool(earlier and earlier.hunts)
    span = np.inf if hunts else _SHOWN_SETTLINGS * max(times)
    record = outcome.replay.signals.record
    found = [
        _response("after", log, move, move, span, record.output, record.input),
        _response("promised", log, move, move, span, *outcome.replay.nominal),
    ]
    if earlier and forerunner:
        label = "before" if forerunner.is_like(move.size) else "before, scaled"
        series = map(np.array, (earlier.excerpt.reading, earlier.excerpt.drive))
        found.append(_response(label, earlier, forerunner, move, span, *series))
    return [each for each in found if each.time]


def _response(
    label: str,
    log: Measured,
    move: MeasuredMove,
    onto: MeasuredMove,
    span: float,
    reading: np.ndarray,
    drive: np.ndarray,
) -> Response:
    """Cut up to `span` seconds of a move out of series that have the rows of the log's excerpt."""
    since = np.array(log.excerpt.time[: len(reading)]) - move.time
    rows = np.flatnonzero((since > -log.excerpt.step / 2) & (since <= min(span, move.duration)))
    rows = rows[few(len(rows), 2 * ROWS)] if len(rows) else rows
    setpoint, measured = (
        onto.end + (each[rows] - move.end) * onto.size / move.size
        for each in (np.array(log.excerpt.setpoint), reading)
    )
    series = (each.round(9).tolist() for each in (since[rows], setpoint, measured, drive[rows]))
    return Response(Kind.SETPOINT.value, label, *series, kind=Kind.SETPOINT.value)  # type: ignore[misc]
