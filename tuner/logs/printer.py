"""Cut a printer's temperature reports into runs, and choose the runs to fit."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from msgspec import structs

from firmware_bridge.messages import option
from plants.machine import Machine
from plants.record import Record
from tuner.errors import LogError
from tuner.logs.reading import Reading

TOLERANCE = 1.0

LEAD_ROWS = 20
"""The rows before a change of target, which show the state that the heater was in."""

_LEAST_ROWS = 10
_COLD = 50.0  # °C. Klipper logs nothing of an idle heater below this.
LEAST_RISE = 10.0
"""In °C. A smaller rise does not show the heater's losses."""

_REST_S = 120.0
_SLOW_START, _SUDDEN_RISE = 0.7, 8.0
"""Over its first two reports, a heater that was off rises by under this share of its steepest. Or
it rises by over so many °C, and so cannot have been on for long while still cold."""

_THERE, _HELD_ROWS = 3.0, 60
"""A heater is at its target within so many °C, and has held it after so many reports there."""

_DEAD_RISE, _DEAD_ROWS = 2.0, 30
"""The slowest bed gains more than so many °C in so many reports at full power."""

_LONG_CLIMB = 0.25
"""As a share of the target. A climb from a standby is this long, and one between layers is not."""

_HOTTEST_STANDBY = 180.0
"""In °C. Start macros wait at 140 to 180, where nothing oozes. PLA prints from about 185."""

_MOST_RUNS = 8
"""Of one heater, that are fitted together. More would show nothing new."""

_ALIASES = {
    "bed": "heater_bed",
    "hotend": "extruder",
    "nozzle": "extruder",
    "extruder0": "extruder",
}


@dataclass(frozen=True)
class Reports:
    """One heater's logged rows, as arrays. `lines` are their line numbers in the file.

    `autotuned` marks the rows in which the firmware's relay test drives it about the `target`.
    """

    part: str
    time: np.ndarray
    temperature: np.ndarray
    target: np.ndarray
    drive: np.ndarray
    autotuned: np.ndarray
    lines: np.ndarray

    def rows(self, rows: slice | np.ndarray) -> "Reports":
        names = "time", "temperature", "target", "drive", "autotuned", "lines"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @property
    def is_on(self) -> np.ndarray:
        return (self.target > 0) | (self.drive > 0)

    @property
    def first_on(self) -> int:
        return int(self.is_on.argmax())

    @property
    def rise(self) -> float:
        """The largest rise in temperature above any earlier reading, in °C."""
        return rise_in(self.temperature)

    @cached_property
    def setpoint(self) -> float | None:
        """The printing temperature: the target held longest. A standby is the last resort."""
        targets, counts = np.unique(self.target[self.target > 0], return_counts=True)
        ranks = [
            (not self._is_standby(target), self._rows_at(target), count, target)
            for target, count in zip(targets.tolist(), counts.tolist(), strict=True)
        ]
        return max(ranks)[-1] if ranks else None

    @property
    def only_stands_by(self) -> bool:
        """Whether it is a hot end that is never sent to a temperature at which filament prints."""
        return self.setpoint is not None and self._is_standby(self.setpoint)

    @property
    def is_just_switched_on(self) -> bool:
        """Whether the heater was switched on just before the first row, which shows it driven.

        It is then cold, and its rise is either still speeding up, or too steep to have lasted long.
        """
        first = self.temperature[:LEAD_ROWS]
        rises = first[2:] - first[:-2]
        speeds_up = rises[0] < _SLOW_START * rises.max()
        is_sudden = rises[0] > _SUDDEN_RISE
        return bool(self.drive[0] > 0 and self.temperature[0] < _COLD and (speeds_up or is_sudden))

    @property
    def is_dead(self) -> bool:
        """Whether the heater stays cold for long, though it is driven towards a higher target."""
        strains = (self.target > self.temperature + LEAST_RISE) & (self.drive > 0)
        is_cold = self.temperature.max() < _COLD
        return bool(is_cold and self.rise < _DEAD_RISE and strains.sum() >= _DEAD_ROWS)

    @property
    def rows_held(self) -> int:
        """The number of rows in which the temperature is at the `setpoint`."""
        return self._rows_at(self.setpoint) if self.setpoint else 0

    @property
    def merit(self) -> tuple[bool, ...]:
        """A sort key for how well the run shows a heat-up for a print. Higher is better."""
        held, is_cold = self.rows_held, self.temperature[self.first_on] < _COLD
        rises, prints = self.rise >= LEAST_RISE, not self.only_stands_by
        climbs = self.rise >= _LONG_CLIMB * (self.setpoint or 0.0)
        return rises, held > 0, prints, held >= _HELD_ROWS, is_cold or climbs, is_cold

    def _rows_at(self, target: float) -> int:
        return int((np.abs(self.temperature - target)[self.target == target] < _THERE).sum())

    def _is_standby(self, target: float) -> bool:
        return self.part.startswith("extruder") and target <= _HOTTEST_STANDBY

    def __str__(self) -> str:
        start, end = self.temperature[self.first_on], self.setpoint or self.temperature.max()
        return f"from {start:.0f} to {end:.0f} °C at line {self.lines[self.first_on]}"


def rise_in(temperatures: np.ndarray) -> float:
    """Return the largest rise of a temperature above any earlier one."""
    return float((temperatures - np.minimum.accumulate(temperatures)).max())


def runs_in(reports: Reports) -> Iterator[Reports]:
    """Split a heater's reports into runs, and yield those that are driven and long enough.

    A run ends at a gap in time, or where the heater has rested and is switched on again from cold.
    """
    steps = np.diff(reports.time)
    if not (steps > 0).any():
        return
    longest = max(10 * float(np.median(steps[steps > 0])), 20)
    gaps = np.flatnonzero((steps < 0) | (steps > longest)) + 1
    for begin, end in pairwise([0, *gaps, len(reports.time)]):
        stretch = reports.rows(slice(begin, end))
        on = np.flatnonzero(stretch.is_on)
        rested = np.diff(stretch.time[on], prepend=-np.inf) > _REST_S
        fresh = rested & (stretch.temperature[on] < _COLD)
        fresh[:1] = True
        idle_since = np.append(0, on[:-1] + 1)[: len(on)]
        starts = np.maximum(on - LEAD_ROWS, idle_since)[fresh]
        for first, last in pairwise([*starts, end - begin]):
            run = stretch.rows(slice(first, last))
            if len(run.time) >= _LEAST_ROWS and run.drive.any():
                yield run


def choose(
    source: str, runs: list[Reports], parts: list[str], reading: Reading
) -> tuple[list[Reports], list[str]]:
    """Return the runs to fit, and notes that say which. `parts` names all the log's heaters.

    The first is the run that the user asked for, or else the best heat-up. Unless one was asked
    for, the heater's other heat-ups follow it, from the latest back.
    """
    reading.refuse_columns(source, f"{option('heater')} and {option('run')} choose what to fit.")
    driven = list(dict.fromkeys(run.part for run in runs))
    if reading.heater is not None:
        part = _named(source, reading.heater, parts)
    elif runs:
        part = max(runs, key=_heater_merit).part
    if not runs or part not in driven:
        subject = f"{part} is never" if runs else "no heater is"
        others = f" Or set {option('heater')} to {' or '.join(driven)}." if driven else ""
        raise LogError(
            f"In {source}, {subject} driven for {_LEAST_ROWS} reports or more. Heat it from cold "
            f"to its usual temperature, hold that for two minutes, and save the log.{others}"
        )
    own = [run for run in runs if run.part == part]
    if reading.run is None:
        index = _most_telling(own)
    elif reading.run in range(1, len(own) + 1):
        index = reading.run - 1
    else:
        raise LogError(
            f"{source} has no run {reading.run} of {part}. Set {option('run')} to one of: "
            f"{_menu(own)}."
        )
    run = own[index]
    if run.is_dead:
        raise LogError(
            f"In {source}, {part} stays near {run.temperature[-1]:.0f} °C at full power. No gains "
            "cure that. Check the wiring of the heater and of its sensor."
        )
    notes = [f"{source}: the heater is {part}, {run}."]
    if reading.heater is None and (rest := [name for name in driven if name != part]):
        notes.append(f"The log also drives {' and '.join(rest)}; {option('heater')} chooses.")
    if reading.run is None and len(own) > 1:
        notes.append(f"This is run {index + 1}; {option('run')} chooses one of: {_menu(own)}.")
    if run.only_stands_by:
        notes.append(
            f"Few filaments print as cool as {run.setpoint:g} °C. If that is only a standby, give "
            f"the temperature that you print at with {option('to')}."
        )
    if reading.run is not None or reading.window is not None:
        return [run], notes
    more = [each for each in reversed(own) if each is not run and each.rise >= LEAST_RISE]
    return [run, *(each for each in more if np.ptp(each.drive))][:_MOST_RUNS], notes


def records_of(
    source: str, runs: list[Reports], now: Machine, then: list[Machine], notes: list[str]
) -> list[Record]:
    """Convert runs to records, with the notes on the first.

    `now` is the firmware's latest configuration, and `then` holds the one under which each run ran.
    """
    machines = (structs.replace(now, gains_ran=now.has_gains_of(each)) for each in then)
    first, *others = map(partial(record_of, source), runs, machines)
    return [replace(first, notes=notes), *others]


def record_of(source: str, run: Reports, machine: Machine) -> Record:
    """Convert a run to a record. `machine` holds the settings that the firmware's log states."""
    time = np.round(run.time - run.time[0], 3)
    steps = np.diff(time)
    return Record(
        time=time,
        input=run.drive,
        output=run.temperature,
        lines=run.lines,
        step=float(f"{np.median(steps[steps > 0]):.2g}"),
        input_before=0.0 if run.is_just_switched_on else None,
        setpoint=None if run.autotuned.any() or not run.target.any() else run.target,
        machine=_completed(machine, run),
        source=source,
        labels=(f"{run.part} pwm", f"{run.part} temp °C"),
    )


def _completed(machine: Machine, run: Reports) -> Machine:
    return structs.replace(
        machine, part=run.part, setpoint=run.setpoint, tolerance=TOLERANCE, is_heater=True
    )


def part_named(name: str) -> str:
    """Return Klipper's name for a heater, such as "heater_bed" for "bed"."""
    return _ALIASES.get(name.casefold().replace(" ", ""), name.removeprefix("heater_generic "))


def _named(source: str, name: str, parts: list[str]) -> str:
    for each in (name, part_named(name)):
        if found := [part for part in parts if part.casefold() == each.casefold().strip()]:
            return found[0]
    raise LogError(
        f"{source} has no heater {name!r}. Set {option('heater')} to one of: {', '.join(parts)}."
    )


def _most_telling(runs: list[Reports]) -> int:
    """Return the index of the best heat-up. Ties go to the target that is held longest."""
    held: Counter[float | None] = Counter()
    for run in runs:
        held[run.setpoint] += run.rows_held

    def rank(index: int) -> tuple[int, ...]:
        *essentials, is_cold = runs[index].merit
        return *essentials, held[runs[index].setpoint], is_cold, index

    return max(range(len(runs)), key=rank)


def _heater_merit(run: Reports) -> tuple[bool, ...]:
    return run.rise >= LEAST_RISE, run.part.startswith("extruder"), *run.merit


def _menu(runs: list[Reports]) -> str:
    listed = [f"{number} ({run})" for number, run in enumerate(runs, 1)]
    return ", ".join(listed if len(listed) <= 8 else [listed[0], "...", *listed[-6:]])
