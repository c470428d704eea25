"""Klipper's heaters. The upper limit stands for full power, unless a log tells them apart."""

import re
from collections.abc import Sequence
from functools import partial

from firmware_bridge.errors import ExportError
from firmware_bridge.export.heaters import (
    check_heater,
    full_power_cautions,
    heater_gains,
    heater_units,
    standard_heater,
)
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import commented, decimal, script
from firmware_bridge.laws.klipper import HOLD_TIME, SMALL_CHANGE, KlipperHeater, KlipperPid

_TEMPLATE = """\
# Gains from loop-tuner for Klipper. Put them in your heater's section of printer.cfg, in place of
# any lines of the same names. Paste above the SAVE_CONFIG block and leave that block alone: these
# lines overrule it, and an edit there can make Klipper drop all of it.
${removal}#
# They hold for a sensor that reports every $period s. Check yours: a thermistor's period is 0.3 s.
# An input of $high in the log or plant is taken as a power of 1.0, whatever your max_power.
${notes}${section}control: pid
pid_Kp: $kp
pid_Ki: $ki
pid_Kd: $kd
smooth_time: $smooth_time
"""


_OF_OTHER_CONTROLS = (
    "max_delta",
    "heater_power",
    "block_heat_capacity",
    "sensor_responsiveness",
    "ambient_transfer",
    "fan_ambient_transfer",
    "cooling_fan",
    "ambient_temp_sensor",
    "filament_density",
    "filament_heat_capacity",
    "filament_temperature_source",
    "maximum_retract",
    "smoothing",
    "target_reach_time",
    "min_ambient_change",
    "steady_state_rate",
)
"""The options that only `watermark` or Kalico's `mpc` reads. One that nothing reads is an error.
MPC also reads filament_diameter, but an extruder needs that under any control."""


def _removal(options: Sequence[str]) -> str:
    """A comment that names the options to delete from the heater's section of printer.cfg.

    They are just this heater's where a log lists them, and otherwise any of another control.
    """
    if not options:
        what = "max_delta, and any options of Kalico's MPC such as heater_power,"
    elif left_over := [name for name in options if name in _OF_OTHER_CONTROLS]:
        what = ", ".join(left_over)
    else:
        return ""
    return commented(
        f"Also delete {what} from that section, or the printer may not start. What stands in the "
        "SAVE_CONFIG block may stay."
    )


def section_of(part: str) -> str:
    if heater := standard_heater(part):
        return heater
    if found := re.fullmatch(r"(?:heater_generic +)?([\w.-]+)", part.strip()):
        return f"heater_generic {found[1]}"
    raise ExportError(
        f"Klipper can have no heater {part!r}. Give its name as printer.cfg has it, such as "
        "extruder, heater_bed or chamber."
    )


def _check_part(part: str) -> None:
    section_of(part)


def _export(full_power: float | None, handover: Handover) -> str:
    law, part = handover.law, handover.named_part
    return script(
        _TEMPLATE,
        handover,
        section=f"[{section_of(part)}]\n" if part else "",
        removal=_removal(handover.options),
        high=f"{full_power or law.high:g}",
        smooth_time=decimal(law.smooth_time),
        **heater_gains("Klipper", handover, heater_units(full_power, law)),
    )


def _target(
    smooth_time: float = 1.0,
    full_power: float | None = None,
    hold_time: float = HOLD_TIME,
    small_change: float = SMALL_CHANGE,
) -> Target:
    return Target(
        law=KlipperPid(smooth_time=smooth_time),
        whole=KlipperHeater(
            smooth_time=smooth_time,
            hold_time=hold_time,
            small_change=small_change,
            full_power=full_power or 0.0,
        ),
        file_name="controller.cfg",
        export=partial(_export, full_power),
        check=partial(check_heater, "Klipper"),
        check_part=_check_part,
        takes_safe_output=False,
        in_celsius=True,
        period=lambda suggested: 0.3,
        units=partial(heater_units, full_power),
        filter_time=lambda period: max(smooth_time - period, 0.0),  # Its own includes the period.
        latency=1,
        bias="Klipper cannot add the steady input of {output:g}, so its error will be larger.",
        cautions=partial(full_power_cautions, full_power),
        configured=_target,
        pasted=True,
    )


TARGET = _target()
