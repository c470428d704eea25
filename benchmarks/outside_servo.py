"""A geared servo in MuJoCo, with friction, a dead band and play. The encoder is on the load,
or for `MotorSideServo` on the motor.

It steps by 90°, 10° and 3°, each way, and holds each for 3 s. A figure is that of the true angle at
the encoder, and the worse of the two ways.

- Overshoot may be 5% of the step or the whole play, whichever is more.
- It rests if, all through the second half of every hold, it swings by at most two counts and is
  within two counts of the target.
- It has settled once it stays within 2% of the step or two counts, whichever is more. Each size of
  step is compared with the rival's time for that size.

The rival is one PID for all sizes. Of those that meet the first two, it has the least product of
the three settling times. Its Ms is that with the load engaged, and with the encoder on the motor
also that inside the play.
"""

import itertools

import numpy as np
from hand_loops import (
    BAND,
    OVERSHOOT,
    SLOWER,
    Cascade,
    Pid,
    Sampled,
    best_confirmed,
    drive_from,
    overshoot,
    settling_time,
    varied,
)
from outside_machines import Joint, body

PERIOD, LIMITS, COUNTS, LAG = 0.001, (-255, 255), 4096, 0.002
TWO_COUNTS = 2 * 360 / COUNTS
SIZES, HOLD = (90, 10, 3), 3.0
MS = 2.0

SCREEN_HOLD, CONFIRMED = 1.5, 8
"""The grid makes each step one way, with this short hold. So many of the best get the full test."""

LOGGED_TARGETS = [(0, 0.5), *((to, 1.5) for to in (90, 0, 45, -45, 10, 0)), (90, 2.0)]
LOGGED_EVERY = 10


class Servo:
    title, reads_load = "Geared servo", True
    flags = (
        "--time millis --reference setpoint --output angle --input pwm "
        f"--limits -255 255 --period {PERIOD}"
    )
    logged = (Pid(8, 20, 0.1, 0.005, PERIOD, *LIMITS),)

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 1])
        self.armature, self.load = varied(rng, 0.012, 1.3), varied(rng, 0.003, 1.5)
        self.damping, self.friction = varied(rng, 0.25, 1.3), varied(rng, 0.1, 1.5)
        self.torque, self.play = varied(rng, 2.5, 1.2), varied(rng, 0.5, 1.5)
        self.dead_band = varied(rng, 15, 1.4)

    def _joint(self):
        motor = (
            f'name="motor" armature="{self.armature}" damping="{self.damping}" '
            f'frictionloss="{self.friction}"'
        )
        load = body(f'range="{-self.play / 2} {self.play / 2}" solreflimit="0.002 1"', self.load)
        joint = Joint(
            body(motor, 1e-5, load),
            self.torque,
            PERIOD,
            COUNTS,
            self.dead_band,
            reads_load=self.reads_load,
        )
        joint.reset()
        return joint

    def _run(self, law, targets):
        """The true angle, the reading and the drive, by period."""
        joint, rows = self._joint(), []
        law.start(0.0)
        for target in targets.tolist():
            reading = joint.read()
            drive = round(drive_from(law, [target], [reading], LIMITS))
            rows.append((joint.true(), reading, drive))
            joint.advance(drive)
        return np.transpose(rows)

    def log(self):
        targets = np.concatenate([np.full(round(s / PERIOD), to) for to, s in LOGGED_TARGETS])
        _, angle, pwm = self._run(Cascade(self.logged), targets)
        columns = {"millis": np.arange(len(pwm)), "setpoint": targets}
        columns |= {"angle": angle.round(2), "pwm": pwm}
        return {name: column[::LOGGED_EVERY] for name, column in columns.items()}

    def figures(self, law, hold=HOLD, both_ways=True):
        steps = [*SIZES, *(-size for size in SIZES[::-1] if both_ways)]
        targets = np.repeat(np.cumsum(steps), round(hold / PERIOD))
        errors = (self._run(law, targets)[0] - targets).reshape(len(steps), -1)
        late = errors[:, errors.shape[1] // 2 :]
        holds = [[(e, s) for e, s in zip(errors, steps, strict=True) if abs(s) == z] for z in SIZES]
        return {
            "overshoot, °": [max(overshoot(e, step) for e, step in ways) for ways in holds],
            "swing, counts": np.ptp(late, axis=1).max() * COUNTS / 360,
            "offset, counts": np.abs(late).max() * COUNTS / 360,
            "settling, s": [
                max(settling_time(e, max(BAND * abs(s), TWO_COUNTS), PERIOD) for e, s in ways)
                for ways in holds
            ],
        }

    def _rests(self, figures):
        return figures["swing, counts"] <= 2 and figures["offset, counts"] <= 2

    def _overshoots(self, figures):
        allowed = np.maximum(OVERSHOOT * np.array(SIZES), self.play)
        return np.any(figures["overshoot, °"] > allowed)

    def checks(self, ours, rival, logged):
        times = np.array(ours["settling, s"])
        allowed = SLOWER * np.array(rival["settling, s"])
        return {
            "overshoot": not self._overshoots(ours),
            "rest": self._rests(ours),
            "settling": np.all(np.isfinite(times) & (times <= allowed)),
        }

    def ms(self, pids):
        per_count = np.degrees(self.torque / (LIMITS[1] - self.dead_band))
        peaks = []
        engaged = self.armature + self.load
        for inertia in [engaged] if self.reads_load else [self.armature, engaged]:
            a = [[0, 1, 0], [0, -self.damping / inertia, per_count / inertia], [0, 0, -1 / LAG]]
            plant = Sampled.held(a, [0, 0, 1 / LAG], [[1, 0, 0]], PERIOD)
            peaks.append(plant.closed(pids[0], 0)[1])
        return max(peaks)

    def rival(self):
        gains = itertools.product(
            (8, 16, 32, 45, 64, 90, 128, 180, 256), (np.inf, 0.3, 0.1), (0.01, 0.015, 0.02, 0.03)
        )
        grid = [[Pid(kp, kp / ti, kp * td, td / 10, PERIOD, *LIMITS)] for kp, ti, td in gains]

        def rank(pids, **test):
            figures = self.figures(Cascade(pids), **test)
            fails = self._overshoots(figures) or not self._rests(figures)
            return fails, np.prod(figures["settling, s"])

        safe = [pids for pids in grid if self.ms(pids) <= MS]
        ranked = sorted(safe, key=lambda pids: rank(pids, hold=SCREEN_HOLD, both_ways=False))
        return best_confirmed(ranked, rank, CONFIRMED)


class MotorSideServo(Servo):
    title, reads_load = "Geared servo, read on its motor", False
