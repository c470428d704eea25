"""The least-squares polish that follows every global search."""

from collections.abc import Callable

import numpy as np

_NUDGE = 1e-6
_LONGEST_STEP = 2.0


def descend(
    residuals: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    steps: int = 60,
    tolerance: float = 1e-7,
) -> tuple[float, np.ndarray]:
    """Minimise a sum of squares within bounds by Levenberg–Marquardt; return the cost and point.

    `residuals` maps rows of points to rows of residuals. Coordinates should be of order one. It
    ends once a step gains less than the share `tolerance`.

    A point's finite differences are taken in one batch, to fill SIMD lanes. A fit runs this
    hundreds of times, and SciPy's would spend longer between the batches than in them.
    """

    def bounded(points: np.ndarray) -> np.ndarray:
        return np.fmax(np.fmin(residuals(points), 1e6), -1e6)

    point = np.clip(start, low, high)
    errors = bounded(point[None])[0]
    cost, damping = errors @ errors, 1e-4
    for _ in range(steps):
        nudges = np.where(point + _NUDGE > high, -_NUDGE, _NUDGE)
        slopes = (bounded(point + np.diag(nudges)) - errors) / nudges[:, None]
        downhill = -slopes @ errors
        free = ~(((point <= low) & (downhill < 0)) | ((point >= high) & (downhill > 0)))
        curvatures, ways = np.linalg.eigh(slopes[free] @ slopes[free].T)
        pulls, gained = downhill[free] @ ways, 0.0
        while pulls.any() and not gained:
            # Damping counts in the cost's own size, so that a flat direction moves too.
            moves = pulls / (curvatures.clip(min=0) + damping * cost)
            if pulls @ moves < tolerance * cost:
                break
            if np.abs(moves).max() <= _LONGEST_STEP:
                trial = point.copy()
                trial[free] += ways @ moves
                trial = np.clip(trial, low, high)
                found = bounded(trial[None])[0]
                if (gained := max(cost - found @ found, 0.0)) > 0:
                    point, errors, cost = trial, found, found @ found
            damping *= 1 / 6 if gained > 0.3 * (pulls @ moves) else 3 if gained else 8
        if gained <= tolerance * cost * (damping < 1):
            break
    return float(cost), point
