"""Klipper's heaters. The upper limit stands for full power."""

import math
import re

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target, full_scale_cautions
from firmware_bridge.export.text import decimal, script
from firmware_bridge.laws.klipper import SMOOTH_TIME, KlipperPid

_FULL_POWER = 255

_TEMPLATE = """\
# Gains from loop-tuner for Klipper. Put them in your heater's section of printer.cfg, and remove
# its older pid_ lines, also from the SAVE_CONFIG block.
#
# They hold for a sensor that reports every $period s. Check yours: a thermistor's period is 0.3 s.
# An input of $high in the log or plant is taken as a power of 1.0, whatever your max_power.
${notes}[$section]
control: pid
pid_Kp: $kp
pid_Ki: $ki
pid_Kd: $kd
smooth_time: $smooth_time
"""


def _check(period: float, low: float, high: float) -> None:
    if low != 0 or math.isinf(high):
        raise ExportError(
            "Klipper's gains are relative to full power, and its output starts at 0. Tune with "
            "--limits 0 HI, where HI is full power in the units of the log or plant."
        )


def _export(handover: Handover) -> str:
    if handover.reverse:
        raise ExportError(
            "Klipper's heaters need a temperature that rises with the power, and this plant's "
            "falls. Check the log's columns, or choose another --target."
        )
    law, name = handover.law, handover.name
    kp, ki, kd = (decimal(gain * _FULL_POWER / law.high) for gain in handover.terms)
    return script(
        _TEMPLATE,
        handover,
        section=name if re.fullmatch(r"extruder\d*|heater_bed", name) else f"heater_generic {name}",
        high=f"{law.high:g}",
        kp=kp,
        ki=ki,
        kd=kd,
        smooth_time=decimal(SMOOTH_TIME),
    )


TARGET = Target(
    law=KlipperPid(),
    file_name="controller.cfg",
    export=_export,
    check=_check,
    period=lambda suggested: 0.3,
    units=lambda law: (_FULL_POWER / law.high,) * 3,
    filter_time=lambda period: max(SMOOTH_TIME - period, 0.0),  # Its own includes the period.
    latency=1,
    hold=2.4,
    bias="Klipper cannot add the steady input of {output:g}, so its error will be larger.",
    cautions=full_scale_cautions,
)
