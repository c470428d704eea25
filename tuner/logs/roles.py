"""Decides which of a log's columns is time, which are the inputs and which the outputs."""

from collections.abc import Iterable
from typing import NamedTuple, NoReturn

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError, NoDriveError
from tuner.logs.behaviour import (
    changes_of,
    filled,
    follows_from,
    is_tracked,
    moves,
    rises,
    same_signal,
    steps_more,
    ticks,
    varies,
)
from tuner.logs.choices import Choice, Choices, menu, pick_all
from tuner.logs.names import named, stem_and_number, words
from tuner.logs.table import Column, Table

MAX_SIGNALS = 4
MAX_SPARES = 8

NO_DRIVE = "none"
"""As the `input`, it says that no column is the drive, whatever the names suggest."""

_MOST_COMPARED = 32  # Columns that are compared in pairs, which takes the square of their number.


class Roles(NamedTuple):
    """The columns of a log, by their role in the loop.

    `setpoints` has an entry for each output. `spares` are other columns that may affect the
    outputs, likeliest first.
    """

    time: Column | None
    inputs: list[Column]
    outputs: list[Column]
    setpoints: list[Column | None]
    disturbances: list[Column]
    spares: list[Column]
    notes: list[str]


def find_roles(
    table: Table,
    *,
    time: Choice,
    input: Choices,
    output: Choices,
    disturbance: Choices,
    reference: Choices,
    timed: bool,
    may_lack_drive: bool = False,
) -> Roles:
    """Give the columns their roles: as the user has chosen, or else by their names and values.

    `timed` is False when the samples are evenly spaced and no time column is wanted. A log
    `may_lack_drive` if its controller is known. It then needs a setpoint instead.
    """
    lacks_drive = np.ravel(np.array(input, object)).tolist() == [NO_DRIVE]
    clocks = pick_all(table, time, "time")
    inputs = [] if lacks_drive else pick_all(table, input, "input")
    outputs = pick_all(table, output, "output")
    disturbances = pick_all(table, disturbance, "disturbance")
    references = pick_all(table, reference, "reference")
    used = [*inputs, *outputs, *disturbances]
    given = [term for column in (*clocks, *used, *set(references)) for term in column.terms]
    if twice := next((column for column in given if given.count(column) > 1), None):
        raise LogError(f"In {table.source}, {twice} is named twice. Give each flag its own column.")
    free = [c for c in _without(table.columns, given) if np.isfinite(c.values).any()]
    clock = clocks[0] if clocks else _find_time(table, free) if timed else None
    signals = [c for c in free if c is not clock and not _keeps_time(c)]
    setpoints = [c for c in signals if named(c, "setpoint") and not named(c, "input")]
    signals, notes = _distinct(_without(signals, setpoints), used)

    has_setpoint = bool(setpoints or references)
    if lacks_drive:
        outputs = outputs or [_find_output(table, signals, None)]
    elif not (inputs and outputs):
        inputs, outputs = _numbered_pairs(signals, inputs, outputs) or _find_pair(
            table, signals, inputs, outputs, has_setpoint
        )
    for kind, columns in (("input", inputs), ("output", outputs), ("disturbance", disturbances)):
        if len(columns) > MAX_SIGNALS:
            raise LogError(
                f"{table.source} would have {len(columns)} {kind}s, and the limit is "
                f"{MAX_SIGNALS}. Name those that matter most with {option(kind)}."
            )
    targets = _setpoints(outputs, references, setpoints)
    known = [*outputs, *references, *setpoints[:_MOST_COMPARED]]
    spares = _spares(_without(signals, inputs + outputs), inputs, known)
    if not inputs and (has_setpoint or lacks_drive):
        _require_one_loop(table, targets, may_lack_drive)
        # Any other column may be the drive by another name, and would then hide the plant.
        spares = [c for c in spares if named(c, "influence", "surroundings")]
    return Roles(clock, inputs, outputs, targets, disturbances, spares, notes)


def _require_one_loop(table: Table, setpoints: list[Column | None], may_lack_drive: bool) -> None:
    """Raise an error unless a missing drive can be rebuilt, from one setpoint and known gains."""
    if not may_lack_drive:
        raise NoDriveError(
            f"{table.source} does not show what drove the plant: a setpoint is not its input. If "
            "the drive is not logged, give the gains that ran during the log, as "
            f"{option('current', ('KP', 'KI', 'KD'))}, with the loop's {option('limits')}, "
            f"{option('period')} and {option('target')}. If it is, set {option('input')} to "
            f"{menu(table)}."
        )
    if len(setpoints) > 1:
        raise LogError(
            f"{table.source} has no drive, and only one loop's is rebuilt. Give one "
            f"{option('output')}."
        )
    if not setpoints[0]:
        _ambiguous(table, "which column is the setpoint", option("reference"))


def _spares(
    columns: list[Column], inputs: list[Column], outputs_and_setpoints: list[Column]
) -> list[Column]:
    """The likeliest few columns that may move the outputs, and are no copy of another."""
    spares: list[Column] = []
    likely = [c for c in columns if named(c, "input", "influence", "surroundings", "supply")]
    for column in likely + _without(columns, likely):
        if len(spares) == MAX_SPARES:
            break
        if _may_disturb(column, outputs_and_setpoints) and not any(
            same_signal(column, other) for other in inputs + spares
        ):
            spares.append(column)
    return spares


def _numbered_pairs(
    signals: list[Column], inputs: list[Column], outputs: list[Column]
) -> tuple[list[Column], list[Column]] | None:
    """Pair inputs and outputs that are numbered alike, as Q1, Q2, T1 and T2, less idle pairs."""
    drives = _siblings(inputs or [c for c in signals if named(c, "input", numbered=True)])
    measured = [
        c for c in signals if named(c, "output", numbered=True) and not named(c, "surroundings")
    ]
    readings = _siblings(outputs or _without(measured, drives.values()))
    if len(drives) < 2 or drives.keys() != readings.keys():
        return None
    driven = [n for n in (readings if outputs else drives) if inputs or varies(drives[n])]
    if not driven or not all(varies(readings[n]) for n in driven):
        return None
    return [drives[n] for n in driven], outputs or [readings[n] for n in driven]


def _siblings(columns: list[Column]) -> dict[int, Column]:
    """Index the columns by the number in their names.

    Empty unless the names differ in that alone.
    """
    names = [stem_and_number(column) for column in columns]
    found = {
        number: column
        for column, (stem, number) in zip(columns, names, strict=True)
        if number is not None and stem == names[0][0]
    }
    return found if len(found) == len(columns) else {}


def _find_pair(
    table: Table,
    signals: list[Column],
    inputs: list[Column],
    outputs: list[Column],
    has_setpoint: bool,
) -> tuple[list[Column], list[Column]]:
    """Find a single input, a single output or both, whichever the user has not named."""
    drive, reading = next(iter(inputs), None), next(iter(outputs), None)
    varying = [c for c in signals if varies(c)]
    if not drive and len(signals) > (0 if reading else 1):
        drive = _find_input(table, signals, varying, reading, has_setpoint)
    reading = reading or _find_output(table, signals, drive)
    if drive and not inputs and not outputs:
        if not drive.name and is_tracked(drive, reading):
            raise LogError(
                f"In {table.source}, {reading} settles at the very values of {drive}, so that may "
                "be a setpoint, which is not the plant's input. If so, add "
                f"{option('reference', drive.number)}, and the gains that ran as "
                f"{option('current')}. If it is the drive, add {option('input', drive.number)}."
            )
        # Arduino's PID library calls the measurement Input and the drive Output.
        names = words(drive.name), words(reading.name)
        reversed_names = has_setpoint and names == (["input"], ["output"])
        if (reversed_names and not steps_more(drive, reading)) or steps_more(reading, drive):
            _ambiguous(
                table,
                "which column drives and which is measured",
                f"{option('input')} and {option('output')}",
            )
    return inputs or ([drive] if drive else []), outputs or [reading]


def _find_output(table: Table, signals: list[Column], drive: Column | None) -> Column:
    varying = [c for c in signals if varies(c)]
    options = [c for c in varying or signals if c is not drive and filled(c)]
    measured = [c for c in options if not named(c, "surroundings")]
    reading = _only(options) or _only(
        [c for c in measured if named(c, "output")] or [c for c in measured if named(c, "response")]
    )
    if reading and not drive and named(reading, "input") and not named(reading, "output"):
        reading = None  # The measured column is empty.
    return reading or _ambiguous(table, "which column is the output", option("output"))


def _setpoints(
    outputs: list[Column], references: list[Column], by_name: list[Column]
) -> list[Column | None]:
    """Match a setpoint column, or None, to each output.

    A lone setpoint belongs to the first output, which is the outermost of a cascade.
    """
    if len(references) not in (0, 1, len(outputs)):
        raise LogError(
            f"{option('reference')} is given {len(references)} times. Give it once, or once for "
            f"each output: {', '.join(map(str, outputs))}."
        )
    if references:
        return [*references, *[None] * (len(outputs) - len(references))]

    def likeness(setpoint: Column, output: Column) -> int:
        (stem, number), (other_stem, other) = stem_and_number(setpoint), stem_and_number(output)
        if None not in (number, other):
            return 2 if number == other else -1
        return bool(stem & other_stem)

    found = []
    for output in outputs:
        own = [s for s in by_name if max(outputs, key=lambda o: likeness(s, o)) is output]
        best = max([0, *(likeness(s, output) for s in own)])
        found.append(_only([s for s in own if likeness(s, output) == best]))
    return found


def _may_disturb(column: Column, outputs_and_setpoints: list[Column]) -> bool:
    """Return whether a column may be a disturbance, and is not derived from an output or setpoint.

    A derived column would explain the output perfectly, and hide the plant.
    """
    outside = named(column, "influence", "surroundings", numbered=True)
    follows = named(column, "output", "response", "consequence", "effort", numbered=True)
    return (
        varies(column)
        and not named(column, "controller", "time")
        and (outside or not (follows or named(column, "index")))
        and not follows_from(column, outputs_and_setpoints)
    )


def _find_time(table: Table, columns: list[Column]) -> Column:
    rising = [c for c in columns if rises(c)]
    clocks = sorted((c for c in rising if c.kind in ("clock", "date")), key=lambda c: -moves(c))
    counters = [c for c in _without(rising, clocks) if ticks(c)]
    # Without a header, an integrator's ramp could pass for time, but not in the first columns.
    leading = [c for c in counters if c.number == 1 or (c.number == 2 and ticks(c, 0.02))]
    headed = any(c.name for c in _without(table.columns, clocks))
    leading = [] if headed else leading
    # The board's own counter comes before a clock that stamps each line as it arrives.
    for options in (
        [c for c in counters if named(c, "time")],
        [c for c in leading if np.median(changes_of(c)) != 1],  # Not a row number.
        clocks,
        [c for c in rising if named(c, "time")],
        [
            c
            for c in counters
            if bool(c.name) == headed and not (named(c, "index") or _is_signal(c))
        ],
        [c for c in columns if named(c, "time")],
    ):
        if options:
            return options[0]
    raise LogError(
        f"{table.source} has no column that rises like time. Give the seconds between rows with "
        f"{option('sample_time')}, or name the column with {option('time')}."
    )


def _find_input(
    table: Table,
    signals: list[Column],
    varying: list[Column],
    reading: Column | None,
    has_setpoint: bool,
) -> Column | None:
    by_name = [c for c in signals if named(c, "input")]
    if reading or any(named(c, "output") for c in varying):  # Otherwise it may be what is measured.
        by_name = by_name or [c for c in signals if named(c, "supply")]
    by_name = [c for c in by_name if not named(c, "output")] or by_name
    by_name = [c for c in by_name if varies(c)] or by_name
    if found := _only(by_name):
        return found
    if not by_name:
        outputs = [reading] if reading else [c for c in varying if named(c, "output")]
        if len(varying) == (0 if reading else 1):
            # A constant with no name may be a step made before the first row.
            return _only([c for c in _without(signals, varying) if not c.name])
        # With a third signal, the one that steps may well be a setpoint.
        others = {*varying, *outputs}
        if len(others) == 2:
            stepping = [c for c in varying if any(steps_more(c, other) for other in others)]
            if found := _only(stepping):
                return found
        efforts = [c for c in varying if named(c, "effort") and not named(c, "influence")]
        answered = reading or any(named(c, "output", "response") for c in varying)
        if answered and (found := _only(efforts)):
            return found
        if has_setpoint and not efforts:
            return None
    flags = option("input") if reading else f"{option('input')} and {option('output')}"
    return _ambiguous(table, "which column is the input", flags)


def _distinct(columns: list[Column], given: list[Column]) -> tuple[list[Column], list[str]]:
    """Drop columns that repeat another's signal in different units. Return the rest, and notes.

    In a wide table, only those likeliest to be taken for an input or an output are compared.
    """
    varying = [column for column in columns if varies(column)]
    varying.sort(key=lambda column: not named(column, "input", "output", "supply"))
    kept, copies, notes = list(given), [], []
    for column in sorted(varying[:_MOST_COMPARED], key=lambda column: column.number):
        twin = next((other for other in kept if same_signal(other, column)), None)
        if twin is None or (named(twin, "input") and named(column, "output")):
            kept.append(column)
            continue
        copies.append(column)
        if twin not in given:
            notes.append(f"The signal of {twin} is also in {column}; the first sets the units.")
    return _without(columns, copies), notes


def _keeps_time(column: Column) -> bool:
    """Return whether a column is a clock or a row number, and so no signal."""
    if column.kind in ("clock", "date"):
        return True
    if named(column, "time"):
        return not named(column, "input", "output") and rises(column)
    return not _is_signal(column) and rises(column) and ticks(column, 1e-3)


def _is_signal(column: Column) -> bool:
    """Return whether a column is named like a signal, so that its ramp is not taken for time."""
    roles = "input", "output", "supply", "effort", "setpoint", "surroundings", "influence"
    return named(column, *roles)


def _without(columns: list[Column], unwanted: Iterable[Column]) -> list[Column]:
    left_out = set(unwanted)
    return [column for column in columns if column not in left_out]


def _only(columns: list[Column]) -> Column | None:
    return columns[0] if len(columns) == 1 else None


def _ambiguous(table: Table, what: str, flags: str) -> NoReturn:
    raise LogError(f"{table.source} does not show {what}. Set {flags} to {menu(table)}.")
