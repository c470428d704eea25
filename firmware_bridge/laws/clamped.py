"""The PID of most libraries: integrate first, clamp the integral, and filter nothing."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid


@dataclass(frozen=True, eq=False)
class ClampedPid(ControlLaw):
    kick: float = 0.0
    """The setpoint's weight in the derivative: 1 on the error, 0 on the measurement."""

    lag: float = 0.0
    """The last error's share of an increment: 0.5 for the trapezoidal rule."""

    integral_within: Literal["limits", "wider limit"] = "limits"

    parameters, shared = Pid.parameters, (*Pid.shared, "kick", "lag")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, self.kick * measured - measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        integral, last_error, last_watched = state
        error, watched = setpoint - measured, self.kick * setpoint - measured
        integral = integral + p.ki * self.period * (error + self.lag * (last_error - error))
        reach = np.maximum(-self.low, self.high)
        ends = (self.low, self.high) if self.integral_within == "limits" else (-reach, reach)
        integral = np.clip(integral, *ends)
        wanted = p.kp * error + integral + p.kd / self.period * (watched - last_watched)
        return self.clamp(wanted), (integral, error, watched)
