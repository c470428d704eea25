"""Parses delimited text, such as CSV or a serial capture, into a table."""

import string
from collections import Counter
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from tuner.errors import LogError
from tuner.logs import cells, monitor
from tuner.logs.layout import MAX_COLUMNS, Layout, find_layout, split, too_wide
from tuner.logs.table import TWO_FIELDS, Column, Table, some
from tuner.logs.text import drop_cut_line

_CHUNK_CELLS = 500_000  # Split at a time, which bounds memory.
_SAMPLED_CELLS, _LEAST_SAMPLED_LINES = 20_000, 30  # Wide lines show their form in fewer.
_SPARE_CELLS = 1_000_000  # That short rows may leave empty, beyond one for each character.
_LONGEST_LINE = 1000 * MAX_COLUMNS
_LINES_OF_ONE_FORM = 30  # So many lines that end in as many digits show a fixed format.
_MARKS = {"comma": ",", "point": ".", None: None}


class _Reader(NamedTuple):
    """How to read one column."""

    kind: str
    unit: str
    mark: str
    parse: cells.Parser

    def read(self, texts: Sequence[str]) -> np.ndarray:
        if self.kind == "number":
            try:
                if self.mark == ".":
                    return np.array([float(text) if text else np.nan for text in texts])
                if not any("." in text for text in texts):
                    return np.array([float(text.replace(",", ".")) for text in texts])
            except ValueError:
                pass
        return np.array([self.parse(text) for text in texts])


def read_table(lines: list[str], source: str, decimal: str | None = None) -> Table:
    """Parse lines of text into a table, finding the delimiter, header and number format.

    `decimal` is "point" or "comma", for the rare file that does not show which.
    """
    decimal = _MARKS[decimal]
    if max(map(len, lines)) > _LONGEST_LINE:
        raise too_wide(source)
    stamps = monitor.split_stamps(lines, _sample(lines, 200))
    cut = drop_cut_line(lines, _last_digits, _LINES_OF_ONE_FORM)
    pair_names = monitor.tabulate_pairs(lines, _sample(lines, 200), source)
    layout = find_layout(_sample(lines, 200), source)
    first = layout.first_row(lines)
    names, units = (pair_names, []) if pair_names else layout.header(lines[:first])

    examples = [split(line, layout.delimiter) for line in _sample(lines[first:], 1000)]
    usual = Counter(map(len, examples)).most_common(1)[0][0] if examples else 0
    width = len(pair_names or ()) or max(len(names), layout.dense[-1] + 1, usual)
    if width > MAX_COLUMNS + 1:  # A row may end in a delimiter.
        raise too_wide(source)
    rows = sum(map(bool, lines))
    if width * rows > _SPARE_CELLS + rows + sum(map(len, lines)):
        raise LogError(
            f"{source} has {width} columns, but most of its rows fill few of them. Save only the "
            "columns that are logged."
        )
    readers = _readers(
        [[row[i] for row in examples if i < len(row)] for i in range(width)], decimal
    )
    values, numbers = _read_rows(lines, first, layout, readers)

    columns = []
    for index, reader in enumerate(readers):
        name, unit = (texts[index] if index < len(texts) else "" for texts in (names, units))
        columns.append(Column(index + 1, name, values[index], unit or reader.unit, reader.kind))
    if stamps:
        columns.append(column_of([stamps[n - 1] for n in numbers], None, width + 1, "received"))

    table = Table(source, columns, numbers)
    if not names and (count := layout.too_few_names(lines[:first])):
        table.unnamed = f"Its header has {count} names for {width} columns, so they are not used."
        table.notes.append(table.unnamed)
    if sum(bool(line.strip()) for line in lines[:first]) > bool(names) + bool(units):
        table.notes.append(f"The data begins at line {first + 1}.")
    unread = np.setdiff1d(np.arange(first + 1, len(lines) + 1), numbers, assume_unique=True)
    if skipped := [n for n in unread.tolist() if lines[n - 1].strip(f"{layout.delimiter} \t")]:
        table.notes.append(f"Skipped {some(skipped)}: not a whole row of numbers.")
    if cut:
        table.notes.append(f"Skipped line {len(lines)}: it is cut short.")
    return table


def column_of(texts: list[str], decimal: str | None, number: int = 0, name: str = "") -> Column:
    """Parse the texts of one column's cells into a column of numbers or times."""
    (reader,) = _readers([_sample(texts, 1000)], _MARKS[decimal])
    return Column(number, name, reader.read(texts), reader.unit, reader.kind)


def _sample(lines: list[str], count: int) -> list[str]:
    """Pick about `count` lines from all over the file, in short runs.

    Rows may alternate in kind, so evenly spaced lines could miss one kind.
    """
    spread = lines[:: len(lines) // 20 + 1]
    separators = median_low([max(map(line.count, ",;\t| ")) for line in spread] or [0])
    count = min(count, max(_SAMPLED_CELLS // (separators + 1), _LEAST_SAMPLED_LINES))
    stride = max(10 * len(lines) // count, 10)
    picked = (line for start in range(0, len(lines), stride) for line in lines[start : start + 10])
    return [line for line in picked if line.strip(" \t,;")]


def _last_digits(line: str) -> int:
    """Count the digits in which a line ends."""
    return len(line) - len(line.rstrip(string.digits))


def _readers(columns: list[list[str]], decimal: str | None) -> list[_Reader]:
    marks = Counter(filter(None, map(cells.decimal_mark, columns)))
    elsewhere = marks.most_common(1)[0][0] if marks else None
    accounting = any(cells.brackets_negatives(t) for t in columns if "(" in "".join(t))
    readers = []
    for texts in columns:
        kinds = Counter(map(cells.kind, texts))
        kind = max(("number", "clock", "date"), key=lambda name: kinds[name])
        if kind != "number":
            parse = cells.date_parser(texts) if kind == "date" else cells.parse_clock
            unit = TWO_FIELDS if cells.has_two_fields(texts) else ""
            readers.append(_Reader(kind, unit, ".", parse))
            continue
        mark = cells.choose_mark(texts, elsewhere, decimal)
        readers.append(
            _Reader(kind, cells.unit(texts), mark, cells.number_parser(mark, accounting))
        )
    return readers


def _read_rows(
    lines: list[str], first: int, layout: Layout, readers: list[_Reader]
) -> tuple[np.ndarray, np.ndarray]:
    """Parse the data lines.

    Return an array with a row per column, and each sample's line number.
    """
    blocks, numbers = [np.empty((len(readers), 0))], []
    chunk = _CHUNK_CELLS // len(readers)
    for start in range(first, len(lines), chunk):
        texts, found = _split_rows(lines[start : start + chunk], layout, len(readers))
        blocks.append(np.array([r.read(texts[i :: len(readers)]) for i, r in enumerate(readers)]))
        numbers += [start + 1 + index for index in found]
    values = np.hstack(blocks)
    values[~np.isfinite(values)] = np.nan
    filled = np.isfinite(values[list(layout.dense)]).sum(axis=0) > 0
    # Without a time column, a row of NaN still marks a sample's passing.
    for row_index in np.flatnonzero(~filled):
        row = split(lines[numbers[row_index] - 1], layout.delimiter)
        filled[row_index] = row[layout.dense[0]].strip().lower() == "nan"
    return values[:, filled], np.array(numbers, int)[filled]


def _split_rows(lines: list[str], layout: Layout, width: int) -> tuple[list[str], list[int]]:
    """Split lines into one flat list of cells, and return it with the indices of the lines used."""
    texts, found = [], []
    for index, line in enumerate(lines):
        row = split(line.partition(" #")[0], layout.delimiter)
        if len(row) != width:
            # Too few cells, or two lines run together: values would land in the wrong column.
            if len(row) <= layout.dense[-1] or "number" in map(cells.kind, row[width:]):
                continue
            row = (row + [""] * width)[:width]
        if not row[0].lstrip().startswith(("#", "%", "//")) or row[0].upper() == "#N/A":
            texts += row
            found.append(index)
    return texts, found
