"""Betaflight's rate loop: a clamped integral, and a derivative of the gyro through two filters."""

import math
from dataclasses import dataclass
from typing import Any

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid


@dataclass(frozen=True, eq=False)
class BetaflightPid(ControlLaw):
    """Without feedforward, I-term relax, TPA, anti-gravity or a dynamic D."""

    first_hz: float = 100.0
    second_hz: float = 150.0

    parameters, shared = Pid.parameters, (*Pid.shared, "first_hz", "second_hz")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, measured, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (integral, once, twice), error, h = state, setpoint - measured, self.period
        integral = self.clamp(integral + p.ki * h * error)
        once = once + h / (h + 1 / (2 * math.pi * self.first_hz)) * (measured - once)
        change = h / (h + 1 / (2 * math.pi * self.second_hz)) * (once - twice)
        wanted = p.kp * error + integral - p.kd / h * change
        return self.clamp(wanted), (integral, once, twice + change)
