"""The PID of most libraries: integrate first, clamp the integral, and filter nothing."""

from typing import Any, NamedTuple, Self

import numpy as np

from firmware_bridge.laws import Floats
from firmware_bridge.laws.pid import cancelled


class ClampedPid(NamedTuple):
    """Libraries differ only in these numbers, so that one kernel serves them all."""

    period: float
    low: float
    high: float
    integral_low: float
    integral_high: float

    kick: float = 0.0
    """The setpoint's weight in the derivative: 1 on the error, 0 on the measurement."""

    lag: float = 0.0
    """The last error's share of an increment: 0.5 for the trapezoidal rule."""

    @classmethod
    def within_limits(cls, period: float, low: float, high: float, kick: float = 0.0) -> Self:
        return cls(period, low, high, low, high, kick)

    def coefficients(self, gains: Floats) -> Floats:
        kp, ki, kd = gains[:3]
        return kp, ki * self.period, kd / self.period

    def start(self, measured: float, output: float) -> Floats:
        return output, 0.0, self.kick * measured - measured

    def step(
        self, coefficients: Floats, state: Floats, setpoint: float, measured: float
    ) -> tuple[Any, Floats]:
        kp, integration, slope = coefficients
        integral, last_error, last_watched = state
        error, watched = setpoint - measured, self.kick * setpoint - measured
        integral = integral + integration * (error + self.lag * (last_error - error))
        integral = np.clip(integral, self.integral_low, self.integral_high)
        wanted = kp * error + integral + slope * (watched - last_watched)
        return np.clip(wanted, self.low, self.high), (integral, error, watched)

    def error_to_come(
        self, coefficients: Floats, state: Floats, setpoint: float, output: float
    ) -> Any:
        integration, (integral, last_error, _) = coefficients[1], state
        missing = output - integral - integration * self.lag * last_error
        return missing / np.where(integration != 0, integration, np.inf)

    def feedback(self, gains: Floats) -> tuple[Floats, Floats]:
        kp, ki, kd = gains[:3]
        h = self.period
        return cancelled((ki * h * h, (kp - self.lag * ki * h) * h, kd), (0.0, h, 0.0))
