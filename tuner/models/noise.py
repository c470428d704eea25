"""Measures of a sensor's noise and of a fit's residuals."""

import numpy as np
import scipy.special

from plants.memo import remembered
from plants.record import Record
from tuner.models.family import Fit

_ALL_DISTINCT = 0.8
"""A log with more distinct readings than this share of its rows shows no quantisation."""

_ONE_STEP, _FEW_STEPS, _ON_GRID = 1.6, 3.5, 0.15
"""Tolerances for finding a sensor's quantisation, in its steps.

They are the widest gap between levels that is one step, the widest that is tested, and how far off
the grid it may lie.
"""

_MOSTLY = 0.9
"""The share of gaps or changes that speaks for all. The rest may be moves or spikes."""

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


@remembered
def sensor_step(record: Record) -> float:
    """The step between the levels that the sensor can report, or 0 where none shows."""
    output = record.output[record.kept]
    gaps = np.diff(np.unique(output))
    if len(gaps) < 2 or len(gaps) > _ALL_DISTINCT * len(output):
        return 0.0
    # Levels that are printed rounded lie a little unevenly. The median is still one step.
    step = float(np.median(gaps[gaps < _ONE_STEP * np.quantile(gaps, 0.25, method="lower")]))
    multiples = gaps[gaps < _FEW_STEPS * step] / step
    on_grid = np.abs(multiples - np.maximum(np.round(multiples), 1)) < _ON_GRID
    return step if on_grid.mean() > _MOSTLY else 0.0


def briefest_reading(record: Record) -> float:
    """Return how long the briefest readings last, in seconds, and at least one row.

    A sensor that is slower than its log repeats each reading.
    """
    changes = np.flatnonzero(np.diff(record.output[record.kept])) + 1
    if len(changes) < 2:
        return record.step
    lasted = np.diff(record.time[record.kept][changes])
    return max(float(np.quantile(lasted, _BRIEFEST, method="lower")), record.step)


def jitter(series: np.ndarray) -> float:
    """The standard deviation of the sample-to-sample noise, little moved by steps or spikes."""
    changes = np.abs(np.diff(series))
    # For normal noise, the smallest 90% of differences have 0.789 of the RMS of them all.
    calm = changes[changes <= np.quantile(changes, _MOSTLY)]
    return float(np.sqrt(np.mean(calm**2) / 2) / 0.789)


def roughness(series: np.ndarray) -> float:
    """Return the noise's level like `jitter`, but from second differences, which ignore a ramp."""
    return float(jitter(np.diff(series)) / np.sqrt(2))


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
