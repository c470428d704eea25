"""A log's columns of numbers, before their roles are decided."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plants.machine import Machine

TWO_FIELDS = "0:00"
"""The unit of a clock column that is read as hours and minutes, but may be minutes and seconds."""


@dataclass(eq=False)
class Column:
    """One column of a log. Its `number` counts from 1, and missing values are NaN.

    `kind` is "number", or, with values in seconds, "clock" or "date".
    """

    number: int
    name: str
    values: np.ndarray
    unit: str = ""
    kind: str = "number"

    @property
    def label(self) -> str:
        return f"{self.name} {self.unit}".strip() or f"column {self.number}"

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({self.name})" if self.name else "")

    @property
    def terms(self) -> list["Column"]:
        """The file's own columns that make up this one."""
        return [self]


@dataclass(eq=False)
class Sum(Column):
    """Columns added up, as a controller's P, I and D terms are."""

    addends: list[Column] = field(default_factory=list)

    @classmethod
    def of(cls, columns: list[Column]) -> "Sum":
        name = "+".join(column.name or str(column) for column in columns)
        return cls(0, name, np.sum([column.values for column in columns], axis=0), addends=columns)

    def __str__(self) -> str:
        return " + ".join(map(str, self.addends))

    @property
    def terms(self) -> list[Column]:
        return self.addends


@dataclass(eq=False)
class Table:
    """A log's columns, with each row's line number in `lines`, and `notes` on what was skipped.

    `known` gives the numbers of the columns for "time", "input" and so on, where the format says.
    `unnamed` says why the columns have no names, if the file has some. The table is `of_arrays` if
    it holds a program's own arrays, whose time is in seconds by convention.
    """

    source: str
    columns: list[Column]
    lines: np.ndarray
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    machine: Machine | None = None
    known: dict[str, Any] = field(default_factory=dict)
    unnamed: str = ""
    of_arrays: bool = False

    def label_of(self, column: Column) -> str:
        """Return a label that is unique in the table, with the column's number if needed."""
        if any(other.label == column.label for other in self.columns if other is not column):
            return f"column {column.number}: {column.label}"
        return column.label


def some(lines: np.ndarray | list[int]) -> str:
    """Word a list of line numbers for a message, showing only the first few."""
    shown = ", ".join(str(line) for line in lines[:6])
    more = f" and {len(lines) - 6:,} more" if len(lines) > 6 else ""
    return f"line{'s' if len(lines) > 1 else ''} {shown}{more}"
