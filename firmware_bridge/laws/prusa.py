"""The PID of Prusa's MK2.5 and MK3, which descends from that of Marlin 1."""

from dataclasses import dataclass
from typing import Any

from firmware_bridge.laws.marlin import Marlin1Heater, MarlinPid

PERIOD = 0.27
"""In seconds, from version 3.12. Before that it is Marlin's."""

NO_BAND = 1e6
"""In °C. No error is as large as this."""


class PrusaPid(MarlinPid):
    """Its gains are per step, whatever the board's period.

    So on a quicker board the same numbers give more integral action and less derivative action.
    """

    def integral_step(self, p: Any) -> Any:
        return super().integral_step(p) * self.board_steps

    def filtered(self, p: Any, derivative: Any, rise: Any) -> Any:
        return super().filtered(p, derivative, rise / self.board_steps)


@dataclass(frozen=True, eq=False)
class PrusaHeater(PrusaPid, Marlin1Heater):
    """It has no functional range, and it also clamps its integral."""

    band: float = NO_BAND

    def bounded(self, integral: Any) -> Any:
        return self.clamp(integral)
