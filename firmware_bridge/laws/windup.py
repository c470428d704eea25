"""A PID of the user's own writing, whose anti-windup is not known beforehand."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.pid import Pid


@dataclass(frozen=True, eq=False)
class OwnPid(Pid):
    """The native PID, with a choice of what its integral does while the drive is at a limit."""

    tracks: float = 0.0
    """1 to unwind the integral by back-calculation, as the native PID does."""

    stops: float = 0.0
    """1 to stop integrating while the drive is at a limit: conditional integration."""

    slack: float = math.inf
    """How far beyond the drive's limits the integral may go."""

    shared = (*Pid.shared, "tracks", "stops", "slack")

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        *gains, tracking = self.coefficients(p)
        coefficients = *gains, self.tracks * tracking
        output, (integral, *rest) = self.update(coefficients, state, setpoint, measured)
        is_stopped = (self.stops > 0) & ((output <= self.low) | (output >= self.high))
        integral = np.where(is_stopped, state[0], integral)
        return output, (np.clip(integral, self.low - self.slack, self.high + self.slack), *rest)


ANTI_WINDUP: dict[str, dict[str, float]] = {
    "back-calculation": {"tracks": 1.0},
    "conditional integration": {"stops": 1.0},
    "a clamped integral": {"slack": 0.0},
    "no anti-windup": {},
}
"""The usual kinds of anti-windup, as settings of `OwnPid`. The first is the native PID's own."""
