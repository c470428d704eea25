"""One guarded trial: switch gains without a bump, step the setpoint, add a load."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from firmware_bridge.errors import Interrupted, Tripped
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.protocol import FOREVER, Fault, RunKind, Segment
from hil import signals
from hil.expectation import Expectation
from hil.rig import Rig, SampleSeries
from hil.runs import BoardRun, LawData, Plan, Status
from hil.sensor_watch import came_back, check_follows
from hil.settling import GUARD_SHARE

LEAD_ROWS = 2
"""Rows under the new gains before the setpoint steps."""


@dataclass(frozen=True)
class TrialCandidate:
    """What a trial runs: the PID, or in a subclass another law that these `gains` stand for."""

    gains: Gains

    noun: ClassVar = "gains"
    is_linear: ClassVar = True

    @property
    def law_data(self) -> LawData | None:
        """What the journal keeps of the controller beside its gains. A PID has nothing more."""
        return None

    @property
    def key(self) -> Any:
        """A value that is equal for trials of the same controller, by which repeats are grouped."""
        return self.gains

    @property
    def reach(self) -> float:
        """How far the setpoint can move before another part of a schedule takes over."""
        return math.inf

    def load(self, rig: Rig) -> int:
        """Send the board what it needs beyond the gains, and return the controller's slot."""
        return 0

    def twin(self, pid: ControlLaw, setpoint: float) -> tuple[ControlLaw, Floats]:
        """The law and values that simulate this candidate, with readings counted from
        `setpoint`.
        """
        return pid, self.gains

    def __str__(self) -> str:
        return f"kp {self.gains.kp:.4g}, ki {self.gains.ki:.4g}, kd {self.gains.kd:.4g}"


def run_trial(
    rig: Rig,
    number: int,
    candidate: TrialCandidate,
    good: Gains,
    rest: SampleSeries,
    plan: Plan,
    expected: Expectation,
) -> BoardRun:
    """Run one trial from a settled loop: a setpoint step, then a load step, under the guards.

    It returns while the reading is on its way back to the setpoint: under a held output if the
    plant is self-regulating, and otherwise under the `good` gains.
    """
    setpoint, gains = rig.settings.setpoint, candidate.gains
    assert setpoint is not None
    lead = Segment(RunKind.PID, LEAD_ROWS, candidate.load(rig), setpoint=setpoint)
    stepped = lead._replace(steps=plan.step_rows, setpoint=setpoint + plan.step)
    loaded = stepped._replace(steps=plan.load_rows, level=plan.load)
    # An output that is simply held cannot feed a swing, so it is the safer way back where it works.
    kind, level = (
        (RunKind.HOLD, float(rest.outputs.mean()))
        if expected.self_regulating
        else (RunKind.PID, 0.0)
    )
    back = Segment(kind, FOREVER, slot=1, level=level, setpoint=setpoint)
    rig.start([lead, stepped, loaded, back], [gains, good], rig.guard(setpoint, GUARD_SHARE))

    rows = LEAD_ROWS + plan.step_rows + plan.load_rows
    noise = max(signals.noise_level(rest.readings), signals.least_change(rest.readings) / 2)
    dead_zone = 5 * noise + 0.05 * abs(plan.step)

    def ended(series: SampleSeries, status: Status, reason: str = "") -> BoardRun:
        samples = series.readings.tolist(), series.outputs.tolist()
        return BoardRun(number, gains, status, reason, *samples, [], plan, series.first + LEAD_ROWS)

    try:
        for series in rig.watch(f"trial {number}", rows):
            readings, segments = series.readings[series.first :], series.segments
            check_follows(rig, series, expected)
            if segments[-1] < 3:
                error = readings[segments == segments[-1]] - setpoint - plan.step
                grows = signals.grows(error, dead_zone)
                # A law whose gain varies with the error can swing for ever at one size.
                if grows or (not candidate.is_linear and signals.rings(error, dead_zone)):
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
