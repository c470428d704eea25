"""Reads tables in long format, where each row holds one signal's name, a time and a value."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tuner.errors import LogError
from tuner.logs.clock import midnights
from tuner.logs.delimited import column_of
from tuner.logs.events import MAX_SERIES, Readings, too_many_series
from tuner.logs.file import LogFile
from tuner.logs.layout import split
from tuner.logs.names import bare, words
from tuner.logs.reading import Reading
from tuner.logs.table import Table
from tuner.logs.text import drop_cut_line
from tuner.logs.time_unit import decoded, seconds_per_tick

_MOST_LINES_ABOVE = 30


@dataclass(frozen=True)
class Header:
    """A long table's header: its line number, delimiter and column `names`.

    `places` gives the column index of each field that was looked for.
    """

    line: int
    delimiter: str
    names: list[str]
    places: dict[str, int]


def header_in(file: LogFile, fields: dict[str, str]) -> Header | None:
    """Find a header line that has all these fields, or return None.

    Each field's pattern must match a column's name, in lower case with its words run together.
    """
    for number, line in enumerate(file.head.split("\n")[:_MOST_LINES_ABOVE], 1):
        for delimiter in (each for each in ",;\t|" if each in line):
            names = [name.strip() for name in split(line, delimiter)]
            keys = ["".join(words(bare(name))) for name in names]
            places = {
                field: next((i for i, key in enumerate(keys) if re.fullmatch(pattern, key)), -1)
                for field, pattern in fields.items()
            }
            if min(places.values()) >= 0:
                return Header(number, delimiter, names, places)
    return None


class Rows:
    """The rows below a header with the fields "signal", "time" and "value"."""

    def __init__(self, file: LogFile, header: Header, reading: Reading) -> None:
        lines, width = file.lines(), max(header.places.values()) + 1
        drop_cut_line(lines, lambda line: _extent(split(line, header.delimiter)))
        rows = ((n, split(line, header.delimiter)) for n, line in enumerate(lines, 1))
        found = [(n, row) for n, row in rows if n > header.line and len(row) >= width]
        if not found:
            raise LogError(f"{file.source} has a header, but no rows. Export a longer time.")
        self.header, self.decimal = header, reading.decimal
        self.lines, self._rows = np.array([n for n, _ in found]), [row for _, row in found]
        self.signals = self.texts(header.places["signal"])
        self._rows_of: dict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(self.signals):
            self._rows_of[name].append(index)
        if len(self._rows_of) > MAX_SERIES:
            raise too_many_series(file.source)
        self.notes: list[str] = []
        self.seconds = self._seconds(file.source, reading)

    def texts(self, place: int) -> list[str]:
        return [row[place].strip() if place < len(row) else "" for row in self._rows]

    def series(self, texts: list[str], on_change: bool = False) -> Iterator[Readings]:
        """Yield a series for each signal that has a number among `texts`, a cell for each row."""
        values = column_of(texts, self.decimal).values
        table = np.column_stack([self.seconds, values, self.lines])
        for name, own in self._rows_of.items():
            if name and np.isfinite(table[own]).all(axis=1).any():
                yield Readings.of(name, table[own], on_change=on_change)

    def _seconds(self, source: str, reading: Reading) -> np.ndarray:
        place = self.header.places["time"]
        column = column_of(self.texts(place), self.decimal, place + 1, self.header.names[place])
        table = Table(source, [], self.lines)
        known = np.isfinite(column.values)
        if len(stamps := np.unique(column.values[known])) < 2:
            raise LogError(
                f"In {source}, {column} holds no times that can be read. Export them as "
                "2025-01-31 14:00:00."
            )
        column = decoded(table, column, reading.time_unit)
        distinct, pace = replace(column, values=stamps), float(np.median(np.diff(stamps)))
        scale = seconds_per_tick(table, distinct, reading.time_unit, pace, self.notes)
        if column.kind == "clock":
            for rows in self._rows_of.values():
                own = np.array(rows)[known[rows]]
                column.values[own] += midnights(column.values[own])
        return column.values * scale


def _extent(row: list[str]) -> tuple[int, int]:
    """Return a row's number of cells and the length of its last, by which a cut row shows."""
    return len(row), len(row[-1])
