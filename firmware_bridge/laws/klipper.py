"""The PID of Klipper's heaters: a smoothed derivative, and no integrating while saturated."""

from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

SMOOTH_TIME = 1.0


class KlipperPid(ControlLaw):
    parameters = Pid.parameters

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (kept, derivative, previous), error, h = state, setpoint - measured, self.period
        smoothing = np.maximum(h, SMOOTH_TIME)
        decay, slope = h / smoothing, p.kd / smoothing
        derivative = derivative - decay * derivative - slope * (measured - previous)
        integral = self.clamp(kept + p.ki * h * error)
        wanted = p.kp * error + integral + derivative
        output = self.clamp(wanted)
        return output, (np.where(output == wanted, integral, kept), derivative, measured)
