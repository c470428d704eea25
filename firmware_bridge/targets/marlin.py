"""Marlin's hot ends and bed. The upper limit stands for full power."""

import re
from functools import partial

from firmware_bridge.export.heaters import check_heater, heater_gains
from firmware_bridge.export.target import Handover, Target, full_scale_cautions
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
#   #define DEFAULT_${prefix}Kp $kp
#   #define DEFAULT_${prefix}Ki $ki
#   #define DEFAULT_${prefix}Kd $kd
#   #define PID_K1 $k1
#   #define PID_FUNCTIONAL_RANGE $band
"""


def _export(band: float, handover: Handover) -> str:
    is_bed = bool(re.fullmatch(r"(heater_)?bed", handover.heater))
    number = re.fullmatch(r"extruder(\d+)", handover.heater)
    text = script(
        _TEMPLATE,
        handover,
        heater="bed" if is_bed else "hot end",
        command="M304" if is_bed else f"M301 E{int(number[1])}" if number else "M301",
        feature="PIDTEMPBED" if is_bed else "PIDTEMP",
        prefix="bed" * is_bed,
        high=f"{handover.law.high:g}",
        k1=f"{K1:g}",
        band=f"{band:g}",
        **heater_gains("Marlin", handover, handover.law.high),
    )
    return re.sub(r"(?m)^#", ";", text)  # G-code's comments, so that the whole file can be sent.


def _target(functional_range: float = 10.0) -> Target:
    return Target(
        law=MarlinPid(),
        whole=MarlinHeater(band=functional_range),
        file_name="controller.gcode",
        export=partial(_export, functional_range),
        check=partial(check_heater, "Marlin"),
        period=lambda suggested: 0.164,
        units=lambda law: (255 / law.high,) * 3,
        filter_time=lambda period: period * K1 / (1 - K1),
        assumes=f"PID_K1 is taken as {K1:g}, and PID_FUNCTIONAL_RANGE as {functional_range:g}.",
        bias="Marlin cannot add the steady input of {output:g}, so its error will be larger.",
        arrival=f"Marlin is on or off beyond {functional_range:g} degrees of the target. Raise "
        "PID_FUNCTIONAL_RANGE, and tune with --firmware-setting functional_range 30.",
        cautions=full_scale_cautions,
        configured=_target,
        pasted=True,
    )


TARGET = _target()
