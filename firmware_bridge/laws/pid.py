"""The native PID, twin of library/src/tuner_pid.h from its last start."""

import math
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Gain, Number, Time

MAX_DERIVATIVE_GAIN = 10.0
"""The usual filter lets the derivative's gain rise to this many times kp."""


class Gains(NamedTuple):
    """A PID's gains in parallel form, kp + ki/s + kd·s.

    tf is the derivative filter's time constant, b the setpoint weight, and tt the tracking time of
    the back-calculation anti-windup. Times are in seconds.
    """

    kp: float
    ki: float
    kd: float
    tf: float
    b: float
    tt: float

    @property
    def terms(self) -> tuple[float, float, float]:
        return self.kp, self.ki, self.kd


def parallel_gains(standard: tuple[float, float, float, float], period: float) -> Gains:
    """Convert the standard form (K, Ti, Td, setpoint weight) to parallel gains.

    The derivative filter is Td/10. The tracking time is √(Ti·Td), or Ti without a derivative.
    """
    gain, reset, rate, weight = standard
    tracking = period if math.isinf(reset) else math.sqrt(reset * rate) if rate else reset
    return Gains(gain, gain / reset, gain * rate, rate / MAX_DERIVATIVE_GAIN, weight, tracking)


class Pid(ControlLaw):
    """The native PID: kp + ki/s + kd·s/(tf·s + 1), with the derivative on the measurement.

    The proportional term weights the setpoint by b, and anti-windup is by back-calculation with the
    tracking time tt (Åström and Hägglund, Advanced PID Control, 2006, ch. 3).

    Parameters
    ----------
    period : float, default 1.0
        The control period, in seconds.
    low, high : float, optional
        The limits of the output, which by default has none. `tune` sets these and the period to the
        loop's own.

    Attributes
    ----------
    parameters : tuple
        What is tuned: the gains kp, ki and kd in parallel form, the derivative filter's time
        constant tf in seconds, b from 0 to 1, and tt in seconds.
    """

    parameters = (
        *(Gain("kp"), Gain("ki", seconds=-1), Gain("kd", seconds=1)),
        *(Time("tf"), Number("b", 0, 1), Time("tt")),
    )

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, measured, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        return self.update(self.coefficients(p), state, setpoint, measured)

    def coefficients(self, gains: Floats) -> Floats:
        """The gains as the per-step coefficients that the C takes, in a header or over the wire."""
        kp, ki, kd, tf, b, tt = gains
        h = self.period
        tracking = np.minimum(h / tt, np.where(ki != 0, 1.0, 0.0))  # Without ki, I is a bias.
        return kp, b, ki * h, h / (tf + h), kd / (tf + h), tracking

    def update(
        self, coefficients: Floats, state: Floats, setpoint: Any, measured: Any
    ) -> tuple[Any, Floats]:
        kp, b, integration, decay, slope, tracking = coefficients
        integral, derivative, previous, first = state
        derivative = derivative - decay * derivative - slope * (measured - previous)
        wanted = kp * (b * (setpoint - first) - (measured - first)) + integral + derivative
        output = self.clamp(wanted)
        integral = integral + integration * (setpoint - measured) + tracking * (output - wanted)
        return output, (integral, derivative, measured, first)
