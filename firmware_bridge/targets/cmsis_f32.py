"""CMSIS-DSP's arm_pid_f32. It knows no limits, so its integral winds up behind the clamp."""

import math

import numpy as np

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_literal, c_source
from firmware_bridge.laws.clamped import ClampedPid

_TEMPLATE = """\
/* Gains from loop-tuner for CMSIS-DSP's arm_pid_f32.
 *
 *     arm_pid_instance_f32 pid;
 *     ${name}_start(&pid, 0.0f);
 *     then, every ${NAME}_PERIOD_S seconds:
 *     output = ${name}_step(&pid, setpoint, measured);
 *
 * The gains are per sample, so they hold for that period only.
 * ${name}_on_time(seconds since the last step) tells whether your loop keeps it.
$notes */
#ifndef ${NAME}_CMSIS_H
#define ${NAME}_CMSIS_H

#include "arm_math.h"
$guards
#define ${NAME}_PERIOD_S ($period)

/* Start afresh, without a bump from the output now applied. */
static inline void ${name}_start(arm_pid_instance_f32 *pid, float output)
{
    pid->Kp = $p;
    pid->Ki = $i;
    pid->Kd = $d;
    arm_pid_init_f32(pid, 1);
    pid->state[2] = ${name}_finite(output) ? output : $safe_output;
}

static inline int ${name}_on_time(float elapsed_s)
{
    return elapsed_s >= 0.8f * ${NAME}_PERIOD_S && elapsed_s <= 1.2f * ${NAME}_PERIOD_S;
}

static inline float ${name}_step(arm_pid_instance_f32 *pid, float setpoint, float measured)
{
    if (!${name}_finite(setpoint - measured)) {
        return $safe_output; /* The library would keep a NaN for good. */
    }
    return ${name}_limited(arm_pid_f32(pid, setpoint - measured));
}

#endif
"""


def _per_sample(handover: Handover) -> np.ndarray:
    return np.multiply(handover.terms, TARGET.units(handover.law))


def _export(handover: Handover) -> str:
    p, i, d = map(c_literal, _per_sample(handover))
    return c_source(_TEMPLATE, handover, p=p, i=i, d=d)


def _cautions(handover: Handover) -> list[str]:
    """The library keeps only sums of the gains, in floats, and ki is what is left of them."""
    law, cautions = handover.law, []
    p, i, d = map(np.float32, _per_sample(handover))
    kept = float(p + i + d) + float(-p - 2 * d) + float(d)
    if i and (loss := abs(kept / i - 1)) > 0.01:
        cause = (
            f"At this period, arm_pid_f32's rounding changes the integral gain by {loss:.0%}. "
            "Tune with a longer --period, or for the native target."
        )
        if loss > 0.2:
            raise ExportError(cause)
        cautions.append(cause)
    if math.isfinite(reach := max(-law.low, law.high)):
        cautions.append(
            "arm_pid_f32 has no anti-windup: a step larger than the one tuned for, or a blocked "
            "actuator, can end in a large overshoot. Ramp the setpoint."
        )
        if i and (unseen := abs(np.spacing(np.float32(reach)) / 2 / i)) > 1e-3 * reach / abs(p):
            cautions.append(
                f"Near full output, arm_pid_f32 does not integrate errors under {unseen:.2g}. "
                "If that matters, tune with a longer --period."
            )
    return cautions


TARGET = Target(
    law=ClampedPid(kick=1.0, integral_within="nothing"),
    file_name="controller_cmsis.h",
    export=_export,
    units=lambda law: (1.0, law.period, 1 / law.period),
    cautions=_cautions,
)
