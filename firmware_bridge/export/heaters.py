"""What heaters share: gains that are relative to full power, and the names of a printer's."""

import math
import re
from collections.abc import Container

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import decimal, script
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.messages import option

_FULL_SCALES = 1, 100, *(2**bits - 1 for bits in range(7, 17))
"""The usual values of full power: as a share, in percent, and in the counts of a PWM."""

COOLEST_HOT_END = 140.0
"""The setpoint in °C that tells a hot end from a bed. No filament prints below it, no bed above."""


def standard_heater(name: str) -> str | None:
    """Klipper's name for a bed or a hot end, however it is spelt. None for any other heater."""
    spelt = re.sub(r"[\s_-]", "", name.casefold())
    if spelt in ("bed", "heaterbed"):
        return "heater_bed"
    if found := re.fullmatch(r"(?:extruder|hotend|nozzle)([0-9]{0,2})", spelt):
        return f"extruder{int(found[1] or 0) or ''}"
    return None


def heater_to_set(firmware: str, handover: Handover, heaters: Container[str], choices: str) -> str:
    """Choose the heater that an export's command is for: the one of `heaters` that is named.

    Otherwise it is the hot end, or an ExportError if the setpoint is too cool for one.
    """
    name = handover.named_part or ""
    if (heater := standard_heater(name) or name.strip().casefold()) in heaters:
        return heater
    if handover.setpoint is not None and handover.setpoint < COOLEST_HOT_END:
        raise ExportError(
            f"{firmware} has a command for each heater, and at {handover.setpoint:.3g} °C this "
            f"may be a bed. Set {option('name')} to {choices}."
        )
    return "extruder"


def gcode(template: str, handover: Handover, **fields: str) -> str:
    """Fill a template as `script` does, with G-code's comments, so that it can be sent whole."""
    return re.sub(r"(?m)^#", ";", script(template, handover, **fields))


def full_power_cautions(full_power: float | None, handover: Handover) -> list[str]:
    """Raise ExportError if full power is in doubt or is below the upper limit.

    It gives no cautions. A cap that is mistaken for full power makes every gain too high.
    """
    high = handover.law.high
    if full_power is None and high not in _FULL_SCALES:
        raise ExportError(
            f"These gains are relative to full power, and the upper limit of {high:g} may be only "
            f"a share of that. Tune with {option('firmware_settings', {'full_power': 'P'})}, "
            "where P is full power in the units of the log or plant."
        )
    if full_power is not None and high > full_power:
        raise ExportError(
            f"The upper limit of {high:g} is more than full power, which is {full_power:g}. Tune "
            f"with {option('limits', (0, full_power))}, or less if the heater is capped."
        )
    return []


def check_heater(firmware: str, period: float, low: float, high: float) -> None:
    if low != 0 or math.isinf(high):
        raise ExportError(
            f"{firmware}'s gains are relative to full power, and its output starts at 0. Tune "
            f"with {option('limits', (0, 'HI'))}, where HI is full power in the units of the log "
            "or plant."
        )


def heater_units(full_power: float | None, law: ControlLaw) -> Floats:
    """The factors that turn kp, ki and kd into 255ths of full power, by default the upper limit."""
    return (255 / (full_power or law.high),) * 3


def heater_gains(firmware: str, handover: Handover, units: Floats) -> dict[str, str]:
    """Format kp, ki and kd as the firmware's own numbers, by multiplying them by `units`."""
    if handover.reverse:
        raise ExportError(
            f"{firmware}'s heaters need a temperature that rises with the power, and this plant's "
            f"falls. Check the log's columns, or choose another {option('target')}."
        )
    own = (
        decimal(float(f"{gain * unit:.6g}"))
        for gain, unit in zip(handover.terms, units, strict=True)
    )
    return dict(zip(("kp", "ki", "kd"), own, strict=True))
