"""How a text file is laid out: its delimiter, where the data begins, and the header above it."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from tuner.errors import LogError
from tuner.logs import cells

MAX_COLUMNS = 1000

_DELIMITERS = ("\t", ";", "|", ",", " ")
_VALUES = ("number", "clock", "date")
_COMMENT = re.compile(r"\s*(#+|%+|//)\s*")
_REMARK_ROW = re.compile(r"desc(ription)?|comments?|remarks?|type", re.IGNORECASE)
_UNIT_ROW = re.compile(
    r"[(\[].*[)\]]|.{0,2}|°.|deg.?|.+/.+|(milli|micro)?sec(ond)?s?|min|volts?|rpm|counts?|percent"
    r"|units?",
    re.IGNORECASE,
)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and '"' not in line:
        return line.split()
    if '"' not in line or len(line) > 100_000:
        return line.split(delimiter)
    line = line.strip() if delimiter == " " else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


@dataclass(frozen=True)
class Layout:
    """A text file's delimiter, and which of its columns are `dense`, with a value in most rows.

    `date` is the index of a date column whose time of day has been split off into the next column.
    """

    delimiter: str
    dense: tuple[int, ...]
    date: int | None = None

    def holds_data(self, line: str) -> bool:
        row = split(line, self.delimiter)
        if len(row) <= self.dense[-1] or _COMMENT.match(line):
            return False
        kinds = [cells.kind(row[index]) for index in self.dense]
        values = sum(kind in _VALUES for kind in kinds)
        return kinds[0] != "text" and values > 0 and values >= kinds.count("text")

    def first_row(self, lines: list[str]) -> int:
        """Return the index at which the data begins.

        That takes three consecutive rows of data, since a preamble may hold numbers too.
        """
        streak: list[int] = []
        for index, line in enumerate(lines):
            if self.holds_data(line):
                streak.append(index)
            elif line.strip(f"{self.delimiter} \t") and self._names(line):
                streak = []
            if len(streak) == 3:
                break
        return streak[0] if streak else len(lines)

    def header(self, above: list[str]) -> tuple[list[str], list[str]]:
        """Return the columns' names and units from the lines above the data.

        Either may be empty.
        """
        nearby = [line for line in above if line.strip(f"{self.delimiter} \t")][-6:]
        rows = [names for line in nearby if (names := self._names(line))]
        # Historians describe each tag below its name, in a row that is labelled as such.
        rows[1:] = [row for row in rows[1:] if not _REMARK_ROW.fullmatch(self._label(row))]
        if len(rows) > 1 and all(_UNIT_ROW.fullmatch(rows[-1][index]) for index in self.dense):
            short = all(len(rows[-1][index]) <= 2 for index in self.dense)
            if not short or re.fullmatch("[mµμun]?s|h|", rows[-1][self.dense[0]]):
                return rows[-2], rows[-1]
        return rows[-1] if rows else [], []

    def too_few_names(self, above: list[str]) -> int:
        """Count the header's names if they are too few to match to the columns.

        Otherwise return 0.
        """
        last = next((line for line in reversed(above) if line.strip()), "")
        kinds = [cells.kind(name) for name in split(last, self.delimiter)]
        width = self.dense[-1] + 1
        is_header = self.delimiter != " " and set(kinds) == {"text"} and 2 * len(kinds) > width
        return len(kinds) if is_header and len(kinds) < width else 0

    def _label(self, row: list[str]) -> str:
        return row[self.dense[0]] or row[self.dense[min(1, len(self.dense) - 1)]]

    def _names(self, line: str) -> list[str]:
        commented = _COMMENT.match(line)
        line = line[commented.end() :] if commented else line
        # Aligned text splits at wide gaps first, and a unit in brackets stays with its name.
        spaced = [re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[])", line.strip())]
        if self.date is not None and len(spaced[0]) == self.dense[-1]:  # One name for both.
            name = spaced[0][self.date]
            halves = name.split() if len(name.split()) == 2 else ["", name]
            spaced[0][self.date : self.date + 1] = halves
        others = [
            row
            for row in (line.split(","), *spaced, line.split())
            if len(row) == self.dense[-1] + 1
        ]
        own = [] if self.delimiter == " " else [split(line, self.delimiter)]
        quoted = [split(line, " ")] if self.delimiter == " " and line.lstrip()[:1] == '"' else []
        for row in own + quoted + (others if self.delimiter == " " or commented else []):
            if len(row) <= self.dense[-1]:
                continue
            kinds = [cells.kind(row[index]) for index in self.dense]
            if not set(kinds) & set(_VALUES) and 2 * kinds.count("text") > len(kinds) - 1:
                return [" ".join(name.split()).strip("\"';") for name in row]
        return []


def find_layout(sample: list[str], source: str) -> Layout:
    """Find a file's layout from sample lines.

    The delimiter is the one that gives the most values and the least text.
    """
    sample = [line for line in sample if not _COMMENT.match(line)]
    best, most = None, -float("inf")
    for delimiter in _DELIMITERS:
        rows = [split(line, delimiter) for line in sample]
        kinds = [[cells.kind(cell) for cell in row[: MAX_COLUMNS + 1]] for row in rows]
        # "12, 34" is split by its comma, though "12," could pass for a number.
        if delimiter == " " and 2 * sum(row[0].endswith(",") for row in rows if row) > len(rows):
            continue
        found = [[i for i, kind in enumerate(row) if kind in _VALUES] for row in kinds]
        counts = Counter(index for row in found for index in row)
        dense = sorted(i for i, count in counts.items() if 2 * count > sum(map(bool, found)))
        texts = sum(row.count("text") for row in kinds)
        # A stamp that is split into its date and its time is still one value.
        halves = sum(("date", "clock") in pairwise(row) for row in kinds) if delimiter == " " else 0
        score = counts.total() - halves - texts / 2
        if dense and counts.total() >= 3 and score > most:
            pairs = list(pairwise(kinds[len(kinds) // 2]))
            split_date = delimiter == " " and ("date", "clock") in pairs[: dense[-1]]
            date = pairs.index(("date", "clock")) if split_date else None
            best, most = Layout(delimiter, tuple(dense), date), score
    if best is None:
        raise LogError(
            f"{source} holds no rows of numbers. Save one sample per line, such as: "
            "time,input,output."
        )
    if best.dense[-1] >= MAX_COLUMNS:
        raise too_wide(source)
    return best


def too_wide(source: str) -> LogError:
    return LogError(f"{source} has over {MAX_COLUMNS} columns. Save one sample per line.")
