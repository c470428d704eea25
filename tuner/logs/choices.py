"""Finds the columns that the user has chosen by name or by number."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs.names import bare, words
from tuner.logs.table import Column, Sum, Table

Choice = str | int | None
"""A name in any letter case, a number from 1, or None to have the column found."""

Choices = Choice | Sequence[str | int]


def pick_all(table: Table, choices: Choices, name: str) -> list[Column]:
    """Return the columns that the user has chosen. `name` is the option's keyword."""
    if choices is None:
        return []
    listed = choices if isinstance(choices, list | tuple) else [choices]
    return [_pick(table, choice, name) for choice in listed]


def menu(table: Table) -> str:
    """List the table's usable columns, for an error message that asks the user to choose."""
    usable = [c for c in table.columns if np.isfinite(c.values).any()]
    listed = ", ".join(f"{c.number} ({c.name})" if c.name else str(c.number) for c in usable[:30])
    return f"one of: {listed}. {table.unnamed}".removesuffix(". ").removesuffix(".")


def _pick(table: Table, choice: object, name: str) -> Column:
    if not isinstance(choice, str | int | np.integer):
        raise LogError(
            f"With a log, {option(name)} names one of its columns. Give a name or a number."
        )
    text = str(choice)
    matches = _matches(table, text)
    terms = [term.strip() for term in text.split("+")]
    if len(terms) > 1 and all(terms) and name in ("input", "disturbance"):
        if named_so := [c for c in matches if "+" in bare(c.name)]:
            matches = named_so
        elif not matches or all(_matches(table, term) for term in terms):
            return Sum.of([_pick(table, term, name) for term in terms])
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        raise LogError(
            f"{table.source} has {problem} {choice!r}. Set {option(name)} to {menu(table)}."
        )
    (column,) = matches
    if not np.isfinite(column.values).any():
        raise LogError(
            f"{table.source} has no numbers in {column}. Set {option(name)} to {menu(table)}."
        )
    if name != "time" and column.kind in ("clock", "date"):
        raise LogError(
            f"In {table.source}, {column} holds times. Set {option(name)} to {menu(table)}."
        )
    return column


def _matches(table: Table, text: str) -> list[Column]:
    wanted = words(text)
    return (
        [c for c in table.columns if str(c.number) == text.strip()]
        or [c for c in table.columns if c.name == text]
        or [
            c
            for c in table.columns
            if "".join(wanted) in ("".join(words(c.name)), "".join(words(c.label)))
        ]
        or [c for c in table.columns if wanted and words(c.name)[: len(wanted)] == wanted]
    )
