"""One axis of Betaflight's rate loop, from the PID sum to the gyro's degrees a second."""

import math
from functools import partial

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import script
from firmware_bridge.laws.betaflight import BetaflightPid, BetaflightRelaxed, BetaflightYaw
from firmware_bridge.messages import option

_SCALES = 0.032029, 0.244381, 0.000529
_AXES = "roll", "pitch", "yaw"
_MOST_UP_TO_4_2, _MOST = 200.0, 250.0

_TEMPLATE = """\
# Gains from loop-tuner for Betaflight's $axis axis. Paste them into the CLI, and type save.
# The d_min and d_max lines keep D constant. Your version has only one of them, and refuses the
# other without harm, as versions before 4.3 do the first line.
# Hover for half a minute, land, and feel the motors before you fly: hot ones mean too much D.
#
# They hold for the filters that were flown, taken as two of $first and $second Hz on D.
${notes}set simplified_pids_mode = OFF
set d_min_$axis = 0
set d_max_$axis = 0
set p_$axis = $p
set i_$axis = $i
set d_$axis = $d
"""


def _check_part(part: str) -> None:
    if part.casefold() not in _AXES:
        raise ExportError(f"Betaflight has no axis {part!r}. Its axes are roll, pitch and yaw.")


def _axis(handover: Handover, tuned_for_yaw: bool) -> str:
    if handover.part:
        _check_part(handover.part)
    if (axis := (handover.named_part or "").casefold()) not in _AXES:
        raise ExportError(
            f"Nothing says which axis these gains are for. Set {option('name')} to roll, pitch or "
            "yaw."
        )
    if axis == "yaw" and not tuned_for_yaw:
        raise ExportError(
            "Betaflight multiplies yaw's I by 2.5, and these gains do not allow for that. Tune "
            f"on a blackbox log with {option('output', 'yaw')}, or with "
            f"{option('firmware_settings', {'iterm_factor': 2.5})}."
        )
    if axis != "yaw" and tuned_for_yaw:
        raise ExportError(f"These gains were tuned under yaw's law. Tune again for {axis}.")
    return axis


def _export(units: tuple[float, ...], most: float, is_yaw: bool, handover: Handover) -> str:
    own = [round(gain * unit) for gain, unit in zip(handover.terms, units, strict=True)]
    if handover.reverse or max(own) > _MOST or not own[0]:
        raise ExportError(
            f"Betaflight takes whole gains up to {_MOST:g}, and these are {own}. The plant must "
            "run from the PID sum to degrees a second. If it does, tune with a lower "
            f"{option('ms')}."
        )
    if max(own) > most:
        raise ExportError(
            f"These gains are {own}, and the most is taken to be {most:g}. Tune with a lower "
            f"{option('ms')}, or for Betaflight 4.3 and later with "
            f"{option('firmware_settings', {'max_gain': _MOST})}."
        )
    return script(
        _TEMPLATE,
        handover,
        axis=_axis(handover, is_yaw),
        first=f"{handover.law.first_hz:g}",
        second=f"{handover.law.second_hz:g}",
        **dict(zip("pid", map(str, own), strict=True)),
    )


def _target(
    dterm_lpf1_hz: float = 100.0,
    dterm_lpf2_hz: float = 150.0,
    iterm_factor: float = 1.0,
    yaw_lowpass_hz: float | None = None,
    max_gain: float = _MOST_UP_TO_4_2,
) -> Target:
    """Build the Betaflight target for these filter settings.

    On yaw the firmware multiplies I by an `iterm_factor` of 2.5, and does not relax it.
    """
    units = 1 / _SCALES[0], 1 / (_SCALES[1] * iterm_factor), 1 / _SCALES[2]
    filters = {"first_hz": dterm_lpf1_hz, "second_hz": dterm_lpf2_hz}
    is_yaw = iterm_factor != 1
    law = BetaflightPid(**filters)
    if is_yaw and yaw_lowpass_hz:
        law = BetaflightYaw(**filters, lowpass_hz=yaw_lowpass_hz)
    return Target(
        law=law,
        whole=None if is_yaw else BetaflightRelaxed(**filters),
        file_name="betaflight.txt",
        export=partial(_export, units, max_gain, is_yaw),
        check_part=_check_part,
        takes_safe_output=False,
        units=lambda law: units,
        max_gain=min(max_gain, _MOST),
        filter_time=lambda period: (1 / dterm_lpf1_hz + 1 / dterm_lpf2_hz) / (2 * math.pi),
        assumes="Feedforward, TPA, anti-gravity and dynamic D are not simulated.",
        bias="Betaflight cannot add the steady input of {output:g}, so its error will be larger.",
        configured=_target,
        pasted=True,
        heats_with_noise=True,
    )


TARGET = _target()
