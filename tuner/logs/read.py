"""Reads any log into records that are ready to fit, one for each output."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.messages import option
from plants.machine import MECHANISMS
from plants.record import OtherColumn, Record
from tuner.errors import LogError
from tuner.logs import formats, relay, wraps
from tuner.logs.behaviour import held, varies
from tuner.logs.clock import Timeline, timeline
from tuner.logs.file import LogFile, open_log
from tuner.logs.frames import table_of
from tuner.logs.names import named
from tuner.logs.reading import Reading
from tuner.logs.roles import Roles, find_roles
from tuner.logs.sweep import Sweep, sweep_in
from tuner.logs.table import Column, Table
from tuner.logs.tags import loop_in

MIN_SAMPLES = 10
MAX_MAGNITUDE = 1e30

REBUILT = "rebuilt drive"
"""The label of a drive that is not logged, but follows from the controller."""


def read_records(log: Any, reading: Reading) -> list[Record]:
    """Read a log's first experiment, as a record for each output in the order named.

    All the records have the same rows and inputs.
    """
    found = read_experiments(log, reading)
    if isinstance(found, Sweep):
        raise LogError(f"{found.source} is a frequency response. Give a log in time here.")
    return found[0]


def read_experiments(log: Any, reading: Reading) -> list[list[Record]] | Sweep:
    """Read a log as a list of records for each experiment in it, or as a frequency response."""
    if isinstance(log, str | os.PathLike):
        log = open_log(Path(log))
    if isinstance(log, LogFile):
        found, reading = formats.unpacked(log, reading)
    else:
        found = table_of(log)
        if hasattr(log, "inputs") and reading.input_before is None and not np.ptp(log.inputs):
            reading = reading.replace(input_before=0.0)  # A step response starts from 0.
    if isinstance(found, Table):
        if reading.heater is not None:
            raise LogError(
                f"{found.source} is not a printer's log, so {option('heater')} does not apply. "
                f"Name its columns with {option('input')} and {option('output')}."
            )
        if sweep := sweep_in(found, reading):
            return sweep
        reading = reading.completed(found.known)
        with _offering_mechanisms(found, reading):
            return _usable(
                [_from_table(found, reading.completed(loop_in(found, reading)))], reading
            )
    before = reading.input_before
    return _usable(
        [[r if before is None else replace(r, input_before=before)] for r in found], reading
    )


def _usable(experiments: list[list[Record]], reading: Reading) -> list[list[Record]]:
    """Cut the records to the user's window, and raise LogError if one then shows nothing."""
    if (window := reading.window) is None:
        return [[*map(_checked, records)] for records in experiments]
    cut = [[_windowed(record, *window) for record in records] for records in experiments]
    for record in (record for records in cut for record in records):
        if not (len(record.moves) and record.kept.any() and record.output_span):
            signal = record.labels[bool(len(record.moves))]
            raise LogError(
                f"From {window[0]:g} to {window[1]:g} s of {record.source}, {signal} never moves. "
                f"Choose another {option('window')}, with a step of the drive in it."
            )
    return [[*map(_checked, records)] for records in cut]


@contextmanager
def _offering_mechanisms(table: Table, reading: Reading) -> Iterator[None]:
    """Lead an error with the likeliest remedy, if the table has the columns of a robot's test."""
    try:
        yield
    except LogError as error:
        roles = "supply", "position", "speed"
        is_test = all(any(named(column, role) for column in table.columns) for role in roles)
        if reading.measures or not is_test or any(named(c, "setpoint") for c in table.columns):
            raise
        *some, last = (option("model", name) for name in MECHANISMS)
        raise LogError(
            f"{table.source} looks like a test of a robot's mechanism. If it is, say which: "
            f"{', '.join(some)} or {last}. Otherwise: {error}"
        ) from None


def _from_table(table: Table, reading: Reading) -> list[Record]:
    _require_samples(table.source, len(table.lines))
    for column in table.columns:  # Overflowed floats are sensor faults, and would overflow here.
        column.values[np.abs(column.values) > MAX_MAGNITUDE] = np.nan
    measured = [c for c in table.columns if reading.measures and named(c, reading.measures)]
    measured = [c for c in measured if not named(c, "setpoint", "controller")]
    if reading.output is None and len(measured) == 1:
        reading = reading.replace(output=measured[0].number)
    roles = find_roles(
        table,
        time=reading.time,
        input=reading.input,
        output=reading.output,
        disturbance=reading.disturbance,
        reference=reading.reference,
        timed=not reading.sample_time,
        may_lack_drive=reading.rebuild is not None,
    )
    if roles.time:
        times = timeline(table, roles.time, roles.outputs, reading.time_unit, reading.run)
    else:
        rows = np.arange(len(table.lines))
        times = Timeline(rows, rows * float(reading.sample_time or 0), [])
    _require_samples(table.source, len(np.unique(times.seconds)))
    drive = next(iter(roles.inputs), None)
    if drive and reading.input_step is not None:
        raise LogError(
            f"{table.source} logs its input, in {drive}, so {option('input_step')} does not "
            f"apply. For a step made before the first row, give {option('input_before')}."
        )

    before = reading.input_before
    if before is None and reading.measures and drive and not varies(drive):
        before = 0.0  # A mechanism's step test is logged from the step on.
    label = table.label_of
    shared = Record(
        time=times.seconds,
        input=np.zeros(len(times.rows)),
        output=np.zeros(len(times.rows)),
        lines=table.lines[times.rows],
        step=times.step(),
        input_before=before,
        others=(
            *(OtherColumn(label(c), _held(c, times.rows), "input") for c in roles.inputs[1:]),
            *(
                OtherColumn(label(c), _held(c, times.rows), "disturbance")
                for c in roles.disturbances
            ),
            *(OtherColumn(label(c), _held(c, times.rows), "spare") for c in roles.spares),
        ),
        source=table.source,
        notes=[_chosen(table.source, roles, reading), *roles.notes, *table.notes, *times.notes],
        warnings=list(table.warnings),
        machine=table.machine,
    )
    rebuild = reading.rebuild if not drive and roles.setpoints[0] else None
    if drive:
        shared = _driven(shared, drive, times.rows)
    elif not rebuild:
        shared = _assumed_step(shared, reading)
    records = []
    for output, setpoint in zip(roles.outputs, roles.setpoints, strict=True):
        targets = _held(setpoint, times.rows) if setpoint else None
        record = replace(
            shared,
            output=output.values[times.rows],
            setpoint=targets if targets is not None and np.isfinite(targets[0]) else None,
            labels=(label(drive) if drive else "input", label(output)),
            notes=list(shared.notes),
            warnings=list(shared.warnings),
        )
        records.append(_unwrapped(record.rows(np.isfinite(record.input)), reading.wrap))
    if rebuild:
        records = [_rebuilt(records[0], reading, rebuild)]
    return _with_relay_period(records, reading.relay_period)


def _rebuilt(record: Record, reading: Reading, rebuild: Callable[[Record], Record]) -> Record:
    """Reconstruct a closed loop's unlogged drive, by replaying its known controller.

    The record is cut to the user's window first, since other gains may have run outside it.
    """
    if reading.input_step is not None:
        raise LogError(
            f"{record.source} is of a closed loop, so {option('input_step')} does not apply."
        )
    if reading.window is not None:
        record = _windowed(record, *reading.window)
    _require_response(record)
    if record.setpoint is None:
        raise LogError(f"{record.source} has no setpoint values. Check {option('reference')}.")
    record = rebuild(replace(record, labels=(REBUILT, record.labels[1])))
    if len(record.moves) == 0:
        raise LogError(
            f"Under these gains the drive of {record.source} would stay at {record.input[0]:g} "
            f"throughout. Check the {option('limits')}, and the sign of the {option('current')} "
            "gains: they are negative where more drive lowers the reading."
        )
    return record


def _chosen(source: str, roles: Roles, reading: Reading) -> str:
    """Write the note that tells the user which column has which role."""
    parts = [f"time is {roles.time or f'{reading.sample_time:g} s a row'}"]
    parts += [] if roles.inputs else ["the input is not logged"]
    for role, columns in (
        ("input", roles.inputs),
        ("output", roles.outputs),
        ("setpoint", [column for column in roles.setpoints if column]),
        ("disturbance", roles.disturbances),
    ):
        if columns:
            verb = "s are" if len(columns) > 1 else " is"
            parts.append(f"the {role}{verb} {' and '.join(map(str, columns))}")
    note = f"{source}: {', '.join(parts)}."
    if roles.spares:
        note += f" The fit may also use {' and '.join(map(str, roles.spares))}."
    return note


def _held(column: Column, rows: np.ndarray) -> np.ndarray:
    """Return a column's values at these rows, where an empty cell keeps the value before it."""
    return np.sum([held(term.values[rows]) for term in column.terms], axis=0)


def _driven(record: Record, drive: Column, rows: np.ndarray) -> Record:
    """Give the record this column as its input.

    Until first logged, it is `input_before`, or NaN.
    """
    known = np.array([np.isfinite(term.values[rows]) for term in drive.terms])
    if not known.any(axis=1).all():
        raise LogError(f"{record.source} has no input values. Check {option('input')}.")
    if empty := np.count_nonzero(~known.all(axis=0)):
        record.notes.append(f"The input holds its value where it is empty: {empty:,} of the rows.")
    values, before = _held(drive, rows), record.input_before
    values[: known.argmax(axis=1).max()] = np.nan if before is None else before
    return replace(record, input=values)


def _unwrapped(record: Record, given: float | None) -> Record:
    span = wraps.evident_span(record.output) if given is None else given
    if not span or not record.kept.any():
        return record
    output = wraps.unwrapped(record.output, span)
    if not np.array_equal(output, record.output, equal_nan=True):
        note = f"The output ({record.labels[1]}) wraps round every {span:.10g}; that is undone."
        if given is None:
            note += f" {option('wrap', 0)} leaves it as logged."
        record.notes.append(note)
    setpoint = None if record.setpoint is None else wraps.matched(record.setpoint, output, span)
    return replace(record, output=output, setpoint=setpoint)


def _with_relay_period(records: list[Record], given: float | None) -> list[Record]:
    period = relay.evident_window(records[0]) if given is None else given
    if not period:
        return records
    note = f"The input is time-proportioned, over a window of {period:g} s."
    if given is None:
        note += f" {option('relay_period')} changes that."
    return [replace(r, relay_period=float(period), notes=[*r.notes, note]) for r in records]


def _assumed_step(record: Record, reading: Reading) -> Record:
    before, assumed = reading.input_before or 0.0, reading.input_step is None
    if assumed:
        record.warnings.append(
            "The log has no input column, so a unit step at its first row is assumed and the "
            "gain is only the size of the response. Give the real step with "
            f"{option('input_step')}."
        )
    level = np.full(len(record.time), before + (reading.input_step or 1.0))
    return replace(record, input=level, input_before=before, input_assumed=assumed)


def _windowed(record: Record, start: float, end: float) -> Record:
    inside = np.flatnonzero((record.time >= start) & (record.time <= end))
    part = f"{option('window')} of {record.source} (0 to {record.duration:g} s)"
    _require_samples(part, len(inside), "Choose a longer part.")
    first = inside[0]
    before = record.input_before if first == 0 else None
    if first in record.moves and first > 0:
        inside = np.append(first - 1, inside)  # The step that opens the window belongs in it.
    return replace(record.rows(inside), input_before=before)


def _require_response(record: Record) -> None:
    _require_samples(record.source, record.kept.sum())
    if record.output_span == 0:
        raise LogError(
            f"In {record.source} the output never moves ({record.labels[1]}). Check the sensor "
            f"and {option('output')}, or make a larger step."
        )


def _checked(record: Record) -> Record:
    """Reject a record whose output or inputs never move, and drop constant spare signals."""
    _require_response(record)
    if len(record.moves) == 0:
        raise LogError(
            f"In {record.source} the input stays at {record.input[0]:g}, which shows nothing of "
            "the plant. Log a step, or give the input before the first row with "
            f"{option('input_before')}. If the columns are mistaken, name them with "
            f"{option('input')} and {option('output')}."
        )
    given = [other for other in record.others if other.role != "spare"]
    for other in given:
        if not np.ptp(other.values) > 0:
            raise LogError(
                f"In {record.source} the {other.role} {other.name} never moves, which shows "
                f"nothing of its effect. Log a change in it, or leave it out of "
                f"{option(other.role)}."
            )
    spares = [other for other in record.others[len(given) :] if np.ptp(other.values) > 0]
    return replace(record, others=(*given, *spares))


def _require_samples(
    source: str, count: int, remedy: str = "Log for longer, or sample faster."
) -> None:
    if count < MIN_SAMPLES:
        raise LogError(
            f"{source} has {count} usable rows of numbers, and a fit needs {MIN_SAMPLES}. {remedy}"
        )
