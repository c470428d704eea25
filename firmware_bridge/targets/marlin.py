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
from firmware_bridge.export.target import Cure, Handover, Settings, Target
from firmware_bridge.laws.marlin import (
    AVR_PERIOD,
    K1,
    Marlin1Heater,
    MarlinHeater,
    MarlinPid,
    filter_time,
)
from firmware_bridge.messages import option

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
    """One of Marlin's heaters, with the G-code `command` that sets its gains.

    `word` is what the heater's settings have in their names, and a hot end's have none.
    """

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
"""Marlin's possible control periods, in seconds.

They are those of most boards, of a 12-bit STM32 under Marlin 2.0, and of a board that filters its
own ADC, such as an LPC176x.
"""

_BAND, _NO_BAND = 10.0, 1000.0
"""In °C: the usual functional range, and one beyond any error, since Marlin 1's bed has none."""


_BAND_STEP = 5.0
"""The step in °C between the functional ranges to suggest. Closer ones behave much alike."""

_MPC = Cure(
    "With MPCTEMP in place of PIDTEMP, which needs Marlin 2.1, {result}. For its constants, add "
    f"{option('target', 'marlin-mpc')} and {option('firmware_settings', {'heater_power': 'W'})}.",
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
        band=f"{band if band < _NO_BAND else _BAND:g}",
        **heater_gains("Marlin", handover, heater_units(full_power, handover.law)),
    )


def _possible_laws(known: Settings, period: float | None, part: str | None) -> list[Settings]:
    """The settings of each variant of Marlin's law that agrees with what is `known`.

    Marlin 1 has no derivative kick, and runs only on an AVR. An unusual period is taken as the
    user's statement of the board's.
    """
    if period not in (None, AVR_PERIOD):
        known = {"board_period": period} | known
    boards = (known["board_period"],) if "board_period" in known else _BOARD_PERIODS
    laws: list[Settings] = [
        {"marlin_1": 0, "derivative_kick": kick, "reheated": reheated, "board_period": board}
        for kick, reheated in ((0, 0), (1, 0), (1, 1))
        for board in boards
    ]
    band = {"functional_range": _NO_BAND} if standard_heater(part or "") == "heater_bed" else {}
    oldest = known.get("board_period", AVR_PERIOD) if known.get("marlin_1") else AVR_PERIOD
    laws.append({"marlin_1": 1, "derivative_kick": 0, "board_period": oldest} | band)
    return [
        law for law in laws if all(law.get(key, value) == value for key, value in known.items())
    ]


def _variant(whole: Marlin1Heater | MarlinHeater) -> str:
    if isinstance(whole, Marlin1Heater):
        return "Marlin 1"
    heat_up = "a later heat-up" if whole.reheats else "a first heat-up"
    kick = f"the derivative kick of {heat_up}" if whole.kicks else "no derivative kick"
    return f"{kick} and a period of {whole.board_period or AVR_PERIOD:g} s"


def _cures(band: float, overshoot: float) -> list[Cure]:
    """Suggest firmware changes against overshoot: a wider functional range, or MPC.

    The range must be as wide as the heater coasts. Much wider, the integral winds up in it.
    """
    least = _BAND_STEP * math.ceil((band + overshoot) / _BAND_STEP + 1e-9)
    widths = (least, least + _BAND_STEP) if band < _NO_BAND else ()
    return [*(_widened(band, width) for width in widths), _MPC]


def _widened(band: float, width: float) -> Cure:
    advice = (
        f"Marlin is on or off beyond {band:g} °C of the target. With a PID_FUNCTIONAL_RANGE of "
        f"{width:g}, and then the gains P{{}} I{{}} D{{}}, {{result}}. For those lines, add "
        f"{option('firmware_settings', {'functional_range': width})}."
    )
    return Cure(advice, "marlin", {"functional_range": width})


def _target(
    functional_range: float = _BAND,
    full_power: float | None = None,
    board_period: float | None = None,
    marlin_1: bool | None = None,
    derivative_kick: bool | None = None,
    reheated: bool | None = None,
) -> Target:
    """Build the Marlin target for these firmware settings. A setting that is None is not known."""
    stated = {
        "board_period": board_period,
        "marlin_1": marlin_1,
        "derivative_kick": derivative_kick,
        "reheated": reheated,
    }
    known = {name: float(value) for name, value in stated.items() if value is not None}
    shared = {
        "board_period": board_period or 0.0,
        "band": functional_range,
        "full_power": full_power or 0.0,
    }
    kick = {"kicks": float(derivative_kick or 0), "reheats": float(reheated or 0)}
    whole = Marlin1Heater(**shared) if marlin_1 else MarlinHeater(**shared, **kick)
    assumes = f"PID_K1 is taken as {K1:g}."
    if functional_range < _NO_BAND:
        assumes = f"PID_K1 is taken as {K1:g}, and PID_FUNCTIONAL_RANGE as {functional_range:g}."
    return Target(
        law=MarlinPid(board_period=board_period or 0.0),
        whole=whole,
        possible_laws=partial(_possible_laws, known),
        circumstances=("reheated",),
        variant=_variant(whole),
        narrowing=(
            f"The reply to M115 in the log tells the version, and {option('firmware_settings')} "
            "board_period the board's period."
        ),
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
