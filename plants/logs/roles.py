"""Which column is time, which the input and which the output."""

from typing import NamedTuple, NoReturn

import numpy as np

from plants.errors import LogError
from plants.logs.behaviour import changes_of, filled, moves, rises, same_signal, steps_more, ticks
from plants.logs.names import named, words
from plants.logs.table import Column, Table

Choice = str | int | None
"""A name in any letter case, a number from 1, or None to have the column found."""


class Roles(NamedTuple):
    time: Column | None
    input: Column | None
    output: Column
    setpoint: Column | None
    notes: list[str]


def find_roles(table: Table, time: Choice, input: Choice, output: Choice, timed: bool) -> Roles:
    """`timed` is False when the samples are evenly spaced and no time column is wanted."""
    clock, drive, reading = (
        None if choice is None else _pick(table, choice, flag)
        for choice, flag in ((time, "--time"), (input, "--input"), (output, "--output"))
    )
    given = [column for column in (clock, drive, reading) if column]
    if len(set(given)) < len(given):
        raise LogError("One column is named twice. Give --time, --input and --output their own.")
    free = [c for c in table.columns if c not in given and np.isfinite(c.values).any()]
    if timed and not clock:
        clock = _find_time(table, free)
    signals = [c for c in free if c is not clock and not _keeps_time(c)]
    setpoints = [c for c in signals if named(c, "setpoint") and not named(c, "input")]
    signals, notes = _distinct([c for c in signals if c not in setpoints], [drive, reading])

    varying = [c for c in signals if np.nanmax(c.values) > np.nanmin(c.values)]
    if not drive and len(signals) > (0 if reading else 1):
        drive = _find_input(table, signals, varying, reading)
    if not reading:
        options = [c for c in varying or signals if c is not drive and filled(c)]
        reading = _only(options) or _only(
            [c for c in options if named(c, "output") and not named(c, "surroundings")]
        )
        if reading and not drive and named(reading, "input") and not named(reading, "output"):
            reading = None  # The measured column is empty.
        reading = reading or _ambiguous(table, "which column is the output", "--output")
    if not drive and setpoints:
        _ambiguous(table, "what drove the plant: a setpoint is not its input", "--input")
    if drive and input is None and output is None:
        # Arduino's PID library calls the measurement Input and the drive Output.
        reversed_names = setpoints and [words(drive.name), words(reading.name)] == [
            ["input"],
            ["output"],
        ]
        if (reversed_names and not steps_more(drive, reading)) or steps_more(reading, drive):
            _ambiguous(table, "which column drives and which is measured", "--input and --output")
    return Roles(clock, drive, reading, _only(setpoints), notes)


def _pick(table: Table, choice: str | int, flag: str) -> Column:
    if not isinstance(choice, str | int | np.integer):
        raise LogError(f"With a log, {flag} names one of its columns. Give a name or a number.")
    wanted = words(str(choice))
    matches = (
        [c for c in table.columns if str(c.number) == str(choice).strip()]
        or [c for c in table.columns if c.name == choice]
        or [
            c
            for c in table.columns
            if "".join(wanted) in ("".join(words(c.name)), "".join(words(c.label)))
        ]
        or [c for c in table.columns if wanted and words(c.name)[: len(wanted)] == wanted]
    )
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        raise LogError(f"{table.source} has {problem} {choice!r}. Set {flag} to {_menu(table)}.")
    if not np.isfinite(matches[0].values).any():
        raise LogError(
            f"{table.source} has no numbers in {matches[0]}. Set {flag} to {_menu(table)}."
        )
    return matches[0]


def _find_time(table: Table, columns: list[Column]) -> Column:
    rising = [c for c in columns if rises(c)]
    clocks = sorted((c for c in rising if c.kind in ("clock", "date")), key=lambda c: -moves(c))
    counters = [c for c in rising if c not in clocks and ticks(c)]
    # Without a header, an integrator's ramp could pass for time, but not in the first columns.
    leading = [c for c in counters if c.number == 1 or (c.number == 2 and ticks(c, 0.02))]
    headed = any(c.name for c in table.columns if c not in clocks)
    leading = [] if headed else leading
    # The board's own counter comes before a clock that stamps each line as it arrives.
    for options in (
        [c for c in counters if named(c, "time")],
        [c for c in leading if np.median(changes_of(c)) != 1],  # Not a row number.
        clocks,
        [c for c in rising if named(c, "time")],
        [c for c in counters if bool(c.name) == headed and not named(c, "index", "output")],
        [c for c in columns if named(c, "time")],
    ):
        if options:
            return options[0]
    raise LogError(
        f"{table.source} has no column that rises like time. Give the seconds between rows with "
        "--sample-time, or name the column with --time."
    )


def _find_input(
    table: Table, signals: list[Column], varying: list[Column], reading: Column | None
) -> Column | None:
    by_name = [c for c in signals if named(c, "input")]
    if reading or any(named(c, "output") for c in varying):  # Otherwise it may be what is measured.
        by_name = by_name or [c for c in signals if named(c, "supply")]
    by_name = [c for c in by_name if not named(c, "output")] or by_name
    by_name = [c for c in by_name if c in varying] or by_name
    if found := _only(by_name):
        return found
    if not by_name:
        outputs = [reading] if reading else [c for c in varying if named(c, "output")]
        if len(varying) == (0 if reading else 1):
            # A constant with no name may be a step made before the first row.
            return _only([c for c in signals if c not in varying and not c.name])
        # With a third signal, the one that steps may well be a setpoint.
        others = {*varying, *outputs}
        stepping = [c for c in varying if any(steps_more(c, other) for other in others)]
        if len(others) == 2 and (found := _only(stepping)):
            return found
    flags = "--input" if reading else "--input and --output"
    return _ambiguous(table, "which column is the input", flags)


def _distinct(columns: list[Column], given: list[Column | None]) -> tuple[list[Column], list[str]]:
    """Of columns that hold one signal in different units, the first stands for all."""
    kept, notes = [column for column in given if column], []
    for column in columns:
        twin = next((other for other in kept if same_signal(other, column)), None)
        if twin is None or (named(twin, "input") and named(column, "output")):
            kept.append(column)
        elif twin not in given:
            notes.append(f"The signal of {twin} is also in {column}; the first sets the units.")
    return [column for column in kept if column not in given], notes


def _keeps_time(column: Column) -> bool:
    """A second clock, or a row number: no signal."""
    if column.kind in ("clock", "date"):
        return True
    unexplained = not named(column, "input", "output")
    return unexplained and rises(column) and (named(column, "time") or ticks(column, 1e-3))


def _only(columns: list[Column]) -> Column | None:
    return columns[0] if len(columns) == 1 else None


def _menu(table: Table) -> str:
    usable = [c for c in table.columns if np.isfinite(c.values).any()]
    return "one of: " + ", ".join(
        f"{c.number} ({c.name})" if c.name else str(c.number) for c in usable[:30]
    )


def _ambiguous(table: Table, what: str, flags: str) -> NoReturn:
    raise LogError(f"{table.source} does not show {what}. Set {flags} to {_menu(table)}.")
