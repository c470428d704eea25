"""Linear plants that stand for a nonlinear one along a trajectory."""

import numpy as np

from plants.equations.compiled import Equations
from plants.linear import LinearPlant
from plants.record import Record


def linearise(
    equations: Equations, parameters: np.ndarray, states: np.ndarray, record: Record
) -> list[LinearPlant]:
    """Linearise the plant at the middle, the low and the high third of the output's range."""
    plants: list[LinearPlant] = []
    for matrix in slopes_by_level(equations, parameters, states, record):
        a, b, c, d = matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1], float(matrix[-1, -1])
        if d or (b.any() and c.any()) or not plants:
            plants.append(LinearPlant(a, b, c, d, float(parameters[0])).pruned().balanced())
        else:  # At these levels the plant is saturated throughout.
            plants.append(plants[0])
    return plants


def slopes_by_level(
    equations: Equations, parameters: np.ndarray, states: np.ndarray, record: Record
) -> list[np.ndarray]:
    """The Jacobians [[A, B], [C, D]] for the middle, low and high third of the output's range.

    They are in the equations' own states.

    Each takes the median slopes over its samples, so that a moment of sticking or of overflow
    does not speak for the rest.
    """
    points = np.column_stack([states, record.input])
    nudges = np.diag(1e-4 * np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0))

    def both(row: int, nudge: np.ndarray) -> np.ndarray:
        *state, drive = points[row] + nudge
        arguments = record.time[row] - record.time[0], np.array(state), drive, parameters
        return np.append(equations.plain_rates(*arguments), equations.plain_output(*arguments))

    def slopes(row: int) -> np.ndarray:
        return np.array([(both(row, n) - both(row, -n)) / (2 * n.sum()) for n in nudges]).T

    rows = np.flatnonzero(record.kept)
    rows = rows[np.argsort(record.output[rows])]
    levels = record.output[rows]
    # Evenly by level, not by time: a long rest at one level must not outvote the response.
    rows = rows[np.searchsorted(levels, np.linspace(levels[0], levels[-1], 47)[1:-1])]
    thirds = rows[15:30], rows[:15], rows[30:]
    return [np.nanmedian([slopes(row) for row in third], axis=0) for third in thirds]
