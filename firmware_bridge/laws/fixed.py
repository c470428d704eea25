"""The native PID in integers, twin of fixed.h.in bit for bit.

A double holds each of the C's integers exactly, and a product shifted right is `np.floor` of it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Number

REACH = 2.0**29
"""The bound on the integral, and on all other terms together, in the controller's integer units."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedPid(ControlLaw):
    """The fixed-point PID, simulated in the plant's units through the sensor's and output's counts.

    See `fixed_point.scale`.

    Its parameters are the C's factors, each a mantissa over a power of two.
    """

    sensor_low: float
    sensor_step: float
    sensor_max: float
    output_step: float
    output_min: float
    output_max: float

    stretch: float
    """The power of two that makes readings fill 16 bits."""

    unit: float
    """One output count inside the controller: a power of two."""

    parameters = tuple(
        Number(name, -REACH, REACH)
        for name in ("kp", "weighted", "integration", "decay", "slope", "tracking")
    )
    shared = *ControlLaw.shared, "sensor_low", "sensor_step", "sensor_max"
    shared += "output_step", "output_min", "output_max", "stretch", "unit"

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        counts = np.clip(np.rint(output / self.output_step), self.output_min, self.output_max)
        return (counts - self.output_min) * self.unit, 0.0, 0.0, 0.0, np.floor(self.unit / 2), 0.0

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        kp, weighted, integration, decay, slope, tracking = p
        integral, remainder, derivative, last_sloped, carry, running = state
        r, y = self._read(setpoint), self._read(measured)
        proportional, sloped = np.floor(kp * y), np.floor(slope * y)
        integral = np.where(
            running != 0, integral, integral + proportional - np.floor(weighted * y)
        )
        change = np.where(running != 0, sloped - last_sloped, 0.0)
        derivative = derivative - _towards_zero(decay * derivative) - change
        wanted = np.floor(weighted * r) - proportional + integral + derivative
        output = np.clip(wanted, 0.0, (self.output_max - self.output_min) * self.unit)

        increment = remainder + integration * (r - y)
        whole = np.floor(increment)
        integral = integral + whole + _towards_zero(tracking * (output - wanted))
        counts = np.floor((output + carry) / self.unit)
        carry = output + carry - counts * self.unit
        state = np.clip(integral, -REACH, REACH), increment - whole, derivative, sloped, carry, 1.0
        return (self.output_min + counts) * self.output_step, state

    def _read(self, value: Any) -> Any:
        """Convert a value to sensor counts, times `stretch`.

        A plant of negative gain has a negative `stretch`, which mirrors its readings.
        """
        counts = np.clip(
            np.rint((value - self.sensor_low) / self.sensor_step), 0.0, self.sensor_max
        )
        return self.stretch * np.where(self.stretch < 0, counts - self.sensor_max, counts)


def _towards_zero(value: Any) -> Any:
    return np.where(value < 0, -np.floor(-value), np.floor(value))
