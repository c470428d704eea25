"""What tuning and exporting need to know of a firmware's model predictive control."""

from collections.abc import Callable
from dataclasses import dataclass

from firmware_bridge.errors import ExportError
from firmware_bridge.export.heaters import check_heater
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import decimal
from firmware_bridge.laws.mpc import CONSTANTS
from firmware_bridge.messages import option


@dataclass(frozen=True, kw_only=True)
class MpcTarget(Target):
    """A firmware's MPC as a target. Its law's parameters are the constants of its heater model."""

    pid_target: str
    """The name of the target for the same firmware's PID."""

    back_to_pid: str
    """Advice on what the user must do before gains for that firmware's PID take effect."""

    check_heater: Callable[[str | None, float | None], None] = lambda part, setpoint: None
    """Raises ExportError if this heater, or an unnamed one at this setpoint, cannot have MPC."""

    takes_safe_output: bool = False
    in_celsius: bool = True
    pasted: bool = True


def check_power(
    firmware: str, heater_power: float | None, period: float, low: float, high: float
) -> None:
    if heater_power is None:
        raise ExportError(
            f"{firmware}'s MPC needs the heater's power in watts, which the log does not give. "
            f"Add {option('firmware_settings', {'heater_power': 'W'})}. The watts are on the "
            "heater or in its data sheet. They are also the supply's volts squared, divided by "
            "the heater's ohms."
        )
    check_heater(firmware, period, low, high)


def rounded(value: float) -> str:
    """Format a number to six digits, as many as Marlin's or Kalico's own calibration gives."""
    return decimal(float(f"{value:.6g}"))


def written_constants(handover: Handover) -> dict[str, str]:
    """The MPC model's constants and the heater's power, formatted for the export, by name."""
    constants = dict(zip(CONSTANTS, handover.values, strict=True))
    if min(constants.values()) <= 0:
        raise ExportError("The constants of a heater's model are all above 0. Tune again.")
    constants["heater_power"] = handover.law.heater_power
    return {name: rounded(value) for name, value in constants.items()}


def transfers_with_fan(handover: Handover) -> list[str]:
    """The heat transfer to the room in W/K, as text, at each measured fan speed above 0."""
    still = handover.values[CONSTANTS.index("ambient_transfer")]
    return [rounded(still + added) for added in handover.law.fan_increments]
