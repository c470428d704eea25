"""The frequencies at which a model must be right, for a loop tuned on it to be safe."""

from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from tuner.fitting.fitted import Fit


def band(plant: LinearPlant, step: float) -> np.ndarray:
    """In rad/s: where a loop would cross over, then where its gain margin would be set."""
    late = plant.delay + step / 2
    critical = replace(plant, delay=late).critical_frequency
    # A derivative cancels a second slow lag, and so carries a loop past that.
    others = np.sort(np.abs(plant.poles))[2:]
    critical = min(max(critical, 0.15 / (late + (1 / others[others > 0]).sum())), 2 / step)
    beyond = np.clip(1 / late, critical, 3 * critical)
    return np.array([critical / 3, critical, *[beyond] * bool(beyond > 1.5 * critical)])


def resonances(plant: LinearPlant) -> np.ndarray:
    return plant.poles.imag[plant.poles.imag > 2 * np.abs(plant.poles.real)]


def disagreement(fit: Fit, other: LinearPlant) -> float:
    return float(np.abs(other.deviation(fit.plant, band(fit.plant, fit.step)[:2])).max())
