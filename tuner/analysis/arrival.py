"""The cost of the goal "improve", from a `FullMeter`'s totals.

It is the time to stay within the tolerance. Overshoot beyond that, a move that takes longer than
now, and a load that does more harm than now, are penalties and not limits: where they conflict, the
user still gets the nearest gains.
"""

import numpy as np

from tuner.analysis.spec import Scenario
from tuner.loop.meters import FullMeter

AIM = 0.7
"""The share of the tolerance that the search uses. Its optimum lies on the edge, beyond which a
slightly different plant would take a whole swing longer."""

OVERSHOOT, PEAK, IAE = 2.0, 3.0, 1.0
"""What each miss costs, as a share of the time. Where all cannot hold, recovery gives way first."""

BARRIER = 10.0
"""What it costs to be slower than now, or beyond the two bounds below: a last resort."""

DEEPEST = 1.15
"""By what factor a load's peak may grow cheaply. Holding it exactly takes so much derivative
action that the integral must weaken, and the recovery may then take twice as long."""

WEAKEST = 3.0
"""By what factor the integral may weaken."""


def aimed(meter: FullMeter, scenario: Scenario) -> FullMeter:
    """With a deadline of 0, its late error is the peak."""
    if scenario.goal == "load":
        return meter._replace(deadline=0.0)
    return meter._replace(band=AIM * meter.band)


def steps_taken(totals: np.ndarray, tolerance: float, size: float) -> np.ndarray:
    """The time moves in jumps. Between them, the IAE shows the way."""
    _, absolute, _, _, overshoot, unsettled, _, last = totals
    misses = np.maximum(overshoot / tolerance - AIM, 0) + np.maximum(last / tolerance - AIM, 0)
    return (unsettled + 0.1 * absolute / size) * (1 + OVERSHOOT * misses)


def slowness_factor(totals: np.ndarray, yardsticks: np.ndarray) -> np.ndarray:
    """On the move's cost, lest it buy a calmer arrival or a smaller dip with time."""
    (*_, unsettled, _, _), (*_, theirs, _, _) = totals, yardsticks
    return 1 + BARRIER * np.maximum(unsettled / max(theirs.min(), 1) - 1, 0)


def weakness_penalty(integrals: np.ndarray, usual: float) -> np.ndarray:
    """A load's IAE is counted over one horizon, which would let the integral dwindle to nothing."""
    return BARRIER * np.maximum(usual / (WEAKEST * integrals) - 1, 0)


def load_penalty(totals: np.ndarray, yardsticks: np.ndarray) -> np.ndarray:
    """The yardsticks' least peak is the aim, but one that another of them has is never barred."""
    (_, iae, *_, peak, _), (_, their_iaes, *_, their_peaks, _) = totals, yardsticks
    deepest = max(DEEPEST * their_peaks.min(), their_peaks.max())
    return (
        PEAK * np.maximum(peak / their_peaks.min() - 1, 0)
        + BARRIER * np.maximum(peak / deepest - 1, 0)
        + IAE * np.maximum(iae / their_iaes.max() - 1, 0)
    )
