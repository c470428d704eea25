"""The model predictive control (MPC) of Marlin's and Kalico's heaters.

Each runs a model of the heater: a block that loses heat to the room, and a sensor that lags the
block. It corrects that model by the reading, and sends the power that would take the model's block
to the target in a fixed time. The model's room drifts to explain any lasting error, which makes it
the integrator. The fan's and the filament's feedforward are left out.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.klipper import HoldingBack
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Parameter

CONSTANTS = "block_heat_capacity", "sensor_responsiveness", "ambient_transfer"
"""The names of the heater model's constants. Their units are J/K, 1/s and W/K."""

_MARLIN_LEVELS = 127
"""The highest count of Marlin's PWM. Its model takes that for the heater's whole power."""


@dataclass(frozen=True, eq=False)
class LinearMpc(ControlLaw):
    """The heater MPC in the linear form that margins are computed on.

    The model's room temperature moves by each correction, and the power is not rounded.

    The heater gives `heater_power` watts at an input of `full_power`, which is by default the
    upper limit. The share `smoothing` of the model's error is removed in each `smoothing_time`,
    which is by default one period. `fan_increments` are what the fan adds to the ambient transfer,
    in W/K at evenly spaced speeds up to its highest. They are only passed on to the export.
    """

    heater_power: float = 1.0
    full_power: float = 0.0
    smoothing: float = 0.5
    smoothing_time: float = 0.0
    target_reach_time: float = 2.0
    min_ambient_change: float = 1.0
    steady_state_rate: float = 0.5
    fan_increments: tuple[float, ...] = ()

    parameters = tuple(Parameter(name, False, 0, None, None) for name in CONSTANTS)
    shared = (
        *ControlLaw.shared,
        *("heater_power", "full_power", "smoothing", "smoothing_time", "target_reach_time"),
        *("min_ambient_change", "steady_state_rate"),
    )

    def at(self, period: float, low: float = -np.inf, high: float = np.inf) -> Self:
        """A copy at this period and these limits.

        Full power stays what it was if they are lifted.
        """
        return super().at(period, low, high).having(full_power=self.full_power or high)

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        watts = output * self.heater_power / self.full_power
        return measured, measured, measured - watts / p.ambient_transfer, watts

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (block, sensor, room, watts), h = state, self.period
        rise = (watts - p.ambient_transfer * (block - room)) * h / p.block_heat_capacity
        sensor = sensor + (block + rise - sensor) * p.sensor_responsiveness * h
        correction = self.share_corrected * (measured - sensor)
        block, sensor = block + rise + correction, sensor + correction
        room = room + self.room_change(correction, rise + correction, watts)
        wanted = (setpoint - block) * p.block_heat_capacity / self.target_reach_time
        output, watts = self.sent(wanted + p.ambient_transfer * (block - room))
        return output, (block, sensor, room, watts)

    @property
    def share_corrected(self) -> Any:
        """The share of the model's error that one step removes."""
        times = self.period / np.where(self.smoothing_time > 0, self.smoothing_time, self.period)
        return 1 - np.exp(times * np.log(np.maximum(1 - self.smoothing, 1e-300)))

    def room_change(self, correction: Any, rise: Any, watts: Any) -> Any:
        """The change in the model's room temperature in this step.

        It is given the step's correction, the block's whole rise, and the power that caused it.
        """
        return correction

    def sent(self, watts: Any) -> tuple[Any, Any]:
        """The output for this much power, and the watts that the model takes that to give."""
        output = self.clamp(watts * self.full_power / self.heater_power)
        return output, output * self.heater_power / self.full_power

    def _hurried(self, correction: Any, rise: Any, is_modulating: Any) -> Any:
        """The firmware's change in room temperature: 0 away from a steady state.

        Near one it is the correction, but no slower than `min_ambient_change` a second.
        """
        least = self.min_ambient_change * self.period
        change = np.where(correction > 0, 1.0, -1.0) * np.maximum(abs(correction), least)
        is_steady = is_modulating | (abs(rise) < self.steady_state_rate * self.period)
        return np.where(is_steady, change, 0.0)


class MarlinMpc(LinearMpc):
    """Marlin's MPC, whose power has 127 levels above 0. Any but off and full counts as steady."""

    def room_change(self, correction: Any, rise: Any, watts: Any) -> Any:
        level = watts / self.heater_power * _MARLIN_LEVELS
        return self._hurried(correction, rise, (level > 0.5) & (level < _MARLIN_LEVELS - 0.5))

    def sent(self, watts: Any) -> tuple[Any, Any]:
        wanted = 2 * _MARLIN_LEVELS * watts / self.heater_power + 1
        level = np.floor(np.clip(wanted, 0.0, 255 * self.high / self.full_power + 1e-9) / 2)
        return 2 * level * self.full_power / 255, level * self.heater_power / _MARLIN_LEVELS


@dataclass(frozen=True, eq=False)
class KalicoMpc(HoldingBack, LinearMpc):
    """Kalico's MPC. Its model is not told when the heater holds back a small change of power."""

    shared = (*LinearMpc.shared, "hold_time", "small_change")

    def room_change(self, correction: Any, rise: Any, watts: Any) -> Any:
        """The change in the model's room temperature, by Kalico's test for an unsaturated heater.

        Kalico compares the watts with 1, as if they were a share of full power.
        """
        return self._hurried(correction, rise, (watts > 0) & (watts < 1))
