"""Bringing the loop to rest at the setpoint, from wherever the rig is."""

import numpy as np

from firmware_bridge.errors import RigError, Tripped
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.protocol import FOREVER, Fault, RunKind, Segment
from firmware_bridge.messages import option
from hil import signals
from hil.expectation import Expectation
from hil.listening import listen
from hil.rig import Rig, SampleSeries
from hil.sensor_watch import check_follows

GUARD_SHARE = 0.6
"""A trial is stopped when the reading goes this share of the way from setpoint to safe limit."""


class Oscillating(RigError):
    """The gains that were to settle the loop make it swing."""


class Overshot(Oscillating):
    """The settling gains overshot a setpoint near the safe range's end. They may still be sound."""


def settle(rig: Rig, gains: Gains, expected: Expectation) -> SampleSeries:
    """Bring the loop to rest at the setpoint. Returns the samples that show it at rest."""
    setpoint = rig.settings.setpoint
    assert setpoint is not None
    window = max(rig.rows(min(expected.lag, expected.settling / 2)), 12)
    timeout = min(
        rig.rows(20 * expected.settling + 5 * expected.lag) + 3 * window, rig.longest_rows - 10
    )
    hold = Segment(RunKind.PID, FOREVER, setpoint=setpoint)
    rig.board.forget()
    drift = None
    if rig.board.running:
        rig.start([hold], [gains])
    else:
        drift = _Drift(rig, expected)
        if drift.room < 0.01:
            raise RigError(
                f"From a start at {drift.start:.3g}, the setpoint is too near the end of "
                f"{option('safe_range')} for any overshoot. Choose one further inside it."
            )
        # A ramp overshoots by its slope, so with little room it must be slower.
        ramp = min(rig.rows(expected.settling * max(0.25 / drift.room, 1)), timeout // 2)
        # Should the gains be far too high, the board falls back on a third of them by itself.
        bottom, top = rig.guard(setpoint, GUARD_SHARE)
        ends = rig.settings.safe_range
        guard = (bottom, ends[1]) if drift.start > setpoint else (ends[0], top)
        rig.start(
            [
                Segment(RunKind.RAMP, ramp, setpoint=setpoint),
                hold._replace(steps=timeout - ramp),
                hold._replace(slot=1),
            ],
            [gains, gentler(gains)],
            guard,
        )

    tolerance = 0.02 * abs(expected.step)
    try:
        for series in rig.watch("settling", rig.rows(2 * expected.settling) + window):
            readings = series.readings[series.first :]
            recent = readings[-window:]
            quantum = signals.least_change(readings[-3 * window :])
            # A quick swing would pass for noise, so what was heard at rest sets a bound.
            noise = max(min(signals.noise_level(recent), 3 * rig.noise + tolerance), quantum / 2)
            if drift:
                drift.check_sign(readings)
            check_follows(rig, series, expected)
            late = readings[len(readings) // 3 :]
            if len(readings) >= timeout:
                break
            if series.segments[-1] == 2 and drift and drift.room < 0.15:
                raise Overshot(
                    f"The setpoint is near the end of {option('safe_range')}, for such overshoot."
                )
            if series.segments[-1] == 2 or signals.rings(
                late - late.mean(), 5 * noise + 2 * tolerance
            ):
                raise Oscillating("The loop swings instead of settling: these gains are too high.")
            calm = recent.std() < tolerance + 2 * noise
            if (
                len(recent) == window
                and calm
                and signals.level(recent, setpoint, tolerance + quantum / 2)
            ):
                rig.sign_confirmed = True
                del rig.board.samples[: len(series.readings) - window]
                return SampleSeries(recent, series.outputs[-window:], 0, series.segments[-window:])
    except Tripped as trip:
        if drift and trip.fault == Fault.OUT_OF_RANGE:
            series = rig.series()
            drift.check_sign(series.readings[series.first :], tripped=True)
        raise
    if len(signals.swings(late - setpoint, 3 * rig.noise + tolerance)) >= 6:
        raise Oscillating("The loop goes on swinging: these gains are too high.")
    raise RigError(
        f"The loop did not settle at {setpoint:g} within {timeout * rig.settings.period:.3g} s: it "
        f"reads {readings[-1]:.4g} with the output at {series.outputs[-1]:.4g}. Check that the "
        "setpoint is within reach, and that the sensor's sign is the model's."
    )


def gentler(gains: Gains) -> Gains:
    return gains._replace(kp=gains.kp / 3, ki=gains.ki / 4, kd=gains.kd / 3)


class _Drift:
    """The reading's level and trend before the loop closes, for checking the loop's sign."""

    def __init__(self, rig: Rig, expected: Expectation) -> None:
        self._rig = rig
        rows = max(rig.rows(min(expected.lag, expected.settling) / 5), 20)
        rig.listen()
        recent = listen(rig, rows, min(rig.rows(10 * expected.lag), rig.longest_rows - 10))
        self._slope, self.start = np.polyfit(np.arange(1 - rows, 1), recent, 1)
        self._doubt = 12 * rig.noise / rows**1.5  # Three standard errors of the slope.
        rig.arm(6 * rig.noise, expected.lag / 2 + 4 * expected.delay + 5 * rig.settings.period)

    @property
    def room(self) -> float:
        """The room from setpoint to safe limit, as a share of the move to the setpoint."""
        settings = self._rig.settings
        assert settings.setpoint is not None
        way = settings.setpoint - self.start
        return abs(settings.safe_range[int(way > 0)] - settings.setpoint) / max(abs(way), 1e-300)

    def check_sign(self, readings: np.ndarray, tripped: bool = False) -> None:
        settings = self._rig.settings
        assert settings.setpoint is not None
        way = settings.setpoint - self.start
        span = np.ptp(settings.safe_range)
        if len(readings) == 0 or abs(way) < 0.02 * span or self._rig.sign_confirmed:
            return
        # Once it has followed, a swing the other way says nothing about the sign.
        followed = np.sign(way) * (readings - self.start) - abs(self._slope) * np.arange(
            len(readings)
        )
        if followed.max() > 0.25 * abs(way) + 6 * self._rig.noise:
            self._rig.sign_confirmed = True
            return
        bend = np.sign(way) * (readings[-1] - self.start - self._slope * len(readings))
        away = np.sign(way) * (readings[-1] - self.start)
        # An inverse response also starts the wrong way, but not far.
        clear = 0 if tripped else 0.15 * abs(way) + 0.01 * span
        if max(bend + self._doubt * len(readings), away) < -(clear + 6 * self._rig.noise):
            raise RigError(
                "The reading moves away from the setpoint as the output pushes towards it: the "
                "rig's sign is the opposite of the model's. Reverse the sensor or the actuator, or "
                "identify the rig again."
            )
