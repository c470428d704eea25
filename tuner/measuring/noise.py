"""A logged signal's noise, and the size of its sensor's steps."""

import math

import numpy as np

from plants.memo import remembered
from plants.record import Record

_ALL_DISTINCT = 0.8
"""A log with more distinct readings than this share of its rows shows no quantisation."""

_ONE_STEP, _FEW_STEPS, _ON_GRID = 1.6, 3.5, 0.15
"""Tolerances for finding a sensor's quantisation, in its steps.

They are the widest gap between levels that is one step, the widest that is tested, and how far off
the grid it may lie.
"""

_MOST_ROWS = 2**16
"""The rows from which a spectrum is taken. More would show the noise no better."""

_MOSTLY = 0.9
"""The share of gaps or changes that speaks for all. The rest may be moves or spikes."""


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


def jitter(series: np.ndarray) -> float:
    """The standard deviation of the sample-to-sample noise, little moved by steps or spikes."""
    changes = np.abs(np.diff(series))
    # For normal noise, the smallest 90% of differences have 0.789 of the RMS of them all.
    calm = changes[changes <= np.quantile(changes, _MOSTLY)]
    return float(np.sqrt(np.mean(calm**2) / 2) / 0.789)


def roughness(series: np.ndarray) -> float:
    """Return the noise's level like `jitter`, but from second differences, which ignore a ramp."""
    return float(jitter(np.diff(series)) / np.sqrt(2))


def noise_floor(series: np.ndarray) -> float:
    """Return the standard deviation of the noise, from the upper half of the series' spectrum.

    Unlike `roughness`, it ignores an oscillation of only a few rows, since that is one line there.
    """
    changes = np.diff(series[:_MOST_ROWS])  # A ramp would leak into every frequency.
    window = np.hanning(len(changes) + 2)[1:-1]
    cycles = np.fft.rfftfreq(len(changes))
    power = np.abs(np.fft.rfft(window * changes)) ** 2 / (window @ window)
    upper = cycles >= 0.25
    # The power of white noise at one frequency has a median of ln 2 times its mean.
    floor = np.median(power[upper] / (2 * np.sin(np.pi * cycles[upper])) ** 2) / math.log(2)
    return math.sqrt(floor)
