"""The native PID, twin of library/src/tuner_pid.h."""

from typing import NamedTuple

Floats = tuple[float, ...]

GAINS = ("kp", "ki", "kd", "tf", "b", "tt")
"""Parallel form. tf filters the derivative, b weights the setpoint, tt unwinds the integral."""


class NativePid(NamedTuple):
    period: float
    low: float
    high: float

    def coefficients(self, gains: Floats) -> Floats:
        kp, ki, kd, tf, b, tt = gains
        h = self.period
        tracking = min(1.0, h / tt) if ki != 0 else 0.0  # Without ki, the integral is a bias.
        return kp, b, ki * h, h / (tf + h), kd / (tf + h), tracking

    def start(self, measured: float, output: float) -> Floats:
        return output, 0.0, measured, measured

    def step(
        self, coefficients: Floats, state: Floats, setpoint: float, measured: float
    ) -> tuple[float, Floats]:
        kp, b, integration, decay, slope, tracking = coefficients
        integral, derivative, previous, first = state
        derivative = derivative - decay * derivative - slope * (measured - previous)
        wanted = kp * (b * (setpoint - first) - (measured - first)) + integral + derivative
        output = self.low if wanted < self.low else wanted
        output = self.high if output > self.high else output
        integral = integral + integration * (setpoint - measured) + tracking * (output - wanted)
        return output, (integral, derivative, measured, first)

    def error_to_come(
        self, coefficients: Floats, state: Floats, setpoint: float, output: float
    ) -> float:
        kp, b, integration = coefficients[:3]
        integral, _, _, first = state
        settled = output + kp * (1 - b) * (setpoint - first)
        return (settled - integral) / integration if integration != 0 else 0.0

    def feedback(self, gains: Floats) -> tuple[Floats, Floats]:
        kp, ki, kd, tf, _, _ = gains
        h = self.period
        if ki == 0:
            return (kp * h, kp * tf + kd, 0.0), (h, tf, 0.0)
        direct = kp - ki * h  # The integral takes effect one step late.
        return (ki * h * h, direct * h + ki * h * tf, direct * tf + kd), (0.0, h, tf)
