"""Klipper's heaters. The upper limit stands for full power, unless a log tells them apart."""

import re
from functools import partial

from firmware_bridge.export.heaters import check_heater, heater_gains
from firmware_bridge.export.target import Handover, Target, full_scale_cautions
from firmware_bridge.export.text import decimal, script
from firmware_bridge.laws.klipper import KlipperHeater, KlipperPid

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


def _export(full_power: float | None, handover: Handover) -> str:
    law, name = handover.law, handover.heater
    return script(
        _TEMPLATE,
        handover,
        section=name if re.fullmatch(r"extruder\d*|heater_bed", name) else f"heater_generic {name}",
        high=f"{full_power or law.high:g}",
        smooth_time=decimal(law.smooth_time),
        **heater_gains("Klipper", handover, full_power or law.high),
    )


def _target(smooth_time: float = 1.0, full_power: float | None = None) -> Target:
    return Target(
        law=KlipperPid(smooth_time=smooth_time),
        whole=KlipperHeater(smooth_time=smooth_time),
        file_name="controller.cfg",
        export=partial(_export, full_power),
        check=partial(check_heater, "Klipper"),
        period=lambda suggested: 0.3,
        units=lambda law: (255 / (full_power or law.high),) * 3,
        filter_time=lambda period: max(smooth_time - period, 0.0),  # Its own includes the period.
        latency=1,
        bias="Klipper cannot add the steady input of {output:g}, so its error will be larger.",
        cautions=(lambda handover: []) if full_power else full_scale_cautions,
        configured=_target,
        pasted=True,
    )


TARGET = _target()
