"""Fallback anti-windup, by conditional integration, for a user's law that has none of its own."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw

MOST_SPANS = 4
"""How many output ranges beyond a limit the state alone may ask for. A loop that is fit to use
winds up less than that, so its C still does what was simulated."""

_ERROR = 1e3
_FOR_EVER = 1e9
"""A number of steps. A state that still grows after this many counts as an unbounded integral."""


def step_without_windup(
    law: ControlLaw, values: Floats, state: Floats, setpoints: Floats, measured: Floats
) -> Floats:
    """Step the law with fallback anti-windup, and return its outputs and next state.

    An unbounded integral stops growing once the output, were the error zero, would lie far beyond a
    limit.
    """
    recording, span = law.recording, law.high - law.low
    found = list(recording.step((law.settings, values), state, setpoints, measured))
    if recording.outputs > 1 or not recording.measurements or math.isinf(span):
        return tuple(found)
    unlimited = law.period, -math.inf, math.inf, law.settings[3:], values
    asked, *_ = recording.step(unlimited, state, measured[0], setpoints[1:], measured)
    beyond = {
        law.low: asked < law.low - MOST_SPANS * span,
        law.high: asked > law.high + MOST_SPANS * span,
    }
    for at, way, limit in _unbounded_sums(law, values):
        grows = way * (found[1 + at] - state[at]) > 0
        found[1 + at] = np.where(beyond[limit] & grows, state[at], found[1 + at])
    return tuple(found)


def _unbounded_sums(law: ControlLaw, values: Floats) -> Iterator[tuple[int, float, float]]:
    """Find the states that wind up without bound.

    Yields each one's index, the direction in which it grows, and the output limit that it holds.
    """
    recording, fixed = law.recording, (law.settings, values)
    readings, still = [0.0] * recording.measurements, [0.0] * (recording.setpoints - 1)

    def step(state: Any, error: float) -> np.ndarray:
        return np.array(recording.step(fixed, list(state), error, still, readings), float)

    for error in (-_ERROR, _ERROR):
        # After one step, whatever filters the error before the sum has begun to pass it on.
        state = step(recording.start(fixed, readings, 0.0), error)[1:]
        for at, increment in enumerate(step(state, error)[1:] - state):
            wound = state.copy()
            wound[at] += _FOR_EVER * increment
            output, *after = step(wound, error)
            if (after[at] - wound[at]) * increment > 0 and output in (law.low, law.high):
                yield at, float(np.sign(increment)), output
