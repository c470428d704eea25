"""WPILib's data log. SysId's tests in it are found by their state; other entries, by name.

See wpiutil/doc/datalog.adoc and SysIdRoutineLog.java in WPILib.
"""

import re
import struct
from collections import defaultdict
from difflib import SequenceMatcher
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants.machine import Machine
from plants.record import Record
from tuner.errors import LogError
from tuner.logs import events, robot
from tuner.logs.events import MAX_SERIES, Readings
from tuner.logs.file import WPILOG, LogFile
from tuner.logs.names import POSITION_WORDS, SPEED_WORDS, words
from tuner.logs.reading import Reading
from tuner.logs.table import Table

_NUMBERS = {"double": "<d", "float": "<f", "int64": "<q", "int": "<q", "boolean": "<?"}
_STATE = re.compile(r"k?(quasistatic|dynamic)[-_]?(forward|reverse)", re.IGNORECASE)
_VOLTAGE, _NOT_MOTORS = r"\bvolt", r"\b(bus|supply|battery|analog|rail|brownout|system|power)"
_POSITION, _SPEED = rf"\b({POSITION_WORDS})", rf"\b({SPEED_WORDS})"
_MOST_MOTORS, _LEAD_S = 4, 0.1
_MOST_LISTED = 12
_MOST_TESTS = 100  # A routine has four, and a team may repeat them a few times.


class _Entry(NamedTuple):
    name: str
    type: str
    metadata: str


class _Span(NamedTuple):
    name: str
    start: float
    end: float


def recognises(file: LogFile) -> bool:
    return file.data.startswith(WPILOG)


def read(file: LogFile, reading: Reading) -> Table | list[Record]:
    entries, notes = _entries(file)
    if sum(entry.type in _NUMBERS and bool(rows) for entry, rows in entries.items()) > MAX_SERIES:
        raise events.too_many_series(file.source)
    series = [
        Readings.of(entry.name, rows, f"({entry.metadata})" if entry.metadata.isalpha() else "")
        for entry, rows in entries.items()
        if entry.type in _NUMBERS and rows
    ]
    routines = {e.name: _spans(rows) for e, rows in entries.items() if e.type == "string"}
    routines = {name: spans for name, spans in routines.items() if spans}
    if not routines:
        if reading.output is None:
            moving = sorted((s for s in series if s.varies), key=lambda s: -len(s.changes))
            moving.sort(key=lambda s: not _has(s, f"{_POSITION}|{_SPEED}|{_VOLTAGE}"))
            names = [s.name for s in moving[:_MOST_LISTED]]
            cut = ", and is cut short" if notes else ""
            raise LogError(
                f"{file.source} holds no SysId test{cut}. Run a SysIdRoutine, or name two entries "
                f"with {option('input')} and {option('output')}. Those that move include: "
                f"{', '.join(names) or 'none'}."
            )
        table = events.tabulated(file.source, series, reading)
        table.machine, table.notes = Machine(target="wpilib", period=0.02), notes
        return table
    menu = ", ".join(f"{number} ({name})" for number, name in enumerate(routines, 1))
    if reading.run not in (None, *range(1, len(routines) + 1)) or (
        len(routines) > 1 and reading.run is None
    ):
        raise LogError(
            f"{file.source} holds these routines. Set {option('run')} to one of: {menu}."
        )
    spans = list(routines.values())[(reading.run or 1) - 1]
    if len(spans) > _MOST_TESTS:
        raise LogError(
            f"{file.source} holds {len(spans):,} SysId tests, and the limit is {_MOST_TESTS}. "
            "Restart the robot's code for a new log, and run each test once."
        )
    pairs, by_speed = _motors(file.source, series, spans, reading, notes)
    tests = [
        robot.Test(
            f"{span.name} of {drive.name}" if len(pairs) > 1 else span.name,
            drive,
            part,
            measured.name,
        )
        for drive, measured in pairs
        for span in spans
        for part in [_during(measured, span)]
    ]
    mechanisms = ("flywheel",) if by_speed else robot.BY_POSITION
    return robot.records_of(file.source, tests, mechanisms, notes, reading.replace(run=None))


def _entries(file: LogFile) -> tuple[dict[_Entry, list[Any]], list[str]]:
    """Parse the file into a flat list of time, value and record number for each entry.

    The notes say if the file is cut short.
    """
    data = file.data
    if len(data) < 12 or data[7] != 1:
        raise LogError(f"{file.source} is a WPILOG file, but is cut short or not of version 1.")
    at, count = 12 + int.from_bytes(data[8:12], "little"), 0
    entries: dict[_Entry, list[Any]] = defaultdict(list)
    active: dict[int, tuple[list[Any], struct.Struct | None]] = {}
    while at < len(data):
        widths, count = data[at], count + 1
        size_at = at + 2 + (widths & 3)
        time_at = size_at + 1 + (widths >> 2 & 3)
        start = time_at + 1 + (widths >> 4 & 7)
        key = int.from_bytes(data[at + 1 : size_at], "little")
        at = start + int.from_bytes(data[size_at:time_at], "little")
        if at > len(data):
            break
        if key in active:
            rows, number = active[key]
            if number is None or number.size == at - start:
                value = number.unpack_from(data, start)[0] if number else data[start:at][:30]
                rows += int.from_bytes(data[time_at:start], "little") / 1e6, value, count
        elif key == 0 and at - start >= 5 and data[start] < 2:  # An entry starts or finishes.
            active.pop(key := int.from_bytes(data[start + 1 : start + 5], "little"), None)
            entry = _started(data[start + 5 : at])
            if key and (entry.type in _NUMBERS or entry.type == "string"):
                form = _NUMBERS.get(entry.type)
                active[key] = entries[entry], struct.Struct(form) if form else None
    return entries, ["The file is cut short, and is read up to there."] if at > len(data) else []


def _started(payload: bytes) -> _Entry:
    texts, at = [], 0
    for _ in range(3):
        end = at + 4 + int.from_bytes(payload[at : at + 4], "little")
        texts.append(payload[at + 4 : end].decode(errors="replace"))
        at = end
    return _Entry(*texts)


def _spans(rows: list[Any]) -> list[_Span]:
    """Find each SysId test's start and end, from the logged state of its routine.

    A test lasts until the state changes, or until the state stops being logged in each cycle.
    """
    states = sorted(zip(rows[::3], rows[1::3], strict=True), key=lambda pair: pair[0])
    spans: list[_Span] = []
    for (time, state), (until, following) in zip(
        states, [*states[1:], (np.inf, b"")], strict=False
    ):
        if found := _STATE.fullmatch(state.decode(errors="replace")):
            name = "-".join(found.groups()).lower()
            goes_on = spans and spans[-1].name == name and spans[-1].end == time
            lapsed = until - time > 1 and (goes_on or following == state)
            start = spans.pop().start if goes_on else time
            spans.append(_Span(name, start, time + 0.02 if lapsed else until))
    return spans


def _during(series: Readings, span: _Span) -> Readings:
    """Cut an encoder's signal to one test, starting just before it.

    A still encoder may not have been logged at the start, so its earlier value is then added.
    """
    part, (before,) = (
        series.between(span.start - _LEAD_S, span.end),
        series.at(np.array([span.start])),
    )
    if len(part.time) < 2 or part.time[0] - span.start < 1.5 * np.median(np.diff(part.time)):
        return part
    if not abs(before - part.values[0]) < 0.02 * np.ptp(part.values):
        return part
    rows = np.column_stack([part.time, part.values, part.lines])
    return Readings.of(part.name, [(span.start, before, rows[0, 2]), *rows], part.unit)


def _motors(
    source: str, series: list[Readings], spans: list[_Span], reading: Reading, notes: list[str]
) -> tuple[list[tuple[Readings, Readings]], bool]:
    """Find the voltage and encoder of each motor, and whether the encoder gives a speed."""
    reading.refuse_columns(source, "", but="input output")
    asked = str(reading.output).lower().strip("(',)[]")
    by_speed = reading.measures == "speed" or bool(re.search(_SPEED, " ".join(words(asked))))
    drives = events.picked(source, series, reading.input, "input") or [
        s for s in series if _has(s, _VOLTAGE) and not _has(s, _NOT_MOTORS) and _follows(s, spans)
    ]
    encoders = [s for s in series if _has(s, _SPEED if by_speed else _POSITION)]
    encoders = [s for s in encoders if (by_speed or not _has(s, _SPEED)) and _moves(s, spans)]
    if asked not in ("none", "position", "velocity", "speed"):
        encoders = events.picked(source, series, reading.output, "output")
        by_speed = by_speed or _has(encoders[0], _SPEED)
        drives = [_likest(each, drives) for each in encoders if drives]
    if not (drives and encoders):
        raise LogError(
            f"{source} holds SysId's tests, but no {'encoder' if drives else 'voltage'} that "
            "follows them. If the motors log through URCL or Phoenix, export the file from "
            f"AdvantageScope or Tuner X first. Or name two entries with {option('input')} and "
            f"{option('output')}."
        )
    named = reading.input is not None or all(_has(d, r"\b(left|right|drive)") for d in drives)
    if len(drives) > 1 and not (named and len(drives) <= _MOST_MOTORS):
        rest = ", ".join(drive.name for drive in drives[1:8])
        notes.append(f"The tests also drive {rest}; {option('input')} chooses.")
        drives = drives[:1]
    return [(drive, _likest(drive, encoders)) for drive in drives], by_speed


def _moves(series: Readings, spans: list[_Span]) -> bool:
    return series.varies and any(series.between(span.start, span.end).varies for span in spans)


def _follows(series: Readings, spans: list[_Span]) -> bool:
    """Return whether a signal has one sign in forward tests and the other in reverse."""
    signs = []
    for span in spans:
        end = min(span.end, max(series.time[-1], span.start))
        level = np.nan_to_num(series.at(np.linspace(span.start, end, 9)[4:-1])).mean()
        signs.append(np.sign(level) * (abs(level) > 0.1) * (1 if "forward" in span.name else -1))
    return bool(abs(np.mean(signs)) > 0.5)


def _likest(one: Readings, others: list[Readings]) -> Readings:
    """Return the signal likeliest to belong to the same motor as `one`, by its folder and name."""

    def owner(series: Readings) -> str:
        return re.sub(rf"({_VOLTAGE}|{_POSITION}|{_SPEED})\w*", "", " ".join(words(series.name)))

    def likeness(other: Readings) -> tuple[bool, float]:
        beside = one.name.rpartition("/")[0] == other.name.rpartition("/")[0]
        return beside, SequenceMatcher(None, owner(one), owner(other)).ratio()

    return max(others, key=likeness)


def _has(series: Readings, pattern: str) -> bool:
    return bool(re.search(pattern, " ".join(words(series.name))))
