"""One guarded trial: switch gains without a bump, step the setpoint, add a load."""

from firmware_bridge.errors import Interrupted, Tripped
from firmware_bridge.laws import Floats
from firmware_bridge.laws.rule_base import RuleBase
from firmware_bridge.link.protocol import FOREVER, RULES_SLOT, Fault, Kind, Segment
from hil import signals
from hil.expectation import Expectation
from hil.journal import Outcome, Plan
from hil.rig import Rig, Series
from hil.sensor_watch import came_back, check_follows
from hil.settling import GUARD_SHARE

LEAD_ROWS = 2
"""Rows under the new gains before the setpoint steps."""


def run_trial(
    rig: Rig,
    number: int,
    gains: Floats,
    good: Floats,
    rest: Series,
    plan: Plan,
    expected: Expectation,
    rules: RuleBase | None = None,
) -> Outcome:
    """From a settled loop. It ends on the way back, under the `good` gains if it needs any.

    `rules` run in place of `gains`.
    """
    setpoint = rig.settings.setpoint
    assert setpoint is not None
    if rules:
        rig.load_rules(rules)
    lead = Segment(Kind.PID, LEAD_ROWS, RULES_SLOT if rules else 0, setpoint=setpoint)
    stepped = lead._replace(steps=plan.step_rows, setpoint=setpoint + plan.step)
    loaded = stepped._replace(steps=plan.load_rows, level=plan.load)
    # An output that is simply held cannot feed a swing, so it is the safer way back where it works.
    kind, level = (
        (Kind.HOLD, float(rest.outputs.mean())) if expected.self_regulating else (Kind.PID, 0.0)
    )
    back = Segment(kind, FOREVER, slot=1, level=level, setpoint=setpoint)
    rig.start([lead, stepped, loaded, back], [gains, good], rig.guard(setpoint, GUARD_SHARE))

    rows = LEAD_ROWS + plan.step_rows + plan.load_rows
    noise = max(signals.noise_level(rest.readings), signals.least_change(rest.readings) / 2)
    dead_zone = 5 * noise + 0.05 * abs(plan.step)

    def ended(series: Series, status: str, reason: str = "") -> Outcome:
        samples = series.readings.tolist(), series.outputs.tolist()
        return Outcome(number, gains, status, reason, plan, series.first + LEAD_ROWS, *samples)

    try:
        for series in rig.watch(f"trial {number}", rows):
            readings, segments = series.readings[series.first :], series.segments
            check_follows(rig, series, expected)
            if segments[-1] < 3:
                error = readings[segments == segments[-1]] - setpoint - plan.step
                grows = signals.grows(error, dead_zone)
                # Rules whose gain varies with the error can swing for ever at one size.
                if grows or (rules and signals.rings(error, dead_zone)):
                    rig.start([back._replace(slot=0)], [good])
                    how = "was growing" if grows else "did not die down"
                    return ended(series, "stopped", f"its oscillation {how}")
            elif (segments < 3).sum() < rows:
                return ended(series, "stopped", "the reading came too near the safe range's end")
            elif came_back(rig, series, expected, rows, plan.step, noise):
                return ended(series, "finished")
    except Tripped as trip:
        if trip.fault != Fault.OUT_OF_RANGE:
            raise
        return ended(rig.series(), "stopped", "the reading left the safe range")
    raise Interrupted("The run ended early.")
