"""Betaflight's rate loop: a clamped integral, and a derivative of the gyro through two filters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

RELAX_HZ, RELAX_RATE = 15.0, 40.0
"""I-term relax: the default iterm_relax_cutoff in Hz, and the setpoint lead in °/s that stops I."""


@dataclass(frozen=True, eq=False)
class BetaflightPid(ControlLaw):
    """Betaflight's rate PID for one axis, without feedforward, TPA, anti-gravity or a dynamic D."""

    first_hz: float = 100.0
    second_hz: float = 150.0

    parameters, shared = Pid.parameters, (*Pid.shared, "first_hz", "second_hz")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, measured, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        error = setpoint - measured
        return self._step(p, state, measured, p.kp * error, p.ki * self.period * error)

    def _step(
        self, p: Any, state: Floats, measured: Any, proportional: Any, increment: Any
    ) -> tuple[Any, Floats]:
        integral, once, twice = state
        integral = self.clamp(integral + increment)
        once = once + self._share(self.first_hz) * (measured - once)
        change = self._share(self.second_hz) * (once - twice)
        wanted = proportional + integral - p.kd / self.period * change
        return self.clamp(wanted), (integral, once, twice + change)

    def _share(self, cutoff_hz: Any) -> Any:
        """The share of the way to its input that a first-order low-pass filter goes in one step."""
        return self.period / (self.period + 1 / (2 * math.pi * cutoff_hz))


@dataclass(frozen=True, eq=False)
class BetaflightYaw(BetaflightPid):
    """Betaflight's rate PID for yaw, whose P term passes through a low-pass filter."""

    lowpass_hz: float = 100.0

    shared = (*BetaflightPid.shared, "lowpass_hz")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return *super().start(p, measured, output), 0.0

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (*own, smooth), error = state, setpoint - measured
        smooth = smooth + self._share(self.lowpass_hz) * (error - smooth)
        terms = p.kp * smooth, p.ki * self.period * error
        output, own_next = self._step(p, tuple(own), measured, *terms)
        return output, (*own_next, smooth)


class BetaflightRelaxed(BetaflightPid):
    """Betaflight's rate PID with I-term relax.

    Integration fades out while the setpoint runs ahead of its own low-passed value.
    """

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return *super().start(p, measured, output), measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (*own, smooth), error = state, setpoint - measured
        smooth = smooth + self._share(RELAX_HZ) * (setpoint - smooth)
        ki = p.ki * np.maximum(1 - abs(setpoint - smooth) / RELAX_RATE, 0.0)
        terms = p.kp * error, ki * self.period * error
        output, own_next = self._step(p, tuple(own), measured, *terms)
        return output, (*own_next, smooth)
