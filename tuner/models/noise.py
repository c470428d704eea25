"""Whether a fit leaves only noise, and how often its sensor gives a new reading."""

import numpy as np
import scipy.special

from plants.memo import remembered
from plants.record import Record
from tuner.measuring.noise import sensor_step
from tuner.models.family import Fit

_BRIEFEST = 0.05
"""The quantile of the readings' durations that counts as the briefest.

Longer ones may repeat only since nothing moves.
"""

_BURSTY = 4.5
"""The kurtosis from which errors come in bursts. Normal noise has 3."""

_FALSE_ALARM = 1e-4
"""How often white noise fails the test for whiteness, at each length of block."""

_ROUNDING = 0.1
"""The power of a sensor's rounding error, in steps squared: a twelfth, with some room."""


def briefest_reading(record: Record) -> float:
    """Return how long the briefest readings last, in seconds, and at least one row.

    A sensor that is slower than its log repeats each reading.
    """
    changes = np.flatnonzero(np.diff(record.output[record.kept])) + 1
    if len(changes) < 2:
        return record.step
    lasted = np.diff(record.time[record.kept][changes])
    return max(float(np.quantile(lasted, _BRIEFEST, method="lower")), record.step)


def is_mostly_rounding(fit: Fit) -> bool:
    """Whether the sensor's steps account for at least half the power of the residuals."""
    return bool(fit.rmse**2 < 2 * _ROUNDING * max(map(sensor_step, fit.records)) ** 2)


@remembered
def is_white(fit: Fit) -> bool:
    """Whether the errors hold no pattern, but for a sensor's steps and a log's rounding."""
    errors, steps = fit.errors, max(map(sensor_step, fit.records))
    power = np.mean(errors**2)
    if power < (2 * fit.rounding) ** 2:
        return True
    if fit.family.predicts and np.mean(errors**4) > _BURSTY * power**2:
        return False  # A predictor smooths over any flaw, but for bursts wherever the input moves.
    for rows in 2 ** np.arange(1, int(np.log2(len(errors))) - 1):
        means = errors[: len(errors) // rows * rows].reshape(-1, rows).mean(axis=1)
        allowed = 1.1 * scipy.special.chdtri(len(means), _FALSE_ALARM) / len(means) * power / rows
        # Too little noise leaves the steps unsmoothed, and their error lasts while a level does.
        lasting = _ROUNDING * steps**2 if power < 2 * _ROUNDING * steps**2 else 0.0
        if np.mean(means**2) > allowed + lasting:
            return False
    return True
