"""SimpleFOC's PIDController, 2.4, without its output ramp."""

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_literal, c_source
from firmware_bridge.laws.clamped import ClampedPid
from firmware_bridge.messages import option

_LONGEST = 0.5

_TEMPLATE = """\
/* Gains from loop-tuner for SimpleFOC. Include or paste this in one file.
 *
 * For a motor, choose the one loop whose input and output your log or plant has:
 *
 *     from the velocity target to the angle:    ${name}_set_gains(motor.P_angle);
 *     from voltage or current to the angle:     the same, in the mode angle_nocascade only
 *     from voltage or current to the velocity:  ${name}_set_gains(motor.PID_velocity);
 *
 * That leaves the loop's limit and ramp alone. The gains were checked with a limit of $reach
 * and no ramp. For a loop of your own, every ${NAME}_PERIOD_S seconds:
 *
 *     output = ${name}_step(setpoint, measured);
 *
 * The library measures its period, but the gains were checked at this one only.
 * ${name}_on_time(seconds since the last step) tells whether your loop keeps it.
 * A motor's filters count as part of the plant, and its output has both signs.
$notes */
#include <SimpleFOC.h>
$guards
#define ${NAME}_PERIOD_S ($period)

/* P, I, D, no output ramp, and the limit. */
static PIDController ${name}_pid($p, $i, $d, 0.0f, $limit);

static inline void ${name}_set_gains(PIDController &loop)
{
    loop.P = $p;
    loop.I = $i;
    loop.D = $d;
}

static inline bool ${name}_on_time(float elapsed_s)
{
    return elapsed_s >= 0.8f * ${NAME}_PERIOD_S && elapsed_s <= 1.2f * ${NAME}_PERIOD_S;
}

static inline float ${name}_step(float setpoint, float measured)
{
    if (!${name}_finite(setpoint - measured)) {
        return $safe_output; /* The library would keep a NaN for good. */
    }
    return ${name}_limited(${name}_pid(setpoint - measured));
}
"""

_CASCADE = """\
/* Gains from loop-tuner for SimpleFOC's angle and velocity loops. Before motor.init(), call
 *
 *     ${name}_set_gains(motor.P_angle, motor.PID_velocity);
$set_limit *
 * They were checked in the mode angle, with a limit of $reach on the velocity loop and no ramp, and
 * with motor.move() running both loops every ${NAME}_PERIOD_S seconds. The motor's filters count
 * as part of the plant: keep them as they were in the log.
 * $about_limit
$notes */
#include <SimpleFOC.h>

#define ${NAME}_PERIOD_S ($period)
$define_limit
static inline void ${name}_set_gains(PIDController &angle, PIDController &velocity)
{
    angle.P = $outer;
    angle.I = 0.0f;
    angle.D = 0.0f;
    velocity.P = $p;
    velocity.I = $i;
    velocity.D = 0.0f;
}
"""


def cascade_header(handover: Handover, velocity_limit: float | None) -> str:
    """The header for SimpleFOC's cascade.

    The values are the angle's kp, then the velocity's kp and ki. The velocity limit is the
    motor's own field, since `motor.init()` copies that over `P_angle.limit`.
    """
    outer, p, i = map(c_literal, handover.values)
    reach = f"{max(-handover.law.low, handover.law.high):g}"
    about, setting, definition = "No velocity limit was simulated.", "", ""
    if velocity_limit:
        macro = f"{handover.name.upper()}_VELOCITY_LIMIT"
        about = "Under a higher velocity limit, a long move may brake too late and overshoot."
        setting = f" *     motor.velocity_limit = {macro};\n"
        definition = f"#define {macro} ({c_literal(velocity_limit)})\n"
    limit = {"about_limit": about, "set_limit": setting, "define_limit": definition}
    return c_source(_CASCADE, handover, outer=outer, p=p, i=i, reach=reach, **limit)


def _check(period: float, low: float, high: float) -> None:
    if period >= _LONGEST:
        raise ExportError(
            f"SimpleFOC takes any period over {_LONGEST:g} s for 1 ms, and this one is {period:g} "
            f"s. Tune with a {option('period')} under {_LONGEST:g}."
        )


def _export(handover: Handover) -> str:
    p, i, d = map(c_literal, handover.terms)
    limit = max(-handover.law.low, handover.law.high)  # The library has one for both signs.
    return c_source(_TEMPLATE, handover, p=p, i=i, d=d, limit=c_literal(limit), reach=f"{limit:g}")


TARGET = Target(
    law=ClampedPid(kick=1.0, lag=0.5, integral_within="wider limit"),
    file_name="controller_simplefoc.h",
    export=_export,
    check=_check,
    period=lambda suggested: min(suggested, 0.4),
    bias="Add {output:g} to its output, before the limits.",
)
