"""Arduino's PID library, PID_v1 1.2, with its default of proportional on error."""

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target, check_milliseconds, whole_milliseconds
from firmware_bridge.export.text import c_literal, c_source
from firmware_bridge.laws.clamped import ClampedPid
from firmware_bridge.messages import option

_LONGEST = 32.767  # SetSampleTime takes an int, which has 16 bits on an AVR.

_TEMPLATE = """\
/* Gains from loop-tuner for Arduino's PID library. Include or paste this in one file.
 *
 *     in setup():              ${name}_start(measured, 0);
 *     on every pass of loop(): output = ${name}_step(setpoint, measured);
 *
 * The gains hold for ${NAME}_PERIOD_MS only. The library assumes that period even when it is
 * called too seldom, which sets ${name}_late.
$notes */
#include <PID_v1.h>
$guards
#define ${NAME}_PERIOD_MS $milliseconds

static double ${name}_measured, ${name}_output, ${name}_setpoint;
static PID ${name}_pid(&${name}_measured, &${name}_output, &${name}_setpoint,
    $gains, $direction);
static unsigned long ${name}_computed_ms;
static bool ${name}_late;

/* Start afresh, without a bump from the output now applied. */
static inline void ${name}_start(double measured, double output)
{
    ${name}_measured = measured;
    ${name}_output = output;
    ${name}_computed_ms = millis();
    ${name}_pid.SetMode(MANUAL);
    ${name}_pid.SetSampleTime(${NAME}_PERIOD_MS);
    ${name}_pid.SetOutputLimits($low, $high);
    if (${name}_finite(measured + output)) {
        ${name}_pid.SetMode(AUTOMATIC);
    }
}

static inline double ${name}_step(double setpoint, double measured)
{
    if (!${name}_finite(setpoint - measured)) {
        return $safe_output; /* The library would keep a NaN for good. */
    }
    if (${name}_pid.GetMode() == MANUAL) {
        ${name}_start(measured, $safe_output);
    }
    ${name}_setpoint = setpoint;
    ${name}_measured = measured;
    if (${name}_pid.Compute()) {
        ${name}_late = millis() - ${name}_computed_ms > 1.2 * ${NAME}_PERIOD_MS + 1;
        ${name}_computed_ms = millis();
    }
    return ${name}_limited(${name}_output);
}
"""


def _check(period: float, low: float, high: float) -> None:
    check_milliseconds("Arduino's PID library", period)
    if period > _LONGEST:
        raise ExportError(
            f"Arduino's PID library cannot count a period of {period:g} s on every board. Tune "
            f"with a {option('period')} of at most {_LONGEST:g}."
        )


def _export(handover: Handover) -> str:
    return c_source(
        _TEMPLATE,
        handover,
        milliseconds=str(round(1000 * handover.law.period)),
        gains=", ".join(c_literal(abs(gain)) for gain in handover.terms),
        direction="REVERSE" if handover.reverse else "DIRECT",
    )


TARGET = Target(
    law=ClampedPid(),
    file_name="controller_arduino.h",
    export=_export,
    check=_check,
    period=lambda suggested: whole_milliseconds(min(suggested, 30.0)),
    signed=False,
    bias="Start it with {name}_start(measured, {output:g}).",
)
