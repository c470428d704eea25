"""Non-idealities that any nonlinear plant can have, as parameters of these names.

The input passes the delay, the dead band, the rate limit and the backlash, in that order.
The output is quantised. To a fit that is noise: a staircase has no slope to follow.
"""

import math

import numpy as np
from numba.extending import register_jitable

IDEAL = {
    "delay": 0.0,
    "dead_band": 0.0,
    "rate_limit": math.inf,
    "backlash": 0.0,
    "quantisation": 0.0,
}
"""The values at which each has no effect."""


@register_jitable(forceinline=True)
def dead_band(signal: float, half_width: float) -> float:
    return signal - min(max(signal, -half_width), half_width)


@register_jitable(forceinline=True)
def follow(last: float, signal: float, most: float) -> float:
    """A rate limit: the signal, but no further than `most` from its last value."""
    return min(max(signal, last - most), last + most)


@register_jitable(forceinline=True)
def backlash(last: float, signal: float, play: float) -> float:
    """It stays put until the signal has crossed the play."""
    return min(max(last, signal - play / 2), signal + play / 2)


@register_jitable(forceinline=True)
def quantise(signal: float, step: float) -> float:
    return step * np.rint(signal / step) if step > 0 else signal
