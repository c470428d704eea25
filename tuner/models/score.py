"""The score by which fits of any family are compared: their error over a closed loop's horizon.

A loop forgets an error within its settling time, and integral action removes what is steady. One
row ahead, nearly any model is right. Over a whole log, a load that nobody logged decides. So each
stretch of that length may have a level and a slope of its own, and what is left is scored.
"""

import numpy as np

from plants.linear import LinearPlant
from tuner.models.crossover import band
from tuner.models.family import Fit
from tuner.models.limits import ABOUT_AS_GOOD, HORIZON_RADIANS


def horizon_of(plant: LinearPlant, step: float) -> float:
    """Return the horizon in seconds over which fits are scored, for a loop tuned on this plant."""
    return float(HORIZON_RADIANS / band(plant, step)[0])


def has_score(fit: Fit) -> bool:
    """Return whether a fit can be simulated in time, and so scored.

    One to a frequency response cannot, nor can an unstable model that only predicts.
    """
    return fit.family.in_time and not (fit.plant.growth and fit.family.predicts)


def horizon_error(fit: Fit, horizon: float) -> float:
    """Return a fit's score: the RMS of its residuals, detrended over each `horizon` seconds.

    It is infinite for a fit that has no score.
    """
    if not has_score(fit):
        return np.inf
    error = np.hypot(np.sqrt(np.mean(without_drift(fit, horizon) ** 2)), fit.rounding)
    return float(np.nan_to_num(error, nan=np.inf))


def without_drift(fit: Fit, horizon: float) -> np.ndarray:
    """The simulation's residuals, less a straight line for each `horizon` seconds."""
    parts = zip(fit.records, fit.by_record(fit.residuals), strict=True)
    return np.concatenate([_detrended(r.time[r.kept], part, horizon) for r, part in parts])


def preferred(fits: list[Fit], horizon: float) -> Fit:
    """Of fits in the order of preference, the first whose score is about as good as the best."""
    scores = [horizon_error(fit, horizon) for fit in fits]
    pairs = zip(fits, scores, strict=True)
    return next(fit for fit, score in pairs if score <= ABOUT_AS_GOOD * min(scores))


def _detrended(time: np.ndarray, series: np.ndarray, horizon: float) -> np.ndarray:
    count = max(round(np.ptp(time) / horizon), 1)
    stretch = np.minimum((time - time[0]) / np.ptp(time) * count, count - 1).astype(int)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(stretch, values) / np.bincount(stretch).clip(min=1))[stretch]

    time, series = time - mean(time), series - mean(series)
    return series - time * mean(time * series) / (mean(time**2) + np.finfo(float).tiny)
