"""The PID of Klipper's heaters: a smoothed derivative, and no integrating while saturated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

SMALL_CHANGE, HOLD_TIME = 0.05, 4.05
"""Klipper holds back a change of power under this share, for this many seconds.

These are as up to 0.13.0, with a thermistor. Later versions hold back less, and for less long.
"""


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


@dataclass(frozen=True, eq=False)
class HoldingBack(ControlLaw):
    """A mixin that suppresses small changes of a law's output, as Klipper's heater does.

    It wraps the law that follows it among a class's bases. It holds back a small change for
    `hold_time` seconds after the last change, and indefinitely from an output of 0. `small_change`
    is a share of `full_power`, or of the upper limit where that is 0.
    """

    hold_time: float = HOLD_TIME
    small_change: float = SMALL_CHANGE
    full_power: float = 0.0

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return *super().start(p, measured, output), self.clamp(output), 0.0

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (*own, sent, wait), h = state, self.period
        wanted, own_next = super().step(p, tuple(own), setpoint, measured)
        least = self.small_change * np.where(self.full_power > 0, self.full_power, self.high)
        held = ((wait > 0) | (sent == 0)) & (abs(wanted - sent) < least)
        sent, wait = np.where(held, sent, wanted), np.where(held, wait, self.hold_time) - h
        return sent, (*own_next, sent, wait)


@dataclass(frozen=True, eq=False)
class KlipperHeater(HoldingBack, KlipperPid):
    shared = (*KlipperPid.shared, "hold_time", "small_change", "full_power")
