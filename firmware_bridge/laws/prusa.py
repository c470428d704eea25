"""The PID of Prusa's MK2.5 and MK3, which descends from that of Marlin 1."""

from dataclasses import dataclass
from typing import Any

from firmware_bridge.laws.marlin import Marlin1Heater, MarlinPid

PERIOD = 0.27
"""The firmware's control period in seconds, from version 3.12. Before that it is Marlin's."""

NO_BAND = 1e6
"""A functional range, in °C, that is wider than any error, and so stands for none."""


class PrusaPid(MarlinPid):
    """Prusa's PID, whose integral and derivative gains act per step, whatever the board's period.

    So on a quicker board the same numbers give more integral action and less derivative action.
    """

    def integral_step(self, p: Any) -> Any:
        return super().integral_step(p) * self.board_steps

    def filtered(self, p: Any, derivative: Any, rise: Any) -> Any:
        return super().filtered(p, derivative, rise / self.board_steps)


@dataclass(frozen=True, eq=False)
class PrusaHeater(PrusaPid, Marlin1Heater):
    """Prusa's heater control: Marlin 1's, with no functional range and with a clamped integral."""

    band: float = NO_BAND

    def bounded(self, integral: Any) -> Any:
        return self.clamp(integral)
