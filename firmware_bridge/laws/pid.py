"""The native PID, twin of library/src/tuner_pid.h."""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.laws import Floats

GAINS = ("kp", "ki", "kd", "tf", "b", "tt")
"""Parallel form. tf filters the derivative, b weights the setpoint, tt unwinds the integral."""


class NativePid(NamedTuple):
    period: float
    low: float
    high: float

    def coefficients(self, gains: Floats) -> Floats:
        kp, ki, kd, tf, b, tt = gains
        h = self.period
        tracking = np.minimum(h / tt, np.where(ki != 0, 1.0, 0.0))  # Without ki, I is a bias.
        return kp, b, ki * h, h / (tf + h), kd / (tf + h), tracking

    def start(self, measured: float, output: float) -> Floats:
        return output, 0.0, measured, measured

    def step(
        self, coefficients: Floats, state: Floats, setpoint: float, measured: float
    ) -> tuple[Any, Floats]:
        kp, b, integration, decay, slope, tracking = coefficients
        integral, derivative, previous, first = state
        derivative = derivative - decay * derivative - slope * (measured - previous)
        wanted = kp * (b * (setpoint - first) - (measured - first)) + integral + derivative
        output = np.clip(wanted, self.low, self.high)
        integral = integral + integration * (setpoint - measured) + tracking * (output - wanted)
        return output, (integral, derivative, measured, first)

    def error_to_come(
        self, coefficients: Floats, state: Floats, setpoint: float, output: float
    ) -> Any:
        kp, b, integration = coefficients[:3]
        integral, _, _, first = state
        settled = output + kp * (1 - b) * (setpoint - first)
        return (settled - integral) / np.where(integration != 0, integration, np.inf)

    def feedback(self, gains: Floats) -> tuple[Floats, Floats]:
        kp, ki, kd, tf, _, _ = gains
        h = self.period
        direct = kp - ki * h  # The integral takes effect one step late.
        numerator = ki * h * h, direct * h + ki * h * tf, direct * tf + kd
        return cancelled(numerator, (0.0, h, tf))


def cancelled(numerator: Floats, denominator: Floats) -> tuple[Floats, Floats]:
    """A PID's response. Without ki, its integrator must go: it would count as an unstable pole."""
    integrates = numerator[0] != 0

    def lowered(terms: Floats) -> Floats:
        pairs = zip(terms, (*terms[1:], 0.0), strict=True)
        return tuple(np.where(integrates, term, higher) for term, higher in pairs)

    return lowered(numerator), lowered(denominator)
