"""Setpoint steps under gains that already work, for a plant that cannot be left in open loop."""

import numpy as np

from firmware_bridge.errors import RigError
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.protocol import FOREVER, RunKind, Segment
from firmware_bridge.messages import option
from hil import signals
from hil.rig import Rig, SampleSeries
from hil.settling import GUARD_SHARE

MOST_ROWS = 5000
_BAD_GAINS = (
    f"Check {option('current')}: its sign, and that it is in the units of the drive and the "
    "reading."
)


def identify(
    rig: Rig, gains: Gains, amplitude: float | None, duration: float | None, hold: int | None
) -> tuple[SampleSeries, np.ndarray]:
    """Step the setpoint under `gains`, and return the samples and the setpoint of each.

    With a `hold`, further steps of that many samples follow the first round.
    """
    setpoint, (low, high) = rig.settings.setpoint, rig.settings.safe_range
    assert setpoint is not None
    drive = abs(amplitude or np.ptp(rig.settings.limits) / 8)
    size = min(drive / abs(gains.kp), 0.15 * min(high - setpoint, setpoint - low))
    most = min(rig.rows(duration) if duration else MOST_ROWS, rig.longest_rows // 8)
    at_rest = Segment(RunKind.PID, FOREVER, setpoint=setpoint)
    pace = max(abs(gains.kp / gains.ki) if gains.ki else 0.0, 4 * abs(gains.kd / gains.kp))
    ramp = min(max(rig.rows(pace), 20), most)

    # The loop closes at once, since at the safe output this plant may fall.
    rig.board.forget()
    rig.start([Segment(RunKind.RAMP, ramp, setpoint=setpoint), at_rest], [gains])
    _wait_for_rest(rig, "settling", 1, size, ramp, 4 * most)
    del rig.board.samples[: -max(ramp // 4, 10)]
    guard, setpoints = rig.guard(setpoint, GUARD_SHARE), {}

    def begin(*steps: tuple[float, int]) -> None:
        """Start a run of setpoint steps, each an (offset in step sizes, number of samples) pair.

        A new run takes over the control error, so it must open at the setpoint where the last
        ended.
        """
        segments = [
            at_rest._replace(setpoint=setpoint + at * size, steps=rows) for at, rows in steps
        ]
        rig.start([*segments, at_rest], [gains], guard)
        setpoints[rig.run] = [each.setpoint for each in (*segments, at_rest)]

    begin((0, 2), (1, 2 * most))
    rows = _wait_for_rest(rig, "step", 1, size, ramp, most, patient=False)
    rounds = [(1, -1, 1)] if hold is None else [(1, -1, 1), *[(0, 1, -1), (0, -1, 1)] * 3]
    for number, (first, second, third) in enumerate(rounds):
        length = hold if number and hold else rows
        begin((first, 2), (second, length), (third, length // (1 + number % 2)))
        series = next(
            s for s in rig.watch("exciting", 2 * length) if (s.segments == 3).sum() > length // 2
        )
        if (series.segments < 3).sum() < 2 + length + length // (1 + number % 2):
            raise RigError(f"The reading came too near the safe range's end. {_BAD_GAINS}")
    samples = rig.board.samples
    aimed = [setpoints.get(each.run, [setpoint] * 4)[each.segment] for each in samples]
    return rig.series(), np.array(aimed)


def _wait_for_rest(
    rig: Rig, stage: str, segment: int, size: float, least: int, most: int, patient: bool = True
) -> int:
    """Wait for the reading to settle in a segment, and return the number of samples that it took.

    Raises `RigError` if the loop oscillates. After `most` samples, a loop that is still creeping is
    an error if `patient`, and is accepted otherwise.
    """
    for series in rig.watch(stage, most):
        readings = series.readings[series.first :][series.segments == segment]
        late = readings[len(readings) // 2 :]
        swings = len(late) > 12 and signals.rings(late - late.mean(), size)
        if series.segments[-1] > segment or swings:
            raise RigError(f"Under these gains the loop does not come to rest. {_BAD_GAINS}")
        calm = len(readings) > max(least, 30) and signals.level(late, late.mean(), 0.03 * size)
        if calm or (len(readings) >= most and not patient):
            return len(readings)
        if len(readings) >= most:
            break
    raise RigError(f"The loop did not settle. Give a longer {option('duration')}. {_BAD_GAINS}")
