"""Finds the unit of a log's time column."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs.names import key, named, words
from tuner.logs.table import TWO_FIELDS, Column, Table

_UNITS = {
    r"ns|nanos|nanosec.*": 1e-9,
    r"[uμ]s|[uμ]sec|micros|microsec.*": 1e-6,
    r"ms|msecs?|millis|millise[ck].*": 1e-3,
    r"s|secs?|seconds?|seg.*|sek.*": 1.0,
    r"mins?|minut.*": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
_RUN_TOGETHER = {"hhmmss": 1, "hhmm": 100}
"""Times of day that are written without colons, and the factor that makes each an hhmmss."""

# From these steps between rows on, a time with no unit may as well be in milliseconds.
_DOUBTFUL_PACE = 1.5  # Above one row a second, with its jitter.
_DOUBTFUL_PACE_OF_MOTION = 0.15  # Five rows a second are too few to follow a motor.
_DOUBTFUL_PACE_OF_HEAT = 8.0  # A temperature is seldom logged over 100 times a second.
_DOUBTFUL_PACE_OF_ARRAYS = 8.0  # Seconds by convention, unless they look like a board's millis().

_ROUND_NUMBERS = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
_LARGER_UNITS = 60, 3600, 86400
_USUAL_SECONDS = np.array([0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 3600])


def decoded(table: Table, column: Column, given: str | float | None) -> Column:
    """Convert a column of hhmmss or hhmm numbers to a clock, if the unit `given` says so.

    A column that looks like one, with no unit given, is an error.
    """
    if column.kind in ("clock", "date"):
        return column
    if factor := _RUN_TOGETHER.get(str(given).lower()):
        seconds = _time_of_day(factor * column.values % 1e6)  # Less any date in front.
        if np.isfinite(seconds).sum() < 0.9 * np.isfinite(column.values).sum():
            raise LogError(
                f"In {table.source}, {column} does not hold times of day as {given}. Set "
                f"{option('time_unit')} to s, ms, us, min, h or the seconds per tick."
            )
        return replace(column, values=seconds, kind="clock")
    stamps = column.values[np.isfinite(column.values)]
    says_so = re.search("hh_?mm", column.label.lower())
    dated = any(1.9 * size < np.median(stamps) < 2.1 * size for size in (1e11, 1e13))
    if says_so or (given is None and (dated or _skips_from_60_to_100(stamps))):
        raise LogError(
            f"In {table.source}, {column} seems to run hours and minutes together. Set "
            f"{option('time_unit')} to hhmmss or hhmm, or save it as hh:mm:ss. If it only counts, "
            f"set {option('time_unit')} to its unit."
        )
    return column


def seconds_per_tick(
    table: Table,
    column: Column,
    given: str | float | None,
    pace: float,
    notes: list[str],
    outputs: Sequence[Column] = (),
) -> float:
    """Return the seconds in one unit of a time column. `pace` is the usual ticks between rows.

    Seconds are assumed only where no other unit is likely, given what the `outputs` measure.
    """
    if column.unit == TWO_FIELDS:
        last_field = re.search(r"h+:m+|m+(?:in)?:(s+)", column.name.lower())
        if given is None and not last_field:
            raise LogError(
                f"In {table.source}, {column} may hold hh:mm or mm:ss. Give the unit of its last "
                f"field: {option('time_unit', 'min')} or {option('time_unit', 's')}."
            )
        return (_given_unit(given or ("s" if last_field and last_field[1] else "min"))) / 60
    if column.kind in ("clock", "date"):
        return 1.0
    if given is not None:
        return _given_unit(given)
    multiplied = re.search(r"[(\[][^)\]]*\d|\d_?[mµu]?s\b", column.label)
    stated = None if multiplied else _stated_unit(words(column.label))
    if stated == 1e-3 and pace < 1 and key(column.name) == "timestamp":
        raise LogError(
            f"In {table.source}, {column} advances by {pace:g} ms a row, but Teleplot writes "
            f"seconds under that heading. Set {option('time_unit')} to s or ms."
        )
    if scale := stated or _unit_by_wall_clock(table, column, pace):
        if scale != 1:
            notes.append(f"Time is in units of {scale:g} s.")
        return scale
    size = float(np.nanmedian(column.values))
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if 1e9 < size * scale < 2.5e9 and pace * scale < 100:
            notes.append(f"Time is Unix time, in units of {scale:g} s.")
            return scale
    counts = (
        multiplied
        or column.unit
        or re.search(r"[(\[]|tick|count|step|cycle", column.name, re.IGNORECASE)
    )
    like_spreadsheet_dates = 30_000 < size < 60_000 and pace < 0.005
    if table.of_arrays:
        doubtful = pace >= _DOUBTFUL_PACE_OF_ARRAYS
    else:
        doubtful = pace >= _doubtful_pace(outputs) or _like_a_larger_unit(column, pace)
    if counts or like_spreadsheet_dates or doubtful:
        raise LogError(
            f"{table.source} does not give the unit of time in {column}, which advances by "
            f"{pace:g} a row. Set {option('time_unit')} to s, ms, us, min, h, days or the seconds "
            "per tick."
        )
    notes.append(
        f"Time has no stated unit, and is taken as seconds; {option('time_unit')} changes that."
    )
    return 1.0


def _doubtful_pace(outputs: Sequence[Column]) -> float:
    if any(named(output, "speed", "position", "response", numbered=True) for output in outputs):
        return _DOUBTFUL_PACE_OF_MOTION
    if outputs and all(named(output, "temperature") for output in outputs):
        return _DOUBTFUL_PACE_OF_HEAT
    return _DOUBTFUL_PACE


def _like_a_larger_unit(column: Column, pace: float) -> bool:
    """Whether the step is odd in seconds, and would be usual in minutes, hours or days.

    A logger that jitters has no usual step, but a spreadsheet's times of day stay below 2.
    """
    steps = np.abs(np.diff(column.values[np.isfinite(column.values)]))
    step = steps[steps <= 3 * pace].mean()  # Unlike the median, this survives rounded stamps.
    if not step > 0:
        return False
    leading = step / 10 ** math.floor(math.log10(step))
    is_usual = any(np.isclose(step * unit, _USUAL_SECONDS, 0.003).any() for unit in _LARGER_UNITS)
    is_odd = not np.isclose(leading, _ROUND_NUMBERS, 0.005).any()
    return is_odd and (is_usual or np.nanmax(np.abs(column.values)) < 2)


def _time_of_day(hhmmss: np.ndarray) -> np.ndarray:
    """Convert hhmmss numbers to seconds since midnight, or to NaN where they are no time of day."""
    hours, minutes, seconds = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    valid = (hours >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)
    return np.where(valid, 3600 * hours + 60 * minutes + seconds, np.nan)


def _skips_from_60_to_100(stamps: np.ndarray) -> bool:
    """Whether the stamps jump where a minute or an hour ends, and run on evenly as a clock."""
    seconds = _time_of_day(stamps)
    if len(stamps) < 3 or np.isfinite(seconds).mean() < 0.98:
        return False
    counted, clocked = np.abs(np.diff(stamps)), np.abs(np.diff(seconds))
    on_the_beat = np.minimum(clocked, 86400 - clocked) <= 3 * max(np.median(counted), 1)
    return bool((on_the_beat & (counted > np.median(counted) + 30)).any())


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
        raise LogError(
            f"{option('time_unit')} is {given}. Give s, ms, us, min, h or the seconds per tick."
        )
    return scale


def _unit_by_wall_clock(table: Table, column: Column, pace: float) -> float | None:
    """Find the seconds per tick of a board's counter, from a column of clock times beside it."""
    for wall in (c for c in table.columns if c.kind in ("clock", "date")):
        lag = max(len(wall.values) // 4, 1)
        elapsed = wall.values[lag:] - wall.values[:-lag]
        per_tick = np.median(elapsed[np.isfinite(elapsed)]) / (lag * pace)
        for scale in (1.0, 1e-3, 1e-6):
            if 0.7 < per_tick / scale < 1.4:
                return scale
    return None
