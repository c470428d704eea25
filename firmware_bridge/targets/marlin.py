"""Marlin's hot ends, bed and chamber. The upper limit stands for full power, unless that is set."""

import re
from functools import partial
from typing import NamedTuple

from firmware_bridge.errors import ExportError
from firmware_bridge.export.heaters import (
    check_heater,
    full_power_cautions,
    heater_gains,
    standard_heater,
)
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import script
from firmware_bridge.laws.marlin import K1, MarlinHeater, MarlinPid

_TEMPLATE = """\
# Gains from loop-tuner for Marlin's $heater. Send this line to the printer, and once you are
# content with it, M500 to keep it.
${notes}#
$command P$kp I$ki D$kd
#
# Or put these in Configuration.h. The gains hold for these settings, and a period of $period s.
# An input of $high in the log or plant is taken as full power. In Marlin 2.1.2 the derivative
# kicks on entering the functional range, so a heat-up may overshoot more than was simulated.
#
#   #define $feature
#   #define PID_K1 $k1
#   #define PID_FUNCTIONAL_RANGE $band
#
# Add the gains in the one spelling that your Configuration.h has. Up to Marlin 2.1.2 it is:
#
#   #define DEFAULT_${older}Kp $kp
#   #define DEFAULT_${older}Ki $ki
#   #define DEFAULT_${older}Kd $kd
#
# In later versions, which do not build with those, it is:
#
#   #define DEFAULT_${newer}KP $kp
#   #define DEFAULT_${newer}KI $ki
#   #define DEFAULT_${newer}KD $kd
"""


class _Heater(NamedTuple):
    """`word` is what the heater's settings have in their names, and a hot end's have none."""

    title: str
    command: str
    word: str = ""


_HEATERS = {
    "extruder": _Heater("hot end", "M301"),
    **{f"extruder{index}": _Heater(f"hot end {index}", f"M301 E{index}") for index in range(1, 8)},
    "heater_bed": _Heater("bed", "M304", "bed"),
    "chamber": _Heater("chamber", "M309", "chamber"),
}
_CHOICES = "extruder, extruder1 to extruder7, bed or chamber"
COOLEST_HOT_END = 140.0
"""In °C. No filament prints below this, and no bed runs above it."""


def _heater(part: str) -> _Heater | None:
    return _HEATERS.get(standard_heater(part) or part.strip().casefold())


def _check_part(part: str) -> None:
    if not _heater(part):
        raise ExportError(f"Marlin has no heater {part!r}. Its heaters are {_CHOICES}.")


def _chosen_heater(handover: Handover) -> _Heater:
    """The one that is named. Otherwise the hot end, unless the move is too cool for one."""
    if handover.part:
        _check_part(handover.part)
    if heater := _heater(handover.named_part or ""):
        return heater
    if handover.setpoint is not None and handover.setpoint < COOLEST_HOT_END:
        raise ExportError(
            f"Marlin has a command for each heater, and at {handover.setpoint:.3g} °C this may "
            f"be a bed or a chamber. Set --name to {_CHOICES}."
        )
    return _HEATERS["extruder"]


def _export(band: float, full_power: float | None, handover: Handover) -> str:
    heater, full_power = _chosen_heater(handover), full_power or handover.law.high
    text = script(
        _TEMPLATE,
        handover,
        heater=heater.title,
        command=heater.command,
        feature=f"PIDTEMP{heater.word.upper()}",
        older=heater.word,
        newer=f"{heater.word.upper()}_" if heater.word else "",
        high=f"{full_power:g}",
        k1=f"{K1:g}",
        band=f"{band:g}",
        **heater_gains("Marlin", handover, full_power),
    )
    return as_gcode(text)


def as_gcode(text: str) -> str:
    """With G-code's comments, so that the whole file can be sent."""
    return re.sub(r"(?m)^#", ";", text)


def _target(functional_range: float = 10.0, full_power: float | None = None) -> Target:
    return Target(
        law=MarlinPid(),
        whole=MarlinHeater(band=functional_range),
        file_name="controller.gcode",
        export=partial(_export, functional_range, full_power),
        check=partial(check_heater, "Marlin"),
        check_part=_check_part,
        takes_safe_output=False,
        in_celsius=True,
        period=lambda suggested: 0.164,
        units=lambda law: (255 / (full_power or law.high),) * 3,
        filter_time=lambda period: period * K1 / (1 - K1),
        assumes=f"PID_K1 is taken as {K1:g}, and PID_FUNCTIONAL_RANGE as {functional_range:g}.",
        bias="Marlin cannot add the steady input of {output:g}, so its error will be larger.",
        arrival=f"Marlin is on or off beyond {functional_range:g} degrees of the target. Raise "
        "PID_FUNCTIONAL_RANGE, and tune with --firmware-setting functional_range 30.",
        cautions=partial(full_power_cautions, full_power),
        configured=_target,
        pasted=True,
    )


TARGET = _target()
