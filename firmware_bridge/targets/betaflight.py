"""One axis of Betaflight's rate loop, from the PID sum to the gyro's degrees a second."""

import math
from functools import partial

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import script
from firmware_bridge.laws.betaflight import BetaflightPid, BetaflightRelaxed

_SCALES = 0.032029, 0.244381, 0.000529
_MOST = 250

_TEMPLATE = """\
# Gains from loop-tuner for Betaflight's $axis axis. Paste them into the CLI, and type save.
# Hover for half a minute, land, and feel the motors before you fly: hot ones mean too much D.
#
# They hold for the filters that were flown, taken as two of $first and $second Hz on D.
# D is taken as constant: set d_min_$axis to 0, or in versions without that, d_max_$axis.
# Before 4.3 there are no sliders, and the first line is refused without harm.
${notes}set simplified_pids_mode = OFF
set p_$axis = $p
set i_$axis = $i
set d_$axis = $d
"""


def _export(units: tuple[float, ...], handover: Handover) -> str:
    own = [round(gain * unit) for gain, unit in zip(handover.terms, units, strict=True)]
    if handover.reverse or max(own) > _MOST or not own[0]:
        raise ExportError(
            f"Betaflight takes whole gains up to {_MOST}, and these are {own}. The plant must run "
            "from the PID sum to degrees a second. If it does, tune with a lower --ms."
        )
    axis = handover.heater if handover.heater in ("roll", "pitch", "yaw") else "roll"
    cutoffs = {"first": f"{handover.law.first_hz:g}", "second": f"{handover.law.second_hz:g}"}
    return script(
        _TEMPLATE, handover, axis=axis, **cutoffs, **dict(zip("pid", map(str, own), strict=True))
    )


def _target(
    dterm_lpf1_hz: float = 100.0, dterm_lpf2_hz: float = 150.0, iterm_factor: float = 1.0
) -> Target:
    """The firmware multiplies yaw's I by an `iterm_factor` of 2.5, and does not relax it."""
    units = 1 / _SCALES[0], 1 / (_SCALES[1] * iterm_factor), 1 / _SCALES[2]
    filters = {"first_hz": dterm_lpf1_hz, "second_hz": dterm_lpf2_hz}
    return Target(
        law=BetaflightPid(**filters),
        whole=BetaflightRelaxed(**filters) if iterm_factor == 1 else None,
        file_name="betaflight.txt",
        export=partial(_export, units),
        units=lambda law: units,
        filter_time=lambda period: (1 / dterm_lpf1_hz + 1 / dterm_lpf2_hz) / (2 * math.pi),
        assumes="Feedforward, TPA, anti-gravity and dynamic D are not simulated.",
        bias="Betaflight cannot add the steady input of {output:g}, so its error will be larger.",
        configured=_target,
        pasted=True,
        heats_with_noise=True,
    )


TARGET = _target()
