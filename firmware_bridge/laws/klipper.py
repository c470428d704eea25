"""The PID of Klipper's heaters: a smoothed derivative, and no integrating while saturated."""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.laws import Floats
from firmware_bridge.laws.pid import cancelled

SMOOTH_TIME = 1.0


def filter_time(period: float) -> Any:
    """Klipper's smoothing time includes the period, and the native PID's tf does not."""
    return np.maximum(SMOOTH_TIME - period, 0.0)


class KlipperPid(NamedTuple):
    period: float
    low: float
    high: float

    def coefficients(self, gains: Floats) -> Floats:
        kp, ki, kd = gains[:3]
        smoothing = filter_time(self.period) + self.period
        return kp, ki * self.period, self.period / smoothing, kd / smoothing

    def start(self, measured: float, output: float) -> Floats:
        return output, 0.0, measured

    def step(
        self, coefficients: Floats, state: Floats, setpoint: float, measured: float
    ) -> tuple[Any, Floats]:
        kp, integration, decay, slope = coefficients
        kept, derivative, previous = state
        error = setpoint - measured
        derivative = derivative - decay * derivative - slope * (measured - previous)
        integral = np.clip(kept + integration * error, self.low, self.high)
        wanted = kp * error + integral + derivative
        output = np.clip(wanted, self.low, self.high)
        return output, (np.where(output == wanted, integral, kept), derivative, measured)

    def error_to_come(
        self, coefficients: Floats, state: Floats, setpoint: float, output: float
    ) -> Any:
        integration = coefficients[1]
        return (output - state[0]) / np.where(integration != 0, integration, np.inf)

    def feedback(self, gains: Floats) -> tuple[Floats, Floats]:
        kp, ki, kd = gains[:3]
        h, tf = self.period, filter_time(self.period)
        return cancelled((ki * h * h, (kp + ki * tf) * h, kp * tf + kd), (0.0, h, tf))
