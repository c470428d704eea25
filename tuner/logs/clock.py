"""Converts a log's time column to seconds that never run backwards."""

import math
from typing import NamedTuple

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs.setbacks import setbacks
from tuner.logs.table import TWO_FIELDS, Column, Table, some
from tuner.logs.time_unit import decoded, seconds_per_tick

_DAY_S = 86400
_COUNTER_SPANS = (2**16, 2**24, 2**30, 2**31, 2**32, 2**32 / 1e3, 2**32 / 1e6)
_CLOCK_SPANS = (3600, _DAY_S // 2, _DAY_S, 60 * 3600)


class Timeline(NamedTuple):
    """A table's usable `rows`, as indices in order of time, and their `seconds` from the first."""

    rows: np.ndarray
    seconds: np.ndarray
    notes: list[str]

    def step(self) -> float:
        """Return the sample period, as the roundest number that the rows' jitter allows."""
        steps = np.diff(self.seconds)
        middle = np.quantile(steps[steps > 0], 0.5, method="lower")
        usual = steps[np.abs(steps / middle - 1) < 0.6]
        mean, slack = usual.mean(), min(usual.std(), 0.005 * middle) + 1e-6 * middle
        roundings = (float(f"{mean:.{digits}g}") for digits in range(1, 9))
        return next(step for step in roundings if abs(step - mean) <= slack)


def timeline(
    table: Table, column: Column, outputs: list[Column], unit: str | float | None, run: int | None
) -> Timeline:
    """Order a table's rows by time, undoing counter overflows and changes of the clock.

    Where the clock jumps back, the `outputs` show whether the experiment ran on or started again.
    `run` chooses among restarts, counting from 1.
    """
    notes: list[str] = []
    column = decoded(table, column, unit)
    rows = np.flatnonzero(np.isfinite(column.values))
    if len(rows) < len(table.lines):
        notes.append(f"Skipped {some(np.delete(table.lines, rows))}: no time.")
    if np.sign(np.diff(column.values[rows])).sum() < 0:
        rows = rows[::-1]
        notes.append("The newest row comes first; read from the end.")
    ticks = column.values[rows]
    changes = np.diff(ticks)
    if not (changes > 0).any():
        raise LogError(
            f"In {table.source}, {column} never advances. Use {option('time')} or "
            f"{option('sample_time')}."
        )
    pace = float(np.median(changes[changes > 0]))

    spans = _CLOCK_SPANS if column.kind == "clock" else _COUNTER_SPANS
    for index in np.flatnonzero(changes < -20 * pace)[:1000]:
        if span := next((s for s in spans if 0 <= changes[index] + s <= 20 * pace), None):
            ticks[index + 1 :] += span
            if span != _DAY_S:  # Midnight is no news.
                notes.append(f"The clock wraps round at line {table.lines[rows[index + 1]]}.")
    if column.kind in ("clock", "date") and pace < 300 and column.unit != TWO_FIELDS:
        changes = np.diff(ticks)
        for index in np.flatnonzero(np.abs(np.abs(changes - pace) - 3600) <= pace)[:2]:
            ticks[index + 1 :] -= math.copysign(3600, changes[index])
            notes.append(
                f"The clock changes by an hour at line {table.lines[rows[index + 1]]}; that is "
                "undone."
            )
    lost = setbacks(ticks, pace, [output.values[rows] for output in outputs])
    # With no restart to choose by, `run` can only mean the parts between setbacks.
    if run is None or np.count_nonzero(np.diff(ticks) < -3 * pace) > len(lost):
        for row, amount in lost.items():
            ticks[row:] += amount
            notes.append(f"The clock is set back at line {table.lines[rows[row]]}; that is undone.")
    del notes[5:]

    kept = _main_run(table, table.lines[rows], ticks, pace, run, notes)
    kept = kept[np.argsort(ticks[kept], kind="stable")]
    rows, ticks = rows[kept], ticks[kept]
    scale = seconds_per_tick(table, column, unit, pace, notes, outputs)
    # Subtracting large stamps leaves rounding noise, which this takes off again.
    digits = -math.ceil(math.log10(4 * np.spacing(np.abs(ticks).max() + pace)))
    ticks = np.round(ticks - ticks[0], digits)
    if np.mean(np.diff(ticks) == 0) > 0.3 and ticks[-1] > 0:
        ticks = _spread(ticks)
        notes.append("Rows share time stamps, and are spread evenly between them.")
    gaps = np.flatnonzero(np.diff(ticks) > 10 * pace)
    if len(gaps):
        notes.append(f"The log has a gap before {some(table.lines[rows[gaps + 1]])}.")
    return Timeline(rows, ticks * scale, notes)


def midnights(clock: np.ndarray) -> np.ndarray:
    """Return the seconds to add to each time of day for the midnights that came before it.

    The times are in the order of their lines. A step back of over half a day is a midnight.
    """
    return _DAY_S * np.cumsum(np.diff(clock, prepend=clock[:1]) < -_DAY_S / 2)


def _main_run(
    table: Table,
    lines: np.ndarray,
    ticks: np.ndarray,
    pace: float,
    run: int | None,
    notes: list[str],
) -> np.ndarray:
    """Return the rows of the chosen or the longest run. Each restart of the clock begins a run."""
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
            raise LogError(
                f"{table.source} has no run {run}. Set {option('run')} from 1 to {len(runs)}."
            )
        chosen = runs[run - 1]
    elif len(chosen) < 0.9 * len(rows):
        raise LogError(
            f"In {table.source}, time jumps back at "
            f"{some([lines[part[0]] for part in runs[1:]])}. Choose one of its {len(runs)} runs "
            f"with {option('run')}, or sort the rows by time."
        )
    if len(runs) > 1:
        notes.append(f"Skipped {some(lines[np.setdiff1d(rows, chosen)])}: time starts again.")
    return chosen


def _spread(ticks: np.ndarray) -> np.ndarray:
    """Space out evenly the rows to which a coarse clock has given the same time stamp."""
    stamps, firsts = np.unique(ticks, return_index=True)
    # The first bunch may have begun before the log did.
    stamps, firsts = (stamps[1:], firsts[1:]) if len(stamps) > 2 else (stamps, firsts)
    pace = (stamps[-1] - stamps[0]) / (firsts[-1] - firsts[0])
    rows = np.arange(len(ticks))
    spread = np.interp(rows, firsts, stamps) + pace * (rows - np.clip(rows, firsts[0], firsts[-1]))
    return spread - spread[0]
