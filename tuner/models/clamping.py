"""The actuator's limits, applied to a logged drive. Many sketches log it before their own clamp."""

from dataclasses import replace

import numpy as np

from firmware_bridge.messages import option
from plants.record import Record
from tuner.errors import InputError
from tuner.models.feedback import feedback_in
from tuner.models.limits import RIVAL_RMSE
from tuner.models.quick import quick_fit, shortened
from tuner.notices import Notice, note

Limits = tuple[float, float]

_ALL_BUT_ROUNDING = 0.98
"""A clamp that keeps this share of the drive's range cannot change a fit."""

_SAME_UNITS = 2 / 3
"""A clamp that keeps less of the range may be a change of units, such as 255 to 100."""

_LEAST_WITHIN = 0.05
"""The least share of rows in which a drive must lie between the limits, to work in that range."""

_DWELLING = 0.02
"""A drive that sits at its extreme in over this share of the rows was clamped there already."""

_CLEARLY_PREDICTS = 1.03
"""The factor by which one-step prediction errors must differ to tell two fits apart.

They differ far less than simulation errors do.
"""


def clamped(record: Record, limits: Limits | None) -> Record:
    """Return the record with each actuator's drive clamped to the limits, as the plant got it."""
    if limits is None or not _rows_beyond(record, limits):
        return record
    others = tuple(
        other._replace(values=other.values.clip(*limits)) if other.role == "input" else other
        for other in record.others
    )
    before = None if record.input_before is None else float(np.clip(record.input_before, *limits))
    return replace(record, input=record.input.clip(*limits), input_before=before, others=others)


def clamp_notes(records: list[Record], limits: Limits | None) -> list[Notice]:
    """Return a note for each record whose drive the limits clamp.

    Raise InputError if its response does not show that clamp.
    """
    notes = []
    for record in records:
        if limits is None or not (rows := _rows_beyond(record, limits)):
            continue
        drives, (low, high) = _drives(record), limits
        logged = f"In {record.source} the drive runs from {drives.min():g} to {drives.max():g}"
        if not _explains(record, limits):
            raise InputError(
                f"{logged}, and the response does not show it to be cut off at "
                f"{option('limits', (low, high))}. The limits are probably in other units than "
                "the log. Give the range that the actuator really had, in the units of "
                f"{record.labels[0]}. For a new cap on the drive, fit without {option('limits')}, "
                f"and tune on that model with {option('force', True)}."
            )
        text = (
            f"{logged}, beyond {option('limits', (low, high))}. The fit clamps it to them, as the "
            f"actuator did, in {rows:,} of the rows."
        )
        notes.append(note("clamped", text, rows=rows))
    return notes


def _drives(record: Record) -> np.ndarray:
    """Return the record's drives as an array, with a row for each actuator."""
    more = [other.values for other in record.others if other.role == "input"]
    return np.array([record.input, *more])


def _rows_beyond(record: Record, limits: Limits) -> int:
    if record.input_assumed:
        return 0
    drives = _drives(record)
    return int((drives != drives.clip(*limits)).any(axis=0).sum())


def _explains(record: Record, limits: Limits) -> bool:
    """Whether the output follows the clamped drive about as well as the logged one.

    A single step fits both alike, at any scale, so a cut must fit clearly better. A
    controller's own sum is excused from that: made from the output, it always seems to explain it.
    """
    drives = np.append(_drives(record), record.resting_input)
    share_kept = np.ptp(drives.clip(*limits)) / np.ptp(drives)
    cut, is_deep = clamped(record, limits), share_kept < _SAME_UNITS
    if not len(cut.moves):
        return False
    if share_kept > _ALL_BUT_ROUNDING:
        return True
    if is_deep and np.mean((drives > limits[0]) & (drives < limits[1])) < _LEAST_WITHIN:
        return False
    closed = feedback_in(record) is not None
    as_logged, as_cut = (quick_fit([shortened(each, closed)], closed) for each in (record, cut))
    clearly = _CLEARLY_PREDICTS if closed else RIVAL_RMSE
    if not closed or _saturates_beyond(drives, limits):
        return as_logged.error > clearly * as_cut.error
    return as_cut.error <= clearly * as_logged.error


def _saturates_beyond(drives: np.ndarray, limits: Limits) -> bool:
    """Whether the drive dwells at an extreme outside the limits, as one already clamped does."""
    beyond = (end for end in (drives.min(), drives.max()) if not limits[0] <= end <= limits[1])
    return any(np.mean(drives == end) > _DWELLING for end in beyond)
