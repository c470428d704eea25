"""A time column to seconds that never run backwards."""

import math
import re
from typing import NamedTuple

import numpy as np

from plants.errors import LogError
from plants.logs.roles import words
from plants.logs.table import TWO_FIELDS, Column, Table, some

_UNITS = {
    r"ns|nanos|nanosec.*": 1e-9,
    r"[uμ]s|[uμ]sec|micros|microsec.*": 1e-6,
    r"ms|msecs?|millis|millise[ck].*": 1e-3,
    r"s|secs?|seconds?|seg.*|sek.*": 1.0,
    r"mins?|minut.*": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
_COUNTER_SPANS = (2**16, 2**24, 2**30, 2**31, 2**32, 2**32 / 1e3, 2**32 / 1e6)
_CLOCK_SPANS = (3600, 43200, 86400, 60 * 3600)


class Timeline(NamedTuple):
    """The table's `rows` to use, in order, and their `seconds` from the first."""

    rows: np.ndarray
    seconds: np.ndarray
    notes: list[str]
    warnings: list[str]

    def step(self) -> float:
        """The usual time between rows, as the roundest number that their jitter allows."""
        steps = np.diff(self.seconds)
        middle = np.quantile(steps[steps > 0], 0.5, method="lower")
        usual = steps[np.abs(steps / middle - 1) < 0.6]
        mean, slack = usual.mean(), min(usual.std(), 0.005 * middle) + 1e-6 * middle
        roundings = (float(f"{mean:.{digits}g}") for digits in range(1, 9))
        return next(step for step in roundings if abs(step - mean) <= slack)


def timeline(table: Table, column: Column, unit: str | float | None, run: int | None) -> Timeline:
    notes: list[str] = []
    rows = np.flatnonzero(np.isfinite(column.values))
    if len(rows) < len(table.lines):
        notes.append(f"Skipped {some(np.delete(table.lines, rows))}: no time.")
    if np.sign(np.diff(column.values[rows])).sum() < 0:
        rows = rows[::-1]
        notes.append("The newest row comes first; read from the end.")
    ticks = column.values[rows]
    changes = np.diff(ticks)
    if not (changes > 0).any():
        raise LogError(f"In {table.source}, {column} never advances. Use --time or --sample-time.")
    pace = float(np.median(changes[changes > 0]))

    spans = _CLOCK_SPANS if column.kind == "clock" else _COUNTER_SPANS
    for index in np.flatnonzero(changes < -20 * pace)[:1000]:
        if span := next((s for s in spans if 0 <= changes[index] + s <= 20 * pace), None):
            ticks[index + 1 :] += span
            notes.append(f"The clock wraps round at line {table.lines[rows[index + 1]]}.")
    if column.kind in ("clock", "date") and pace < 300 and column.unit != TWO_FIELDS:
        changes = np.diff(ticks)
        for index in np.flatnonzero(np.abs(np.abs(changes - pace) - 3600) <= pace)[:2]:
            ticks[index + 1 :] -= math.copysign(3600, changes[index])
            notes.append(
                f"The clock changes by an hour at line {table.lines[rows[index + 1]]}; that is "
                "undone."
            )
    del notes[5:]

    kept = _main_run(table, table.lines[rows], ticks, pace, run, notes)
    kept = kept[np.argsort(ticks[kept], kind="stable")]
    rows, ticks = rows[kept], ticks[kept]
    scale, warnings = _seconds_per_tick(table, column, unit, pace, notes)
    # Subtracting large stamps leaves rounding noise, which this takes off again.
    digits = -math.ceil(math.log10(4 * np.spacing(np.abs(ticks).max() + pace)))
    ticks = np.round(ticks - ticks[0], digits)
    if np.mean(np.diff(ticks) == 0) > 0.3 and ticks[-1] > 0:
        ticks = _spread(ticks)
        notes.append("Rows share time stamps, and are spread evenly between them.")
    gaps = np.flatnonzero(np.diff(ticks) > 10 * pace)
    if len(gaps):
        notes.append(
            f"The log has a gap before {some(table.lines[rows[gaps + 1]])}; the input is held."
        )
    return Timeline(rows, ticks * scale, notes, warnings)


def _main_run(
    table: Table,
    lines: np.ndarray,
    ticks: np.ndarray,
    pace: float,
    run: int | None,
    notes: list[str],
) -> np.ndarray:
    """The rows of one unbroken run. A board that restarts begins another."""
    before, here, after = ticks[:-2], ticks[1:-1], ticks[2:]
    astray = (after >= before) & ((here < before - 3 * pace) | (here > after + 3 * pace))
    garbled = np.flatnonzero(astray) + 1
    if len(garbled):
        notes.append(f"Skipped {some(lines[garbled])}: the time is out of order.")
    rows = np.delete(np.arange(len(ticks)), garbled)
    runs = np.split(rows, np.flatnonzero(np.diff(ticks[rows]) < -3 * pace) + 1)
    chosen = max(runs, key=len)
    if run is not None:
        if run not in range(1, len(runs) + 1):
            raise LogError(f"{table.source} has no run {run}. Set --run from 1 to {len(runs)}.")
        chosen = runs[run - 1]
    elif len(chosen) < 0.9 * len(rows):
        raise LogError(
            f"In {table.source}, time jumps back at {some([lines[part[0]] for part in runs[1:]])}. "
            f"Choose one of its {len(runs)} runs with --run, or sort the rows by time."
        )
    if len(runs) > 1:
        notes.append(f"Skipped {some(lines[np.setdiff1d(rows, chosen)])}: time starts again.")
    return chosen


def _seconds_per_tick(
    table: Table, column: Column, given: str | float | None, pace: float, notes: list[str]
) -> tuple[float, list[str]]:
    if column.unit == TWO_FIELDS:
        last_field = re.search(r"h+:m+|m+(?:in)?:(s+)", column.name.lower())
        if given is None and not last_field:
            raise LogError(
                f"In {table.source}, {column} may hold hh:mm or mm:ss. Give the unit of its last "
                "field: --time-unit min or --time-unit s."
            )
        return (_given_unit(given or ("s" if last_field and last_field[1] else "min"))) / 60, []
    if column.kind in ("clock", "date"):
        return 1.0, []
    if re.search("hh_?mm", column.label.lower()) or 1.9e13 < np.nanmedian(column.values) < 2.1e13:
        raise LogError(
            f"In {table.source}, {column} runs hours and minutes together. Save it as hh:mm:ss, "
            "or give the seconds between rows with --sample-time."
        )
    if given is not None:
        return _given_unit(given), []
    multiplied = re.search(r"[(\[][^)\]]*\d|\d_?[mµu]?s\b", column.label)
    stated = None if multiplied else _stated_unit(words(column.label))
    if scale := stated or _unit_by_wall_clock(table, column, pace):
        if scale != 1:
            notes.append(f"Time is in units of {scale:g} s.")
        return scale, []
    size = float(np.nanmedian(column.values))
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if 1e9 < size * scale < 2.5e9 and pace * scale < 100:
            notes.append(f"Time is Unix time, in units of {scale:g} s.")
            return scale, []
    counts = (
        multiplied
        or column.unit
        or re.search(r"[(\[]|tick|count|step|cycle", column.name, re.IGNORECASE)
    )
    like_millis = column.kind == "integer" and pace >= 10
    like_spreadsheet_days = 30_000 < size < 60_000 and pace < 0.005
    if counts or like_millis or like_spreadsheet_days:
        raise LogError(
            f"{table.source} does not give the unit of time in {column}, which advances by "
            f"{pace:g} a row. Set --time-unit to s, ms, us, min or the seconds per tick."
        )
    remark = "Time has no stated unit, and is taken as seconds; --time-unit changes that."
    if pace >= (2 if column.kind == "integer" else 10):
        return 1.0, [remark]
    notes.append(remark)
    return 1.0, []


def _stated_unit(found: list[str]) -> float | None:
    for word in reversed(re.sub("(milli|micro|nano) ", r"\1", " ".join(found)).split()):
        for pattern, scale in _UNITS.items():
            if re.fullmatch(pattern, word):
                return scale
    return None


def _given_unit(given: str | float) -> float:
    try:
        top, _, bottom = str(given).partition("/")
        scale = float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        scale = _stated_unit(["".join(words(str(given)))]) or math.nan
    if not 0 < scale < math.inf:
        raise LogError(f"--time-unit is {given}. Give s, ms, us, min, h or the seconds per tick.")
    return scale


def _unit_by_wall_clock(table: Table, column: Column, pace: float) -> float | None:
    """A terminal's own stamps show what a board's bare counter counts."""
    for wall in (c for c in table.columns if c.kind in ("clock", "date")):
        lag = max(len(wall.values) // 4, 1)
        elapsed = wall.values[lag:] - wall.values[:-lag]
        per_tick = np.median(elapsed[np.isfinite(elapsed)]) / (lag * pace)
        for scale in (1.0, 1e-3, 1e-6):
            if 0.7 < per_tick / scale < 1.4:
                return scale
    return None


def _spread(ticks: np.ndarray) -> np.ndarray:
    """Times for rows that a coarse clock has stamped in bunches."""
    stamps, firsts = np.unique(ticks, return_index=True)
    # The first bunch may have begun before the log did.
    stamps, firsts = (stamps[1:], firsts[1:]) if len(stamps) > 2 else (stamps, firsts)
    pace = (stamps[-1] - stamps[0]) / (firsts[-1] - firsts[0])
    rows = np.arange(len(ticks))
    spread = np.interp(rows, firsts, stamps) + pace * (rows - np.clip(rows, firsts[0], firsts[-1]))
    return spread - spread[0]
