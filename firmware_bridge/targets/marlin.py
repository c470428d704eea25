"""Marlin's hot ends, bed and chamber. The upper limit stands for full power, unless that is set."""

import math
from functools import partial
from typing import NamedTuple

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
from firmware_bridge.export.target import Cure, Handover, OtherLaw, Target
from firmware_bridge.laws.marlin import (
    AVR_PERIOD,
    K1,
    Marlin1Heater,
    MarlinHeater,
    MarlinPid,
    filter_time,
)

_TEMPLATE = """\
# Gains from loop-tuner for Marlin's $heater. Send this line to the printer, and once you are
# content with it, M500 to keep it.
${notes}#
$command P$kp I$ki D$kd
#
# Or put these in Configuration.h. The gains hold for these settings, and were simulated at a
# period of $period s. An input of $high in the log or plant is taken as full power.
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

_BOARD_PERIODS = AVR_PERIOD, 0.08, 0.01
"""In seconds: of most boards, of a 12-bit STM32 under Marlin 2.0, and of a board that filters its
own ADC, such as an LPC176x."""

_KICKS = {
    "no derivative kick": {"kicks": 0.0},
    "the derivative kick of a first heat-up": {"kicks": 1.0},
    "the derivative kick of a later heat-up": {"kicks": 1.0, "reheats": 1.0},
}

_WIDEST_BAND = 300.0
"""In °C. A functional range beyond this is as good as none, so raising it cures nothing."""

_BAND_STEP = 5.0
"""In °C. Functional ranges that lie closer together than this behave much alike."""

_MPC = Cure(
    "With MPCTEMP in place of PIDTEMP, which needs Marlin 2.1, {result}. For its constants, add "
    "--target marlin-mpc --firmware-setting heater_power W.",
    "marlin-mpc",
    {"heater_power": 40.0},  # Any watts give the same loop, since the constants scale with them.
)


def _check_part(part: str) -> None:
    if (standard_heater(part) or part.strip().casefold()) not in _HEATERS:
        raise ExportError(f"Marlin has no heater {part!r}. Its heaters are {_CHOICES}.")


def _export(band: float, full_power: float | None, handover: Handover) -> str:
    if handover.part:
        _check_part(handover.part)
    heater = _HEATERS[heater_to_set("Marlin", handover, _HEATERS, _CHOICES)]
    return gcode(
        _TEMPLATE,
        handover,
        heater=heater.title,
        command=heater.command,
        feature=f"PIDTEMP{heater.word.upper()}",
        older=heater.word,
        newer=f"{heater.word.upper()}_" if heater.word else "",
        high=f"{full_power or handover.law.high:g}",
        k1=f"{K1:g}",
        band=f"{band:g}",
        **heater_gains("Marlin", handover, heater_units(full_power, handover.law)),
    )


def _other_laws(kicks: bool | None, board_period: float | None, period: float) -> list[OtherLaw]:
    """Any period but the usual one is the user's own word on the board."""
    stated = board_period or (None if period == AVR_PERIOD else period)
    laws = [
        OtherLaw(f"{name} and a period of {board:g} s", changes | {"board_period": board})
        for name, changes in _KICKS.items()
        if kicks in (None, changes["kicks"])
        for board in ((stated,) if stated else _BOARD_PERIODS)
    ]
    return laws[1:]  # The first is the target's own.


def _cures(band: float, overshoot: float) -> list[Cure]:
    """The band must be as wide as the heater coasts. Much wider, the integral winds up in it."""
    least = _BAND_STEP * math.ceil((band + overshoot) / _BAND_STEP + 1e-9)
    widths = (least, least + _BAND_STEP) if band < _WIDEST_BAND else ()
    return [*(_widened(band, width) for width in widths), _MPC]


def _widened(band: float, width: float) -> Cure:
    advice = (
        f"Marlin is on or off beyond {band:g} °C of the target. With a PID_FUNCTIONAL_RANGE of "
        f"{width:g}, and then the gains P{{}} I{{}} D{{}}, {{result}}. For those lines, add "
        f"--firmware-setting functional_range {width:g}."
    )
    return Cure(advice, "marlin", {"functional_range": width})


def _target(
    functional_range: float = 10.0,
    full_power: float | None = None,
    board_period: float | None = None,
    derivative_kick: bool | None = None,
    marlin_1: bool = False,
) -> Target:
    """A setting that is None is not known. Marlin 1 has no kick, and runs only on an AVR."""
    shared = {
        "board_period": board_period or 0.0,
        "band": functional_range,
        "full_power": full_power or 0.0,
    }
    whole: MarlinPid = MarlinHeater(**shared, kicks=float(derivative_kick or 0))
    other_laws = partial(_other_laws, derivative_kick, board_period)
    if marlin_1:
        whole, other_laws = Marlin1Heater(**shared), partial(_other_laws, False, AVR_PERIOD)
    remedies = {
        "A log with the reply to M115 tells the version.": derivative_kick,
        "If you know the board's period, give --firmware-setting board_period.": board_period,
    }
    assumes = f"PID_K1 is taken as {K1:g}."
    if functional_range < _WIDEST_BAND:
        assumes = f"PID_K1 is taken as {K1:g}, and PID_FUNCTIONAL_RANGE as {functional_range:g}."
    return Target(
        law=MarlinPid(board_period=board_period or 0.0),
        whole=whole,
        other_laws=other_laws,
        narrowing=" ".join(text for text, setting in remedies.items() if setting is None),
        file_name="controller.gcode",
        export=partial(_export, functional_range, full_power),
        check=partial(check_heater, "Marlin"),
        check_part=_check_part,
        takes_safe_output=False,
        in_celsius=True,
        period=lambda suggested: AVR_PERIOD,
        units=partial(heater_units, full_power),
        filter_time=lambda period: filter_time(board_period or period),
        assumes=assumes,
        bias="Marlin cannot add the steady input of {output:g}, so its error will be larger.",
        cures=partial(_cures, functional_range),
        cautions=partial(full_power_cautions, full_power),
        configured=_target,
        pasted=True,
    )


TARGET = _target()
