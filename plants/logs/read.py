"""From any log to a record."""

import math
import numbers
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from plants.errors import LogError
from plants.logs.clock import Timeline, timeline
from plants.logs.delimited import read_table
from plants.logs.frames import table_of
from plants.logs.record import Record
from plants.logs.roles import Choice, find_roles

MIN_SAMPLES = 10
MAX_MAGNITUDE = 1e30


@dataclass(frozen=True)
class Reading:
    """What the user says about a log. None leaves it to the file."""

    time: Choice = None
    input: Choice = None
    output: Choice = None
    time_unit: str | float | None = None
    sample_time: float | None = None
    input_before: float | None = None
    input_step: float | None = None
    decimal: str | None = None
    run: int | None = None
    window: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("sample_time", "input_before", "input_step"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
                raise LogError(f"--{name.replace('_', '-')} is {value}. Give a finite number.")
        if self.sample_time is not None and (self.sample_time <= 0 or self.time is not None):
            raise LogError(
                "Give --sample-time a positive number of seconds, and no --time with it."
            )
        if self.input_step == 0:
            raise LogError("--input-step is 0. Give the size of the step that was made.")
        if self.decimal not in (None, "comma", "point"):
            raise LogError(f"--decimal is {self.decimal!r}. Give comma or point.")
        if self.window is not None and not (
            np.shape(self.window) == (2,) and self.window[0] < self.window[1]
        ):
            raise LogError(
                f"--window is {self.window}. Give a start, then a later end, in seconds."
            )


def read_record(log: Any, reading: Reading) -> Record:
    if isinstance(log, str | os.PathLike):
        table = read_table(Path(log), {"comma": ",", "point": ".", None: None}[reading.decimal])
    else:
        table = table_of(log)
        if hasattr(log, "inputs") and reading.input_before is None and not np.ptp(log.inputs):
            reading = replace(reading, input_before=0.0)  # A step response starts from 0.
    _require_samples(table.source, len(table.lines))
    for column in table.columns:  # Overflowed floats are sensor faults, and would overflow here.
        column.values[np.abs(column.values) > MAX_MAGNITUDE] = np.nan
    roles = find_roles(table, reading.time, reading.input, reading.output, not reading.sample_time)
    if roles.time:
        times = timeline(table, roles.time, reading.time_unit, reading.run)
    else:
        rows = np.arange(len(table.lines))
        times = Timeline(rows, rows * float(reading.sample_time or 0), [], [])
    _require_samples(table.source, len(np.unique(times.seconds)))

    chosen = (
        f"{table.source}: time is {roles.time or f'{reading.sample_time:g} s a row'}, "
        f"the input is {roles.input or 'not logged'}, the output is {roles.output}."
    )
    record = Record(
        time=times.seconds,
        input=roles.input.values[times.rows] if roles.input else np.zeros(len(times.rows)),
        output=roles.output.values[times.rows],
        lines=table.lines[times.rows],
        step=times.step(),
        input_before=reading.input_before,
        setpoint=roles.setpoint.values[times.rows] if roles.setpoint else None,
        source=table.source,
        labels=(roles.input.label if roles.input else "input", roles.output.label),
        notes=[chosen, *roles.notes, *table.notes, *times.notes],
        warnings=times.warnings,
    )
    if roles.input and reading.input_step is not None:
        raise LogError(
            f"{table.source} logs its input, in {roles.input}, so --input-step does not apply. "
            "For a step made before the first row, give --input-before."
        )
    record = _held(record) if roles.input else _assumed_step(record, reading)
    return _checked(_windowed(record, *reading.window) if reading.window is not None else record)


def _held(record: Record) -> Record:
    """An empty input cell means no change."""
    known = np.isfinite(record.input)
    if not known.any():
        raise LogError(f"{record.source} has no input values. Check --input.")
    if not known.all():
        record.notes.append(
            f"The input holds its value where it is empty: {(~known).sum():,} of the rows."
        )
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), -1))
    held = np.append(record.input, np.nan if record.input_before is None else record.input_before)
    return replace(record, input=held[latest]).rows(np.isfinite(held[latest]))


def _assumed_step(record: Record, reading: Reading) -> Record:
    before, assumed = reading.input_before or 0.0, reading.input_step is None
    if assumed:
        record.warnings.append(
            "The log has no input column, so a unit step at its first row is assumed and the gain "
            "is only the size of the response. Give the real step with --input-step."
        )
    level = np.full(len(record.time), before + (reading.input_step or 1.0))
    return replace(record, input=level, input_before=before, input_assumed=assumed)


def _windowed(record: Record, start: float, end: float) -> Record:
    inside = np.flatnonzero((record.time >= start) & (record.time <= end))
    _require_samples(f"--window of {record.source} (0 to {record.duration:g} s)", len(inside))
    first = inside[0]
    before = record.input_before if first == 0 else None
    if first in record.moves and first > 0:
        inside = np.append(first - 1, inside)  # The step that opens the window belongs in it.
    return replace(record.rows(inside), input_before=before)


def _checked(record: Record) -> Record:
    _require_samples(record.source, record.kept.sum())
    if record.output_span == 0:
        raise LogError(
            f"In {record.source} the output never moves. Check the sensor and --output, or make "
            "a larger step."
        )
    if len(record.moves) == 0:
        raise LogError(
            f"In {record.source} the input stays at {record.input[0]:g}, which shows nothing of "
            "the plant. Log a step, or give the input before the first row with --input-before. "
            "If the columns are mistaken, name them with --input and --output."
        )
    return record


def _require_samples(source: str, count: int) -> None:
    if count < MIN_SAMPLES:
        raise LogError(
            f"{source} has {count} usable rows of numbers, and a fit needs {MIN_SAMPLES}. "
            "Log for longer, or sample faster."
        )
