"""CMSIS-DSP's arm_pid_f32. It knows no limits, so our wrapper stops its integral at them."""

import math
from typing import Any

import numpy as np

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_literal, c_source
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid
from firmware_bridge.messages import option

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
    const float widest = $widest;
    float error = setpoint - measured, wanted, output, integral, increment;

    if (!${name}_finite(error)) {
        return $safe_output; /* The library would keep a NaN for good. */
    }
    /* The library keeps one sum of all its terms, in which a vast error would drown the rest. */
    error = error < -widest ? -widest : error > widest ? widest : error;
    wanted = arm_pid_f32(pid, error);
    output = ${name}_limited(wanted);

    /* That sum is state[2]. The integral in it must not push further into a limit, nor pass one. */
    increment = pid->Ki * error;
    if ((wanted - output) * increment > 0) {
        pid->state[2] -= increment;
    }
    integral = pid->state[2] - pid->Kp * error - pid->Kd * (error - pid->state[1]);
    pid->state[2] += ${name}_limited(integral) - integral;
    return output;
}

#endif
"""


WIDEST_BANDS = 100
"""Errors are cut to this many proportional bands. Those beyond saturate the output either way."""


class WrappedPid(ControlLaw):
    """The twin of arm_pid_f32 in our wrapper: a PID on the error, with conditional integration."""

    parameters = Pid.parameters

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (integral, last_error), most = state, WIDEST_BANDS * (self.high - self.low)
        error = np.clip(p.kp * (setpoint - measured), -most, most) * (1 / p.kp)
        increment = p.ki * self.period * error
        wanted = p.kp * error + integral + increment + p.kd / self.period * (error - last_error)
        output = self.clamp(wanted)
        winds_up = (wanted - output) * increment > 0
        return output, (self.clamp(integral + np.where(winds_up, 0.0, increment)), error)


def _per_sample(handover: Handover) -> np.ndarray:
    return np.multiply(handover.terms, TARGET.units(handover.law))


def _export(handover: Handover) -> str:
    p, i, d = map(c_literal, _per_sample(handover))
    band = (handover.law.high - handover.law.low) / abs(handover.terms[0])
    return c_source(_TEMPLATE, handover, p=p, i=i, d=d, widest=c_literal(WIDEST_BANDS * band))


def _cautions(handover: Handover) -> list[str]:
    """Warn where arm_pid_f32's rounding spoils the integral, or raise ExportError if it is severe.

    The library keeps only sums of the gains, in floats, and ki is what is left of them.
    """
    law, cautions = handover.law, []
    p, i, d = map(np.float32, _per_sample(handover))
    kept = float(p + i + d) + float(-p - 2 * d) + float(d)
    if i and (loss := abs(kept / i - 1)) > 0.01:
        cause = (
            f"At this period, arm_pid_f32's rounding changes the integral gain by {loss:.0%}. "
            f"Tune with a longer {option('period')}, or for the native target."
        )
        if loss > 0.2:
            raise ExportError(cause)
        cautions.append(cause)
    if i and math.isfinite(reach := max(-law.low, law.high)):
        unseen = abs(np.spacing(np.float32(reach)) / 2 / i)
        if unseen > 1e-3 * reach / abs(p):
            cautions.append(
                f"Near full output, arm_pid_f32 does not integrate errors under {unseen:.2g}. If "
                f"that matters, tune with a longer {option('period')}."
            )
    return cautions


TARGET = Target(
    law=WrappedPid(),
    file_name="controller_cmsis.h",
    export=_export,
    units=lambda law: (1.0, law.period, 1 / law.period),
    cautions=_cautions,
)
