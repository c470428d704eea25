"""What a column's values suggest that it holds."""

import numpy as np

from plants.logs.table import Column


def same_signal(one: Column, other: Column) -> bool:
    both = np.isfinite(one.values) & np.isfinite(other.values)
    x, y = one.values[both], other.values[both]
    return both.sum() > 2 and np.ptp(x) > 0 < np.ptp(y) and np.corrcoef(x, y)[0, 1] ** 2 > 1 - 1e-6


def follows_from(column: Column, sources: list[Column]) -> bool:
    """It is all but a weighted sum of these, as an error or a smoothed copy is."""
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
    """Each value lasts until the next, and the first reaches back to the start."""
    known = np.isfinite(values)
    if known.all():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def changes_of(column: Column) -> np.ndarray:
    return np.diff(column.values[np.isfinite(column.values)])


def moves(column: Column) -> float:
    return np.count_nonzero(changes_of(column)) / len(column.values)


def rises(column: Column) -> bool:
    """Or falls throughout, for a log with its newest row first."""
    signs = np.sign(changes_of(column))
    return filled(column) and abs(signs.sum()) > 0.8 * max(np.abs(signs).sum(), 3)


def ticks(column: Column, tolerance: float = 0.4) -> bool:
    """It moves on nearly every row, and at one pace from start to end."""
    changes = changes_of(column)
    if len(changes) < 4 or moves(column) < 0.8:
        return False
    paces = np.array([np.median(part) for part in np.array_split(changes, 4)])
    return bool(np.ptp(paces) < tolerance * abs(np.median(paces)))


def filled(column: Column) -> bool:
    return np.isfinite(column.values).mean() > 0.05


def is_tracked(levels: Column, output: Column) -> bool:
    """The output ends each long stay at a level on that very level, as it does on a setpoint."""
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
    """An input jumps between levels; a plant's output moves there by degrees."""

    def jump(column: Column) -> float:
        changes = np.abs(changes_of(column))
        span = np.nanmax(column.values) - np.nanmin(column.values)
        return float(np.median(changes[changes > 0]) / span) if span else 0.0

    return jump(one) > max(0.1, 3 * jump(other)) and 0 < moves(one) < moves(other)
