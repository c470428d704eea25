"""The PID of Klipper's heaters: a smoothed derivative, and no integrating while saturated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

SMALL_CHANGE = 0.05
"""As a share of the upper limit."""


@dataclass(frozen=True, eq=False)
class KlipperPid(ControlLaw):
    smooth_time: float = 1.0

    parameters, shared = Pid.parameters, (*Pid.shared, "smooth_time")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (kept, derivative, previous), error, h = state, setpoint - measured, self.period
        smoothing = np.maximum(h, self.smooth_time)
        decay, slope = h / smoothing, p.kd / smoothing
        derivative = derivative - decay * derivative - slope * (measured - previous)
        integral = self.clamp(kept + p.ki * h * error)
        wanted = p.kp * error + integral + derivative
        output = self.clamp(wanted)
        return output, (np.where(output == wanted, integral, kept), derivative, measured)


class KlipperHeater(KlipperPid):
    """It holds back a small change until the heater's pin needs refreshing, and from 0 for good."""

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return *super().start(p, measured, output), self.clamp(output), 0.0

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (*own, sent, wait), h = state, self.period
        wanted, own_next = super().step(p, tuple(own), setpoint, measured)
        held = ((wait > 0) | (sent == 0)) & (abs(wanted - sent) < SMALL_CHANGE * self.high)
        sent, wait = np.where(held, sent, wanted), np.where(held, wait, 2.999 - 2 * h) - h
        return sent, (*own_next, sent, wait)
