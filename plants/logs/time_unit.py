"""How many seconds one tick of a time column is."""

import math
import re

import numpy as np

from plants.errors import LogError
from plants.logs.names import key, words
from plants.logs.table import TWO_FIELDS, Column, Table

_UNITS = {
    r"ns|nanos|nanosec.*": 1e-9,
    r"[uμ]s|[uμ]sec|micros|microsec.*": 1e-6,
    r"ms|msecs?|millis|millise[ck].*": 1e-3,
    r"s|secs?|seconds?|seg.*|sek.*": 1.0,
    r"mins?|minut.*": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}


def seconds_per_tick(
    table: Table, column: Column, given: str | float | None, pace: float, notes: list[str]
) -> tuple[float, list[str]]:
    """The unit, and any warning that it is a guess. `pace` is the usual ticks between rows."""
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
    if stated == 1e-3 and pace < 1 and key(column.name) == "timestamp":
        raise LogError(
            f"In {table.source}, {column} advances by {pace:g} ms a row, but Teleplot writes "
            "seconds under that heading. Set --time-unit to s or ms."
        )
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
            f"{pace:g} a row. Set --time-unit to s, ms, us, min, days or the seconds per tick."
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
