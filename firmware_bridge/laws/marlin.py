"""The PID of Marlin's heaters: a clamped integral, and a derivative that is filtered by sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

K1 = 0.95
"""The share of the derivative that each step keeps."""


class MarlinPid(ControlLaw):
    parameters = Pid.parameters

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (integral, derivative, previous), error, h = state, setpoint - measured, self.period
        integral = self.clamp(integral + p.ki * h * error)
        derivative = K1 * derivative - (1 - K1) * p.kd / h * (measured - previous)
        return self.clamp(p.kp * error + integral + derivative), (integral, derivative, measured)


@dataclass(frozen=True, eq=False)
class MarlinHeater(MarlinPid):
    """Beyond `band` it is on or off, and forgets its past. Its PWM has half of the 255 levels."""

    band: float = 10.0

    shared = (*Pid.shared, "band")

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        error, level = setpoint - measured, 2 * self.high / 255
        wanted, (integral, derivative, _) = super().step(p, state, setpoint, measured)
        within = abs(error) <= self.band
        wanted = np.where(within, wanted, np.where(error > 0, self.high, self.low))
        kept = (np.where(within, term, 0.0) for term in (integral, derivative))
        return level * np.floor(wanted / level), (*kept, measured)
