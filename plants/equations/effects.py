"""Non-idealities that any nonlinear plant can have, as parameters of these names.

The input passes the delay, the dead band, the rate limit and the backlash, in that order.
The output is quantised. To a fit that is noise: a staircase has no slope to follow.
"""

import math
from typing import Any

import numpy as np

IDEAL = {
    "delay": 0.0,
    "dead_band": 0.0,
    "rate_limit": math.inf,
    "backlash": 0.0,
    "quantisation": 0.0,
}
"""For each non-ideality, the value at which it has no effect."""

IDEAL_IN_A_LOOP = IDEAL | {
    "clamp_low": -math.inf,
    "clamp_high": math.inf,
    "current_limit": math.inf,
}
"""The ideal values of a tuned loop's non-idealities.

Such a loop can also have a clamp, before the dead band, and a current limit, last of all.
"""


def dead_band(signal: Any, half_width: Any) -> Any:
    return signal - _within(signal, -half_width, half_width)


def actuate(
    limited: Any, driven: Any, wanted: Any, half_width: Any, most: Any, play: Any
) -> tuple[Any, Any]:
    """Pass the `wanted` input through the dead band, the rate limit and the backlash, for one step.

    Returns the new `limited`, after a rate limit of `most` a step, and the new `driven`, after a
    backlash of width `play`.
    """
    limited = _within(dead_band(wanted, half_width), limited - most, limited + most)
    return limited, _within(driven, limited - 0.5 * play, limited + 0.5 * play)


def current_limited(drive: Any, back_emf: Any, limit: Any) -> Any:
    """Clamp a motor's drive to within `limit` of its back EMF. All are in the drive's units.

    That limits the current, which is in proportion to the drive less the back EMF.
    """
    return _within(drive, back_emf - limit, back_emf + limit)


def quantise(signal: Any, step: Any) -> Any:
    inverse = 1 / np.where(step > 0, step, np.inf)
    return np.where(step > 0, step * np.rint(signal * inverse), signal)


def _within(value: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(value, low), high)  # On floats, np.clip is five times slower.
