"""WPILib's PIDController, called with the setpoint at each step, so that its derivative kicks."""

import math

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_source, decimal
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.clamped import ClampedPid
from firmware_bridge.messages import option

_CLASS = """\
/* Gains from loop-tuner for WPILib. Put this beside Robot.java, and call $call
 * every PERIOD_S seconds. From WPILib 2027, the imports start with org.wpilib, not edu.wpi.first.
 *
 * The library assumes that period and never measures it. A TimedRobot runs at 0.02 s unless given
 * another, and reports a loop overrun when it falls behind. onTime checks any other loop.
$notes */
package frc.robot;

import edu.wpi.first.math.controller.PIDController;
$imports
${public}final class $Name {
  public static final double PERIOD_S = $seconds;
  private static final double LOW = $least;
  private static final double HIGH = $most;
  private final PIDController pid = new PIDController($gains, PERIOD_S);
%s
  public static boolean onTime(double elapsedSeconds) {
    return Math.abs(elapsedSeconds / PERIOD_S - 1) <= 0.2;
  }
}
"""

_PID = """
  public double step(double setpoint, double measured) {
    if (!Double.isFinite(setpoint - measured)) {
      return $safe; // The library would keep a NaN for good.
    }
    pid.setIntegratorRange(LOW, HIGH);
    return ${sign}Math.max(LOW, Math.min(pid.calculate(measured, setpoint), HIGH));
  }
"""

_FEEDFORWARD = """\
  private static final double KA = $ka;
  private final $kind feedforward = new $kind($constants, KA);

  /* The setpoint's velocity and acceleration are per second, as a TrapezoidProfile gives them. */
  public double follow(double setpoint, double velocity, double acceleration, double measured) {
    if (!Double.isFinite(setpoint - measured + velocity + acceleration)) {
      return $safe; // The library would keep a NaN for good.
    }
    double ahead = feedforward.calculate($arguments) + KA * $rate;
    pid.setIntegratorRange(LOW - ahead, HIGH - ahead);
    return Math.max(LOW, Math.min(ahead + pid.calculate(measured, setpoint), HIGH));
  }
"""


def _double(value: float) -> str:
    if math.isfinite(value):
        return decimal(value)
    return "-Double.MAX_VALUE" if value < 0 else "Double.MAX_VALUE"


def _java(body: str, handover: Handover, terms: Floats, reverse: bool, **fields: str) -> str:
    law = handover.law
    least, most = map(_double, (-law.high, -law.low) if reverse else (law.low, law.high))
    return c_source(
        _CLASS % body,
        handover,
        Name=f"{handover.name[:1].upper()}{handover.name[1:]}Pid",
        # A public class must have its file's name.
        public="public " if handover.name == "controller" else "",
        seconds=decimal(law.period),
        gains=", ".join(decimal(abs(gain)) for gain in terms),
        least=least,
        most=most,
        safe=decimal(handover.safe_output),
        sign="-" if reverse else "",
        **fields,
    )


def _export(handover: Handover) -> str:
    return _java(_PID, handover, handover.terms, handover.reverse, call="step", imports="")


def feedforward_class(handover: Handover, moves: bool) -> str:
    """The Java class for a PID with WPILib's feedforward.

    The output is a position if it `moves` on under a steady input, and otherwise a speed.
    """
    p = dict.fromkeys(("ki", "kd", "ks"), 0.0) | dict(
        zip(handover.law.names, handover.values, strict=True)
    )
    if min(p["kp"], p["kv"], p["ka"]) < 0:
        raise ExportError(
            "WPILib's feedforward needs an output that rises with the voltage. Invert the motor "
            f"or the encoder and log again, or add {option('target', 'native')}."
        )
    kind = "Arm" if "horizontal" in p else "Elevator" if "kg" in p else "SimpleMotor"
    arguments = "velocity" if moves else "setpoint"
    if "horizontal" in p:
        arguments = f"{decimal(p['radians'])} * (setpoint - ({decimal(p['horizontal'])})), velocity"
    return _java(
        _FEEDFORWARD,
        handover,
        (p["kp"], p["ki"], p["kd"]),
        False,
        call="follow",
        imports=f"import edu.wpi.first.math.controller.{kind}Feedforward;\n",
        kind=f"{kind}Feedforward",
        constants=", ".join(decimal(p[key]) for key in ("ks", "kg", "kv") if key in p),
        ka=decimal(p["ka"]),
        arguments=arguments,
        rate="acceleration" if moves else "velocity",
    )


TARGET = Target(
    law=ClampedPid(kick=1.0),
    file_name="ControllerPid.java",
    export=_export,
    period=lambda suggested: 0.02,
    signed=False,
    assumes="setIntegratorRange is taken to be set to the limits; the library's default is ±1.",
    bias="Add {output:g} to its output, before the limits.",
)
