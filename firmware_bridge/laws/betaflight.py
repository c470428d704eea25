"""Betaflight's rate loop: a clamped integral, and a derivative of the gyro through two filters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

RELAX_HZ, RELAX_RATE = 15.0, 40.0
"""The firmware's iterm_relax_cutoff by default, and the lead in °/s that stops the integral."""


@dataclass(frozen=True, eq=False)
class BetaflightPid(ControlLaw):
    """Without feedforward, TPA, anti-gravity or a dynamic D."""

    first_hz: float = 100.0
    second_hz: float = 150.0

    parameters, shared = Pid.parameters, (*Pid.shared, "first_hz", "second_hz")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, measured, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        return self._step(p, state, setpoint - measured, measured, p.ki)

    def _step(
        self, p: Any, state: Floats, error: Any, measured: Any, ki: Any
    ) -> tuple[Any, Floats]:
        (integral, once, twice), h = state, self.period
        integral = self.clamp(integral + ki * h * error)
        once = once + h / (h + 1 / (2 * math.pi * self.first_hz)) * (measured - once)
        change = h / (h + 1 / (2 * math.pi * self.second_hz)) * (once - twice)
        wanted = p.kp * error + integral - p.kd / h * change
        return self.clamp(wanted), (integral, once, twice + change)


class BetaflightRelaxed(BetaflightPid):
    """With I-term relax: the integral rests while the setpoint runs ahead of its own low-pass."""

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return *super().start(p, measured, output), measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (*own, smooth), h = state, self.period
        smooth = smooth + h / (h + 1 / (2 * math.pi * RELAX_HZ)) * (setpoint - smooth)
        ki = p.ki * np.maximum(1 - abs(setpoint - smooth) / RELAX_RATE, 0.0)
        output, own_next = self._step(p, tuple(own), setpoint - measured, measured, ki)
        return output, (*own_next, smooth)
