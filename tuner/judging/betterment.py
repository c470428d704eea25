"""Whether new gains are better than those in use, on the figures that the summary shows."""

import math

from tuner.analysis.limits import arrival_time
from tuner.results.metrics import Metrics
from tuner.results.requirements import Requirements

CLEARLY = 0.95
"""A figure is clearly better at this share of the other or less. A model is seldom more exact."""

NOISE_PEAK = 3.0
"""The peak of the noise, in standard deviations.

Overshoots that differ by less may do so by chance.
"""

_FIGURES_OF_GOAL = {
    "improve": ("time", "overshoot"),
    "setpoint": ("time", "overshoot"),
    "load": ("load peak", "load recovery"),
    "balanced": ("time", "overshoot", "load peak", "load recovery"),
    "bandwidth": ("crossover period",),
    "profile": ("tracking error",),
}


def is_better(asked: Requirements, new: Metrics, now: Metrics) -> bool:
    """Whether a figure that the goal is about improves clearly.

    Arriving sooner does not count where it is bought with overshoot beyond the tolerance.
    """
    ours, theirs = _figures(asked, new), _figures(asked, now)
    improved = {
        name
        for name in _FIGURES_OF_GOAL[asked.goal]
        if ours[name] < theirs[name] and ours[name] <= CLEARLY * theirs[name]
    }
    if theirs["overshoot"] - ours["overshoot"] < NOISE_PEAK * (asked.noise or 0.0):
        improved.discard("overshoot")
    if CLEARLY * ours["overshoot"] > theirs["overshoot"]:
        improved.discard("time")
    return bool(improved)


def excess_overshoot(asked: Requirements, metrics: Metrics) -> float:
    """The overshoot in the output's units, or 0 while it stays within the tolerance."""
    overshoot = abs(asked.step) * (metrics.overshoot_percent or 0) / 100
    return overshoot if overshoot > asked.band(asked.step) else 0.0


def _figures(asked: Requirements, metrics: Metrics) -> dict[str, float]:
    """Return the figures that gains are compared on: less is better, and "never" is infinite."""
    figures = {
        "time": arrival_time(asked, metrics),
        "overshoot": excess_overshoot(asked, metrics),
        "load peak": metrics.load_peak,
        "load recovery": metrics.load_recovery if metrics.recovers_from_load else None,
        "crossover period": 1 / metrics.crossover if metrics.crossover else None,
        "tracking error": metrics.tracking_error,
    }
    return {name: math.inf if value is None else value for name, value in figures.items()}
