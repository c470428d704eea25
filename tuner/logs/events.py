"""Resamples signals that are each logged at their own times onto one set of rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs.choices import Choices, pick_all
from tuner.logs.reading import Reading
from tuner.logs.roles import find_roles
from tuner.logs.table import Column, Table
from tuner.logs.tags import loop_in

MAX_SERIES = 5000

_SURVEY_ROWS = 2000
_MOST_HELD_ROWS = 20_000
_ROUND_STEPS = 0.1, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 600.0


@dataclass(frozen=True, eq=False)
class Readings:
    """One signal's values, with their times in rising seconds and their line numbers.

    With `on_change`, a value was logged only when it differed from the last.
    """

    name: str
    time: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    unit: str = ""
    on_change: bool = False

    @classmethod
    def of(cls, name: str, rows: object, unit: str = "", on_change: bool = False) -> Self:
        """Build a series from rows of time, value and line, in any order.

        The last at each time counts.
        """
        table = np.reshape(np.asarray(rows, float), (-1, 3))[::-1]
        table = table[np.isfinite(table[:, 0])]
        time, values, lines = table[np.unique(table[:, 0], return_index=True)[1]].T
        values = np.where(np.abs(values) < 1e30, values, np.nan)
        return cls(name, time, values, lines.astype(int), unit, on_change)

    @property
    def label(self) -> str:
        return f"{self.name} {self.unit}".strip()

    @property
    def varies(self) -> bool:
        return len(np.unique(self.values[np.isfinite(self.values)])) > 1

    @property
    def changes(self) -> np.ndarray:
        return self.time[1:][np.abs(np.diff(self.values)) > 0]

    def at(self, times: np.ndarray) -> np.ndarray:
        """Sample the signal at these times by a zero-order hold.

        It is NaN before its first value.
        """
        return np.append(np.nan, self.values)[np.searchsorted(self.time, times, "right")]

    def between(self, start: float, end: float) -> Self:
        inside = slice(*np.searchsorted(self.time, [start, end]))
        parts = {name: getattr(self, name)[inside] for name in ("time", "values", "lines")}
        return replace(self, **parts)


def rows_for(output: Readings, drives: list[Readings], end: float) -> np.ndarray:
    """Choose the rows' times: the output's own, and those of drive changes far from any of them.

    A drive that changes at most readings is a controller's, and shares the readings' rows.
    """
    times = _even_times(output, end) if output.on_change else output.time
    changes = np.concatenate([[], *(drive.changes for drive in drives)])
    changes = changes[(changes > times[0]) & (changes < times[-1])]
    after = np.searchsorted(times, changes)
    distance = np.minimum(times[after] - changes, changes - times[after - 1])
    near = 0.75 if len(changes) > 0.2 * len(times) else 0.1
    return np.union1d(times, changes[distance > near * np.median(np.diff(times))])


def _even_times(output: Readings, end: float) -> np.ndarray:
    """Return evenly spaced times for an output that is logged only when it changes.

    The step is a round number, and short beside the time from one change to the next.
    """
    wanted = np.quantile(np.diff(output.time), 0.1) / 3
    step = _ROUND_STEPS[max(np.searchsorted(_ROUND_STEPS, 1.001 * wanted) - 1, 0)]
    step *= np.ceil((end - output.time[0]) / step / _MOST_HELD_ROWS)
    return np.arange(output.time[0], end + step / 2, step)


def as_read(output: Readings, rows: np.ndarray) -> np.ndarray:
    """Return the output at these times, with NaN where it was not measured."""
    is_known = output.on_change or np.isin(rows, output.time)
    return np.where(is_known, output.at(rows), np.nan)


def as_driven(drive: Readings, rows: np.ndarray) -> np.ndarray:
    """Return the drive from each row to the next, averaged if it changes faster than the rows."""
    ends = np.append(rows[1:], 2 * rows[-1] - rows[-2])
    middle = drive.at(rows + np.minimum(ends - rows, np.median(ends - rows)) / 2)
    counts = np.diff(np.searchsorted(drive.changes, np.append(rows, ends[-1])))
    if np.count_nonzero(counts > 1) <= 0.2 * np.count_nonzero(counts):
        return middle
    known = np.isfinite(drive.values)
    knots = np.append(drive.time[known], max(ends[-1], drive.time[-1]) + 1)
    areas = np.append(0, np.cumsum(np.diff(knots) * drive.values[known]))
    means = (np.interp(ends, knots, areas) - np.interp(rows, knots, areas)) / (ends - rows)
    return np.where((counts > 0) & (rows >= knots[0]), means, middle)


def lines_at(series: Readings, rows: np.ndarray) -> np.ndarray:
    return series.lines[np.maximum(np.searchsorted(series.time, rows, "right") - 1, 0)]


def too_many_series(source: str) -> LogError:
    return LogError(f"{source} has over {MAX_SERIES:,} signals. Export only the loop's own.")


def survey(source: str, series: list[Readings]) -> Table:
    """Return a coarse table of all the signals, from which to choose. Its first column is time."""
    if len(series) > MAX_SERIES:
        raise too_many_series(source)
    if not any(each.varies for each in series):
        raise LogError(
            f"{source} has no signal that changes. Log the drive and the measurement, over a "
            "time in which the drive moves."
        )
    times = np.unique(np.concatenate([each.time for each in series]))
    rows = times[np.unique(np.linspace(0, len(times) - 1, _SURVEY_ROWS).astype(int))]
    columns = [Column(n, s.name, s.at(rows), s.unit) for n, s in enumerate(series, 2)]
    return Table(source, [Column(1, "time", rows - rows[0], "s"), *columns], np.arange(len(rows)))


def tabulated(
    source: str, series: list[Readings], reading: Reading, known: dict[str, Choices] | None = None
) -> Table:
    """Build a table of the loop's signals, resampled at the output's times.

    The signals are those that the user names, else those `known` to the format, else those that
    their names and values suggest.
    """
    if reading.time is not None or reading.sample_time is not None:
        raise LogError(
            f"{source} has times of its own. Leave {option('time')} and {option('sample_time')} "
            "out."
        )
    coarse = survey(source, series)
    asked = reading.completed(known or {})
    asked = asked.completed(loop_in(coarse, asked))
    names = "input", "output", "disturbance", "reference"
    roles = find_roles(coarse, time=1, timed=True, **{key: getattr(asked, key) for key in names})
    others = [*roles.inputs, *roles.disturbances, *roles.spares, *filter(None, roles.setpoints)]
    held = {term.number: series[term.number - 2] for column in others for term in column.terms}
    read = {column.number: series[column.number - 2] for column in roles.outputs}
    output = read[roles.outputs[0].number]
    if len(output.time) < 10:
        raise LogError(
            f"{source} has {len(output.time)} values of {output.name}, and a fit needs 10. Log "
            f"for longer, or name another signal with {option('output')}."
        )
    drives = [held[term.number] for column in roles.inputs for term in column.terms]
    rows = rows_for(output, drives, max(each.time[-1] for each in (output, *drives)))
    columns = [Column(1, "time", np.round(rows - rows[0], 6), "s")]
    for number, each in sorted((held | read).items()):
        values = as_read(each, rows) if each is output else as_driven(each, rows)
        columns.append(Column(number, each.name, values, each.unit))
    targets = list(filter(None, roles.setpoints)) if all(roles.setpoints) else []
    found = {"input": roles.inputs, "output": roles.outputs, "reference": targets}
    chosen = {
        role: [column.number for column in each]
        for role, each in found.items()
        if each and all(column.number for column in each)  # A sum has no number.
    }
    return Table(source, columns, lines_at(output, rows), known={"time": 1, **chosen})


def picked(source: str, series: list[Readings], choices: Choices, name: str) -> list[Readings]:
    """Return the signals that the user has chosen, by name or by column number in `survey`."""
    columns = pick_all(survey(source, series), choices, name)
    if any(column.number < 2 for column in columns):
        raise LogError(f"In {source}, {option(name)} takes the name of one signal.")
    return [series[column.number - 2] for column in columns]
