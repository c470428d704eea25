"""Whether new gains are better than those in use, on the figures that the summary shows."""

import math

from tuner.designs.evaluation.goals import Figure, goal_of
from tuner.designs.evaluation.limits import arrival_time
from tuner.results.metrics import Metrics
from tuner.results.requirements import Requirements

CLEARLY = 0.95
"""A figure is clearly better at this share of the other or less. A model is seldom more exact."""

NOISE_PEAK = 3.0
"""The peak of the noise, in standard deviations.

Overshoots that differ by less may do so by chance.
"""


def is_better(asked: Requirements, new: Metrics, now: Metrics) -> bool:
    """Whether a figure that the goal is about improves clearly.

    Arriving sooner does not count where it is bought with overshoot beyond the tolerance.
    """
    ours, theirs = _figures(asked, new), _figures(asked, now)
    improved = {
        name
        for name in goal_of(asked).figures
        if ours[name] < theirs[name] and ours[name] <= CLEARLY * theirs[name]
    }
    if theirs[Figure.OVERSHOOT] - ours[Figure.OVERSHOOT] < NOISE_PEAK * (asked.noise or 0.0):
        improved.discard(Figure.OVERSHOOT)
    if CLEARLY * ours[Figure.OVERSHOOT] > theirs[Figure.OVERSHOOT]:
        improved.discard(Figure.TIME)
    return bool(improved)


def excess_overshoot(asked: Requirements, metrics: Metrics) -> float:
    """The overshoot in the output's units, or 0 while it stays within the tolerance."""
    overshoot = abs(asked.step) * (metrics.overshoot_percent or 0) / 100
    return overshoot if overshoot > asked.band(asked.step) else 0.0


def _figures(asked: Requirements, metrics: Metrics) -> dict[Figure, float]:
    """Return the figures that gains are compared on: less is better, and "never" is infinite."""
    figures = {
        Figure.TIME: arrival_time(asked, metrics),
        Figure.OVERSHOOT: excess_overshoot(asked, metrics),
        Figure.LOAD_PEAK: metrics.load_peak,
        Figure.LOAD_RECOVERY: metrics.load_recovery if metrics.recovers_from_load else None,
        Figure.CROSSOVER_PERIOD: 1 / metrics.crossover if metrics.crossover else None,
        Figure.TRACKING_ERROR: metrics.tracking_error,
        Figure.MEAN_TRACKING_ERROR: metrics.mean_tracking_error,
    }
    return {name: math.inf if value is None else value for name, value in figures.items()}
