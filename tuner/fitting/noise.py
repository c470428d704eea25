"""Measures of a sensor's noise and of a fit's residuals."""

import numpy as np

from plants.logs.record import Record
from tuner.fitting.fitted import Fit


def sensor_step(record: Record) -> float:
    """The step between the levels that the sensor can report, or 0 where none shows."""
    output = record.output[record.kept]
    gaps = np.diff(np.unique(output))
    if len(gaps) < 2 or len(gaps) > 0.8 * len(output):
        return 0.0
    # Levels that are printed rounded lie a little unevenly. The median is still one step.
    step = float(np.median(gaps[gaps < 1.6 * np.quantile(gaps, 0.25, method="lower")]))
    multiples = gaps[gaps < 3.5 * step] / step
    on_grid = np.abs(multiples - np.maximum(np.round(multiples), 1)) < 0.15
    return step if on_grid.mean() > 0.9 else 0.0


def jitter(series: np.ndarray) -> float:
    """The standard deviation of the sample-to-sample noise, little moved by steps or spikes."""
    changes = np.abs(np.diff(series))
    # For normal noise, the smallest 90% of differences have 0.789 of the RMS of them all.
    calm = changes[changes <= np.quantile(changes, 0.9)]
    return float(np.sqrt(np.mean(calm**2) / 2) / 0.789)


def roughness(series: np.ndarray) -> float:
    """`jitter` from second differences, which leave a ramp out."""
    return float(jitter(np.diff(series)) / np.sqrt(2))


def memory_of(fit: Fit) -> float:
    """The seconds over which the residuals forget themselves; 0 if they do so at once."""
    residuals = fit.residuals
    carried = residuals[1:] @ residuals[:-1] / (residuals @ residuals + np.finfo(float).tiny)
    if carried < 0.5:
        return 0.0
    steps = np.diff(fit.at_kept([record.time for record in fit.records]))
    return float(-np.median(steps[steps > 0]) / np.log(min(carried, 1 - 1e-9)))
