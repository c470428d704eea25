"""The least-squares polish that follows every global search."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares


def descend(
    residuals: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    steps: int = 60,
) -> tuple[float, np.ndarray]:
    """The cost and the point of a local optimum. `residuals` maps rows of points to rows.

    Coordinates should be of order one. A point's neighbours go in one batch, to fill lanes.
    """

    def bounded(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(residuals(points), nan=1e6).clip(-1e6, 1e6)

    def jacobian(point: np.ndarray) -> np.ndarray:
        nudges = np.where(point + 1e-6 > high, -1e-6, 1e-6)
        rows = bounded(np.vstack([point, point + np.diag(nudges)]))
        return (rows[1:] - rows[0]).T / nudges

    # The first trust region is as large as the start, so the start is moved to all ones.
    shift = np.clip(start, low, high) - 1
    found = least_squares(
        lambda x: bounded((x + shift)[None])[0],
        np.clip(np.ones(len(start)), low - shift, high - shift),
        lambda x: jacobian(x + shift),
        (low - shift, high - shift),
        ftol=1e-7,
        xtol=1e-9,
        gtol=1e-14,
        max_nfev=steps,
    )
    return float(found.cost), np.clip(found.x + shift, low, high)
