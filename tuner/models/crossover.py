"""The frequencies at which a model must be right, for a loop tuned on it to be safe."""

from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from tuner.models.family import Fit

_GAIN_MARGIN = 3.0
"""The gain margin of a robust loop, which crosses over near a third of the critical frequency."""

_PAST_SECOND_LAG = 0.15
"""The phase lag in radians, from dead time and lags beyond the second, that a PID can reach.

Its derivative carries a loop at least to the frequency of that lag.
"""

_FASTEST = 2.0
"""The highest frequency at which a loop at the log's own period can act, in radians a row."""

_DISTINCT = 1.5
"""A frequency within this factor of the critical one tells nothing new."""

_RINGING = 2.0
"""The ratio of a pole's frequency to its decay rate above which it is a resonance.

Such poles have under 45% of damping, and a peak.
"""


def band(plant: LinearPlant, step: float) -> np.ndarray:
    """Return the frequencies in rad/s at which a model matters, for a sample period of `step`.

    They are where a loop would cross over, then one or two where its gain margin would be set.
    """
    late = plant.delay + step / 2
    critical = replace(plant, delay=late).critical_frequency
    # A derivative cancels a second slow lag, and so carries a loop past that.
    others = np.sort(np.abs(plant.poles))[2:]
    critical = min(
        max(critical, _PAST_SECOND_LAG / (late + (1 / others[others > 0]).sum())), _FASTEST / step
    )
    beyond = np.clip(1 / late, critical, _GAIN_MARGIN * critical)
    frequencies = [critical / _GAIN_MARGIN, critical]
    return np.array([*frequencies, beyond] if beyond > _DISTINCT * critical else frequencies)


def resonances(plant: LinearPlant) -> np.ndarray:
    return plant.poles.imag[plant.poles.imag > _RINGING * np.abs(plant.poles.real)]


def disagreement(fit: Fit, other: LinearPlant) -> float:
    return float(np.abs(other.deviation(fit.plant, band(fit.plant, fit.step)[:2])).max())
