"""A log as it was understood, and the model over it."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.messages import worded
from plants.machine import MECHANISMS
from plants.record import Record
from tuner.errors import InputError, LogError, NoDriveError
from tuner.logs import formats
from tuner.logs.file import LogFile
from tuner.logs.read import REBUILT, read_experiments
from tuner.logs.reading import Reading
from tuner.logs.sweep import Sweep
from tuner.logs.table import Table
from tuner.models.replay.controller import StatedLaw
from tuner.models.replay.drive import with_rebuilt_drive
from tuner.progress import Progress
from tuner.report import wording
from tuner.results.model import Model
from tuner.ui.asked import Asked
from tuner.ui.desk import Desk

BUCKETS = 700
MAX_RAW_COLUMNS = 40
_POLAR = "gain (dB)", "phase (°)"


class Curve(NamedTuple):
    """One plotted column of a log.

    `role` is "output", "setpoint" or "input"; "spare" for one that the model may use; or "column"
    where none could be told.
    """

    source: str
    label: str
    role: str
    time: np.ndarray
    values: np.ndarray


class Understood(NamedTuple):
    """How a log was read: its columns, curves and notes, or the error that stopped that.

    `roles` has the labels of the columns that were taken for each role. `raw` has every column
    of numbers, by row.
    """

    columns: list[str]
    roles: dict[str, list[str]]
    curves: list[Curve]
    notes: list[str]
    error: str | None
    across: str = "time (s)"
    lacks_drive: bool = False
    raw: Sequence[Curve] = ()


def log(desk: Desk, asked: Asked, _: Progress) -> dict[str, Any]:
    """Return the page's view of the whole log, whatever part of it is fitted.

    Only what is in view is sent in detail.
    """
    files = [each.content for each in desk.sources(asked) if isinstance(each.content, LogFile)]
    given = Reading.among(asked.fitting) | {"window": None}
    given["measures"] = MECHANISMS.get(asked.options.get("model", ""))
    law = StatedLaw(**StatedLaw.among(asked.fitting))
    reading = Reading(**given, rebuild=partial(with_rebuilt_drive, law) if law.has_gains else None)
    found = desk.readings.get((asked.logs, given, law.given), lambda: _understood(files, reading))
    has_more = len(found.raw) > len({each.label for each in found.curves}) and not found.error
    if asked.every_column and has_more:
        found = found._replace(curves=list(found.raw), across="row")
    view = asked.view if len({each.source for each in found.curves}) == 1 else None
    curves = [each._asdict() | thinned(each.time, each.values, view) for each in found.curves]
    is_thinned = any(len(each.time) > 2 * BUCKETS for each in found.curves)
    about = {"is_thinned": is_thinned, "is_model": not files, "has_more": has_more}
    return found._replace(raw=())._asdict() | {"curves": curves} | about


def model(desk: Desk, asked: Asked, progress: Progress) -> dict[str, Any]:
    found = desk.model(asked, progress)
    cause, *rest = re.split(r"(?<=\.) (?=[A-Z])", found.refusal or "", maxsplit=1)
    stretch = re.search(r"from ([\d.e+]+) to ([\d.e+]+) s\b", cause)
    refusal = {"cause": cause, "experiment": "".join(rest)}
    mood, headline = wording.model_headline(found)
    return {
        "mood": mood,
        "headline": headline,
        "refusal": found.refusal
        and refusal | {"stretch": stretch and [*map(float, stretch.groups())]},
        "warnings": [each for each in found.warnings if each != found.refusal],
        "notes": found.notes,
        "rows": wording.model_rows(found),
        "records": _by_frequency(found) if found.from_sweep else found.records,
        "input_range": found.input_range,
        "inputs": [link.input for row in found.links for link in row if link.plant],
    }


def _polar(response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 20 * np.log10(np.abs(response)), np.degrees(np.unwrap(np.angle(response)))


def _by_frequency(found: Model) -> list[dict[str, Any]]:
    """Return a model's Bode gain and phase, with its rivals' spread, laid out as records."""
    assert found.frequency_response
    hertz = np.array(found.frequency_response.frequency)
    plants = [stored.linear() for stored in (found.plant, *found.rivals)]
    both = np.array([_polar(np.array([*map(p.response, 2 * np.pi * hertz)])) for p in plants])
    return [
        {"source": "", "output_label": label, "time": hertz, "left_out": []}
        | {"model": rows[0], "low": rows.min(axis=0), "high": rows.max(axis=0)}
        for label, rows in zip(_POLAR, both.swapaxes(0, 1), strict=True)
    ]


def thinned(time: np.ndarray, values: np.ndarray, view: tuple[float, float] | None) -> dict:
    """Decimate a curve to each stretch's lowest and highest row, so that no spike is lost.

    The times in `view` get finer stretches.
    """
    rows = _extremes(values, 0, len(time))
    if view:
        first, last = np.searchsorted(time, view)
        rows = np.union1d(rows, _extremes(values, max(first - 1, 0), min(last + 1, len(time))))
    return {"time": time[rows], "values": values[rows]}


def _extremes(values: np.ndarray, first: int, last: int) -> np.ndarray:
    if last - first <= 2 * BUCKETS:
        return np.arange(first, last)
    width = -((first - last) // BUCKETS)
    stretches = np.pad(values[first:last], (0, (first - last) % width), "edge").reshape(-1, width)
    starts, is_known = first + width * np.arange(len(stretches)), np.isfinite(stretches)
    lowest = np.where(is_known, stretches, np.inf).argmin(axis=1)
    highest = np.where(is_known, stretches, -np.inf).argmax(axis=1)
    return np.unique([first, *(starts + lowest), *(starts + highest), last - 1])


def _understood(files: list[LogFile], reading: Reading) -> Understood:
    """Read the logs for display.

    Where the columns' roles cannot be told, they are shown by row, for the user to choose.
    """
    if not files:
        return Understood([], {}, [], [], None)
    try:
        read = formats.read(files[0], Reading(decimal=reading.decimal))
    except LogError:
        read = []
    columns = read.columns if isinstance(read, Table) else []
    labels = [column.label for column in columns]
    numeric = [c for c in columns if np.isfinite(c.values).any()]
    raw = [Curve("", c.label, "column", np.arange(len(c.values)), c.values) for c in numeric]
    raw = raw[:MAX_RAW_COLUMNS]
    try:
        found = [read_experiments(file, reading) for file in files]
    except (LogError, InputError) as error:
        lacks_drive = isinstance(error, NoDriveError) or reading.rebuild is not None
        return Understood(labels, {}, raw, [], str(error), "row", lacks_drive)
    if sweeps := [each for each in found if isinstance(each, Sweep)]:
        curves = [
            Curve("", label, "output", sweep.frequency / 2 / np.pi, values)
            for sweep in sweeps
            for label, values in zip(_POLAR, _polar(sweep.response), strict=True)
        ]
        return Understood([], {}, curves, [*map(worded, sweeps[0].notes)], None, "frequency (Hz)")
    experiments = [records for each in found if isinstance(each, list) for records in each]
    curves = [curve for records in experiments for curve in _curves(records)]
    first = experiments[0][0]
    clock = re.search(r"time is column (\d+)", " ".join(first.notes))
    roles = {"time": [c.label for c in columns if clock and c.number == int(clock[1])]}
    roles["output"] = [record.labels[1] for record in experiments[0]]
    for role in ("input", "disturbance"):
        roles[role] = [other.name for other in first.others if other.role == role]
    roles["input"].insert(0, first.labels[0])
    notes = [*map(worded, first.notes)]
    return Understood(
        labels, roles, curves, notes, None, lacks_drive=REBUILT in first.labels, raw=raw
    )


def _curves(records: list[Record]) -> list[Curve]:
    """Return the curves to plot of one experiment, whose records share inputs."""
    first = records[0]
    series = [
        *((each.labels[1], "output", each.output) for each in records),
        *((r.labels[1], "setpoint", r.setpoint) for r in records if r.setpoint is not None),
        (first.labels[0], "input", first.input),
        *((o.name, "spare" if o.role == "spare" else "input", o.values) for o in first.others),
    ]
    return [Curve(first.source, label, role, first.time, values) for label, role, values in series]
