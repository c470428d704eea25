"""The hot end and the bed of Prusa's MK2.5 and MK3. The MINI, MK4 and XL have another firmware."""

from functools import partial

from firmware_bridge.errors import ExportError
from firmware_bridge.export.heaters import (
    check_heater,
    full_power_cautions,
    gcode,
    heater_gains,
    heater_to_set,
    heater_units,
    standard_heater,
)
from firmware_bridge.export.target import Handover, Settings, Target
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.marlin import AVR_PERIOD, filter_time
from firmware_bridge.laws.prusa import PERIOD, PrusaHeater, PrusaPid

_TEMPLATE = """\
# Gains from loop-tuner for the $heater of a Prusa MK2.5 or MK3. Send this line to the printer, and
# once you are content with it, M500 to keep it.
${notes}#
$command P$kp I$ki D$kd
#
# The gains hold for a period of $board s. The firmware's is 0.27 s from version 3.12, and 0.164 s
# before that. An input of $high in the log or plant is taken as full power.
"""

_HEATERS = {"extruder": ("hot end", "M301"), "heater_bed": ("bed", "M304")}
_CHOICES = "extruder or bed"


def _check_part(part: str) -> None:
    if standard_heater(part) not in _HEATERS:
        raise ExportError(f"Prusa's firmware has no heater {part!r}. Name the {_CHOICES}.")


def _units(full_power: float | None, law: ControlLaw) -> Floats:
    """The factors that turn kp, ki and kd into the firmware's own numbers.

    The firmware scales I and D by Marlin's period, even where it runs at another.
    """
    (kp, ki, kd), slower = heater_units(full_power, law), law.period / AVR_PERIOD
    return kp, ki * slower, kd / slower


def _export(full_power: float | None, handover: Handover) -> str:
    if handover.part:
        _check_part(handover.part)
    heater, command = _HEATERS[heater_to_set("Prusa's firmware", handover, _HEATERS, _CHOICES)]
    return gcode(
        _TEMPLATE,
        handover,
        heater=heater,
        board=f"{handover.law.board_period or handover.law.period:g}",
        command=command,
        high=f"{full_power or handover.law.high:g}",
        **heater_gains("Prusa", handover, _units(full_power, handover.law)),
    )


def _possible_laws(
    board_period: float | None, period: float | None, _: str | None
) -> list[Settings]:
    """The settings for each period that the firmware may have, or none if a period was stated."""
    return (
        [] if board_period or period else [{"board_period": each} for each in (PERIOD, AVR_PERIOD)]
    )


def _target(full_power: float | None = None, board_period: float | None = None) -> Target:
    return Target(
        law=PrusaPid(board_period=board_period or 0.0),
        whole=PrusaHeater(board_period=board_period or 0.0, full_power=full_power or 0.0),
        possible_laws=partial(_possible_laws, board_period),
        variant=f"a period of {board_period or PERIOD:g} s",
        narrowing="The reply to M115 in the log tells the version.",
        file_name="controller.gcode",
        export=partial(_export, full_power),
        check=partial(check_heater, "Prusa"),
        check_part=_check_part,
        takes_safe_output=False,
        in_celsius=True,
        period=lambda suggested: PERIOD,
        units=partial(_units, full_power),
        filter_time=lambda period: filter_time(board_period or period),
        bias="The firmware cannot add the steady input of {output:g}, so its error will be larger.",
        cautions=partial(full_power_cautions, full_power),
        configured=_target,
        pasted=True,
    )


TARGET = _target()
