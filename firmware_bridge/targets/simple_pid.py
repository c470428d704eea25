"""The Python package simple-pid 2, with its defaults."""

import math

from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import decimal, script
from firmware_bridge.laws.clamped import ClampedPid

_TEMPLATE = """\
# Gains from loop-tuner for simple-pid. Every ${NAME}_PERIOD_S seconds:
#
#     output = ${name}_step(setpoint, measured)
#
# The gains were checked at that period only, and a step warns when it finds another.
${notes}import math
import time
import warnings

from simple_pid import PID

${NAME}_PERIOD_S = $period
${name}_pid = PID($gains, sample_time=None, output_limits=($limits))
${name}_stepped = None


def ${name}_start(output):
    \"""Start afresh, without a bump from the output now applied.\"""
    global ${name}_stepped
    ${name}_stepped = None
    ${name}_pid.auto_mode = False
    ${name}_pid.set_auto_mode(True, last_output=output)


def ${name}_step(setpoint, measured):
    global ${name}_stepped
    if not math.isfinite(setpoint - measured):
        return $safe_output  # The library would keep a NaN for good.
    now = time.perf_counter()
    elapsed = ${NAME}_PERIOD_S if ${name}_stepped is None else now - ${name}_stepped
    ${name}_stepped = now
    if not 0.8 <= elapsed / ${NAME}_PERIOD_S <= 1.2:
        warnings.warn("${name}_step is not called every $period s.", stacklevel=2)
    ${name}_pid.setpoint = setpoint
    return ${name}_pid(measured, dt=elapsed)
"""


def _export(handover: Handover) -> str:
    limits = handover.law.low, handover.law.high
    return script(
        _TEMPLATE,
        handover,
        gains=", ".join(map(decimal, handover.terms)),
        limits=", ".join(decimal(limit) if math.isfinite(limit) else "None" for limit in limits),
        safe_output=decimal(handover.safe_output),
    )


TARGET = Target(
    law=ClampedPid(),
    file_name="controller.py",
    export=_export,
    bias="Start it with {name}_start({output:g}).",
)
