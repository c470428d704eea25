"""The PID of Marlin's heaters: a clamped integral, and a derivative that is filtered by sample."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

K1 = 0.95
"""Marlin's PID_K1: the share of the filtered derivative that each of the board's steps keeps."""

AVR_PERIOD = 0.164
"""Marlin's control period on an AVR, in seconds: ten interrupts for each of sixteen samples.

Most 32-bit boards come close to it.
"""

_UNUSED_BELOW = 50.0
"""In °C. A heater that starts below this is taken not to have run since the printer started."""


def filter_time(board_period: float) -> float:
    return board_period * K1 / (1 - K1)


@dataclass(frozen=True, eq=False)
class MarlinPid(ControlLaw):
    """Marlin's PID within its band. The board steps every `board_period`, or `period` if that is 0.

    One step here stands for all of the board's in that time, so that a quick board costs no more to
    simulate than a slow one.
    """

    board_period: float = 0.0

    parameters, shared = Pid.parameters, (*Pid.shared, "board_period")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (integral, derivative, previous), error = state, setpoint - measured
        integral = self.clamp(integral + self.integral_step(p) * error)
        derivative = self.filtered(p, derivative, measured - previous)
        return self.clamp(p.kp * error + integral + derivative), (integral, derivative, measured)

    @property
    def board_steps(self) -> Any:
        """The number of steps that the board makes in one period."""
        return self.period / np.where(self.board_period > 0, self.board_period, self.period)

    def integral_step(self, p: Any) -> Any:
        return p.ki * self.period

    def filtered(self, p: Any, derivative: Any, rise: Any) -> Any:
        kept = np.exp(math.log(K1) * self.board_steps)
        return kept * derivative - (1 - kept) * p.kd / self.period * rise


@dataclass(frozen=True, eq=False)
class _Banded(MarlinPid):
    """Marlin's PID with on/off control beyond `band`, and a PWM of every other level out of 255.

    Level 255 is `full_power`.

    Where `full_power` is 0, the upper limit stands for it.
    """

    band: float = 10.0
    full_power: float = 0.0

    shared = (*MarlinPid.shared, "band", "full_power")

    def sent(self, wanted: Any, error: Any) -> Any:
        level = 2 * np.where(self.full_power > 0, self.full_power, self.high) / 255
        beyond = np.where(error > 0, self.high, self.low)
        # The slack keeps a cap that lies on a level from being rounded to the one below.
        return level * np.floor(np.where(abs(error) <= self.band, wanted, beyond) / level + 1e-9)


@dataclass(frozen=True, eq=False)
class MarlinHeater(_Banded):
    """Marlin 2's heater control, which resets its integral and derivative while beyond the band.

    One that `kicks` takes no note of the reading there. On entering the band, its derivative then
    sees a jump from the last reading within it, which is 0 °C on the first heat-up after a start.
    If it `reheats`, that reading is the same target's, from an earlier heat-up.
    """

    kicks: float = 0.0
    reheats: float = 0.0

    shared = (*_Banded.shared, "kicks", "reheats")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        last_within = np.where(measured < _UNUSED_BELOW, 0.0, measured)
        return *super().start(p, measured, output), last_within

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (*own, last_within), error = state, setpoint - measured
        wanted, (integral, derivative, _) = super().step(p, tuple(own), setpoint, measured)
        within = abs(error) <= self.band
        kept = (np.where(within, term, 0.0) for term in (integral, derivative))
        last_within = np.where(within, measured, last_within)
        last_within = np.where((last_within == 0) & (self.reheats > 0), setpoint, last_within)
        previous = np.where(self.kicks > 0, last_within, measured)
        return self.sent(wanted, error), (*kept, previous, last_within)


class Marlin1Heater(_Banded):
    """Marlin 1's heater control: its derivative runs on beyond the band, and I has no clamp.

    It takes back a step of the integral that drives the output further beyond a limit.
    """

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (integral, derivative, previous), error = state, setpoint - measured
        added = self.integral_step(p) * error
        integral = self.bounded(integral + added)
        derivative = self.filtered(p, derivative, measured - previous)
        wanted = p.kp * error + integral + derivative
        winds_up = np.where(error > 0, wanted > self.high, wanted < self.low)
        integral = np.where(winds_up, integral - added, integral)
        integral = np.where(abs(error) <= self.band, integral, 0.0)
        return self.sent(self.clamp(wanted), error), (integral, derivative, measured)

    def bounded(self, integral: Any) -> Any:
        return integral
