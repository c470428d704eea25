"""The cost of the goal "improve", from a `FullMeter`'s totals.

It is the time to stay within the tolerance. Overshoot beyond that, and a load that does more harm
than now, are penalties and not limits: where they conflict, the user still gets the nearest gains.
"""

import numpy as np

from tuner.analysis.spec import Scenario
from tuner.loop.meters import FullMeter

AIM = 0.7
"""The share of the tolerance that the search uses. Its optimum lies on the edge, beyond which a
slightly different plant would take a whole swing longer."""

OVERSHOOT, PEAK, IAE = 2.0, 10.0, 1.0
"""What each miss costs, as a share of the time. Where all cannot hold, recovery gives way first."""

WEAKEST = 3.0
"""By what factor the integral may weaken before that counts like a load's peak."""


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


def weakness_penalty(integrals: np.ndarray, usual: float) -> np.ndarray:
    """A load's IAE is counted over one horizon, which would let the integral dwindle to nothing."""
    return PEAK * np.maximum(usual / (WEAKEST * integrals) - 1, 0)


def load_penalty(totals: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    (_, iae, *_, peak, _), (_, most_iae, *_, most_peak, _) = totals, allowed
    return PEAK * np.maximum(peak / most_peak - 1, 0) + IAE * np.maximum(iae / most_iae - 1, 0)
