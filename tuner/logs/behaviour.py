"""Tests on a column's values that suggest what it holds: a clock, a drive or a copy."""

import numpy as np

from tuner.logs.table import Column


def same_signal(one: Column, other: Column) -> bool:
    """Return whether two columns are one signal in different units, by their correlation."""
    both = np.isfinite(one.values) & np.isfinite(other.values)
    x, y = one.values[both], other.values[both]
    return both.sum() > 2 and np.ptp(x) > 0 < np.ptp(y) and np.corrcoef(x, y)[0, 1] ** 2 > 1 - 1e-6


def follows_from(column: Column, sources: list[Column]) -> bool:
    """Return whether a column is nearly a weighted sum of the sources, as a control error is."""
    stride = len(column.values) // 5000 + 1
    rows = np.column_stack([c.values[::stride] for c in (column, *sources)])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 10:
        return False
    rows -= rows.mean(axis=0)
    values, basis = rows[:, 0], rows[:, 1:]
    rest = values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0]
    return bool(rest.var() < 0.002 * values.var())


def varies(column: Column) -> bool:
    return bool(np.nanmax(column.values) > np.nanmin(column.values))


def held(values: np.ndarray) -> np.ndarray:
    """Fill each NaN with the last known value (a zero-order hold). Leading NaNs take the first."""
    known = np.isfinite(values)
    if known.all():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def changes_of(column: Column) -> np.ndarray:
    return np.diff(column.values[np.isfinite(column.values)])


def moves(column: Column) -> float:
    """Return the share of the rows in which the column's value changes."""
    return np.count_nonzero(changes_of(column)) / len(column.values)


def rises(column: Column) -> bool:
    """Return whether a column mostly moves one way, as time does with either end first."""
    signs = np.sign(changes_of(column))
    return filled(column) and abs(signs.sum()) > 0.8 * max(np.abs(signs).sum(), 3)


def ticks(column: Column, tolerance: float = 0.4) -> bool:
    """Return whether a column advances like a clock: on nearly every row, and at a steady pace."""
    changes = changes_of(column)
    if len(changes) < 4 or moves(column) < 0.8:
        return False
    paces = np.array([np.median(part) for part in np.array_split(changes, 4)])
    return bool(np.ptp(paces) < tolerance * abs(np.median(paces)))


def filled(column: Column) -> bool:
    """Return whether a column has a number in more than a few of its rows."""
    return np.isfinite(column.values).mean() > 0.05


def is_tracked(levels: Column, output: Column) -> bool:
    """Return whether the output settles at each long-held level, as it would at a setpoint."""
    wanted, reached = held(levels.values), held(output.values)
    ends = np.append(np.flatnonzero(np.diff(wanted)) + 1, len(wanted))
    stays = [
        (end - n // 5, end)
        for end, n in zip(ends, np.diff(ends, prepend=0), strict=True)
        if n >= 20
    ]
    misses = [abs(reached[start:end].mean() - wanted[start]) for start, end in stays]
    moved = len({wanted[start] for start, _ in stays} - {wanted[0]})
    return bool(moved and np.quantile(misses, 0.75) < 0.02 * np.ptp(wanted))


def steps_more(one: Column, other: Column) -> bool:
    """Return whether `one` moves in larger and rarer jumps than `other`.

    A plant's input jumps between levels, whereas its output moves gradually.
    """

    def jump(column: Column) -> float:
        changes = np.abs(changes_of(column))
        span = np.nanmax(column.values) - np.nanmin(column.values)
        return float(np.median(changes[changes > 0]) / span) if span else 0.0

    return jump(one) > max(0.1, 3 * jump(other)) and 0 < moves(one) < moves(other)
