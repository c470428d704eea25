"""WPILib's PIDController, called with the setpoint at each step, so that its derivative kicks."""

import math

from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_source, decimal
from firmware_bridge.laws.clamped import ClampedPid

_TEMPLATE = """\
/* Gains from loop-tuner for WPILib. Call step every PERIOD_S seconds.
 *
 * The library assumes that period and never measures it. A TimedRobot runs at 0.02 s unless given
 * another, and reports a loop overrun when it falls behind. onTime checks any other loop.
$notes */
import edu.wpi.first.math.MathUtil;
import edu.wpi.first.math.controller.PIDController;

final class ${Name}Pid {
  static final double PERIOD_S = $seconds;
  private final PIDController pid = new PIDController($gains, PERIOD_S);

  ${Name}Pid() {
    pid.setIntegratorRange($least, $most);
  }

  static boolean onTime(double elapsedSeconds) {
    return Math.abs(elapsedSeconds / PERIOD_S - 1) <= 0.2;
  }

  double step(double setpoint, double measured) {
    if (!Double.isFinite(setpoint - measured)) {
      return $safe; // The library would keep a NaN for good.
    }
    return ${sign}MathUtil.clamp(pid.calculate(measured, setpoint), $least, $most);
  }
}
"""


def _double(value: float) -> str:
    return decimal(value) if math.isfinite(value) else "-" * (value < 0) + "Double.MAX_VALUE"


def _export(handover: Handover) -> str:
    law, name, reverse = handover.law, handover.name, handover.reverse
    least, most = map(_double, (-law.high, -law.low) if reverse else (law.low, law.high))
    return c_source(
        _TEMPLATE,
        handover,
        Name=name[:1].upper() + name[1:],
        seconds=decimal(law.period),
        gains=", ".join(decimal(abs(gain)) for gain in handover.terms),
        least=least,
        most=most,
        safe=decimal(handover.safe_output),
        sign="-" * reverse,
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
