"""Observers that keep a simulation on the log, so that its errors are those of one row ahead."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg


def observer_gains(slopes: np.ndarray, step: float, duration: float) -> Iterator[np.ndarray]:
    """Steady Kalman gains for an unknown load at the input, from slow to quick.

    `slopes` is [[A, B], [C, D]]. At each frequency in turn, the load shows as much as the noise.
    """
    a, b, c = slopes[:-1, :-1], slopes[:-1, -1], slopes[-1, :-1]
    held = scipy.linalg.expm(step * np.vstack([slopes[:-1], np.zeros(len(slopes))]))
    moves, pushes = held[:-1, :-1], held[:-1, -1]
    for frequency in np.geomspace(10 / duration, 10 / step, 20):
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            load = pushes / abs(c @ np.linalg.solve(1j * frequency * np.eye(len(a)) - a, b))
            spread = scipy.linalg.solve_discrete_are(moves.T, c[:, None], np.outer(load, load), 1)
            yield spread @ c / (c @ spread @ c + 1)
