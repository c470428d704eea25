"""A two-wheeled balancer in MuJoCo, on wheels that can slip. Its PWM is one period late.

The tilt is read in degrees, with noise. The position is read in centimetres from the motors'
encoders, so it is the wheels' turn against the body. The figures are those of the true axle.

It is let go at a lean of 2°, stands for 4 s, moves by 20 cm, and 8 s later is pushed.

- It has fallen if its tilt ever passes 45°.
- It has moved once it stays within 2% of the move.
- The push is 3 N for 0.1 s, level, at the body's centre of mass. It strays by its greatest distance
  from the target in the next 5 s.

The last two must be less than the logged cascade's. The rival, which is shown and not judged
against, is the cascade that moves soonest. Its Ms is the worse of those at the drive and at the
position's sensor, with both loops closed and no slip.
"""

import itertools
import math

import numpy as np
from hand_loops import BAND, Cascade, Pid, Sampled, drive_from, peak, settling_time, varied

PERIOD, STEP, LIMITS, GRAVITY = 0.005, 0.001, (-255, 255), 9.81
COUNTS, TILT_NOISE = 1320, 0.05
LEAN, FALLEN, MOST_TILT = 2.0, 45.0, 10.0
STAND, MOVE, MOVE_HOLD = 4.0, 20.0, 8.0
PUSH, PUSH_TIME, PUSH_HOLD = 3.0, 0.1, 5.0
MS = 3.0

CONFIRMED = 8
"""So many of the best on the linearisation are run on the simulator."""

LOGGED_TARGETS = [(0, 1), (20, 4), (0, 4), (-20, 4), (10, 4), (0, 2)]


def cascade(position_kp, position_kd, kp, ki, kd):
    """A PD on position sets the tilt that a PID holds. To lean forward, the wheels go back."""
    return (
        Pid(position_kp, 0, position_kd, 0.1, PERIOD, -MOST_TILT, MOST_TILT),
        Pid(-kp, -ki, -kd, 0.0075, PERIOD, *LIMITS),
    )


class Balancer:
    title = "Two-wheeled balancer"
    flags = (
        "--time time --reference pos_setpoint --output pos --output tilt --input pwm "
        f"--limits -255 255 --period {PERIOD} --controller state-feedback"
    )
    logged = cascade(0.12, 0.15, 24, 150, 1.0)

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 3])
        self.mass, self.height = varied(rng, 0.9, 1.25), varied(rng, 0.1, 1.25)
        self.radius, self.wheel_mass = varied(rng, 0.04, 1.1), varied(rng, 0.1, 1.3)
        self.torque, self.back_emf = varied(rng, 0.6, 1.2), varied(rng, 0.02, 1.25)
        self.inertia = varied(rng, 0.4, 1.3) * self.mass * self.height**2
        self.seed = seed

    def _model(self):
        import mujoco

        return mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{STEP}" integrator="implicitfast" cone="elliptic" impratio="10"/>
          <worldbody>
            <geom type="plane" size="0 0 1"/>
            <body name="body" pos="0 0 {self.radius}">
              <joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 0 1"/>
              <joint axis="0 1 0"/>
              <inertial pos="0 0 {self.height}" mass="{self.mass}"
                        diaginertia="{self.inertia} {self.inertia} {self.inertia}"/>
              <body>
                <joint name="wheels" axis="0 1 0" damping="{self.back_emf}"/>
                <geom type="cylinder" size="{self.radius} 0.08" zaxis="0 1 0"
                      mass="{self.wheel_mass}"/>
              </body>
            </body>
          </worldbody>
          <actuator><motor joint="wheels" gear="{self.torque / LIMITS[1]}"/></actuator>
        </mujoco>""")

    def _run(self, law, targets, pushes, lean):
        """For each period until it falls: the true position, the two readings, and the drive."""
        import mujoco

        model, noise = self._model(), np.random.default_rng(self.seed)
        data, count = mujoco.MjData(model), 2 * math.pi / COUNTS
        data.qpos[2] = math.radians(lean)
        law.start(0.0)
        for target, push in zip(targets.tolist(), pushes, strict=True):
            position, _, tilt, turn = data.qpos.tolist()
            if abs(math.degrees(tilt)) > FALLEN:
                return
            readings = [
                100 * self.radius * count * round(turn / count),
                round(math.degrees(tilt) + noise.normal(0, TILT_NOISE), 2),
            ]
            drive = round(drive_from(law, [target], readings, LIMITS))
            yield 100 * position, *readings, drive
            data.xfrc_applied[1, 0] = push
            mujoco.mj_step(model, data, round(PERIOD / STEP))
            data.ctrl[0] = drive

    def log(self):
        targets = np.concatenate([np.full(round(s / PERIOD), to) for to, s in LOGGED_TARGETS])
        law = Cascade(self.logged)
        run = self._run(law, targets, np.zeros(len(targets)), lean=0)
        pos, tilt, pwm, tilt_setpoint = np.transpose([(*row[1:], law.outputs()[0]) for row in run])
        columns = {"time": PERIOD * np.arange(len(targets)), "pos_setpoint": targets, "pos": pos}
        return columns | {"tilt_setpoint": tilt_setpoint, "tilt": tilt, "pwm": pwm}

    def figures(self, law):
        spans = np.cumsum([STAND, MOVE_HOLD, PUSH_HOLD])
        moved, pushed, rows = (round(seconds / PERIOD) for seconds in spans)
        targets, pushes = np.zeros(rows), np.zeros(rows)
        targets[moved:], pushes[pushed : pushed + round(PUSH_TIME / PERIOD)] = MOVE, PUSH
        errors = np.array([row[0] for row in self._run(law, targets, pushes, LEAN)]) - MOVE
        if len(errors) < rows:
            return {"falls": True, "settling, s": np.inf, "strays, cm": np.inf}
        return {
            "falls": False,
            "settling, s": settling_time(errors[moved:pushed], BAND * MOVE, PERIOD),
            "strays, cm": np.abs(errors[pushed:]).max(),
        }

    def checks(self, ours, rival, logged):
        return {
            "stands": not ours["falls"],
            "sooner": ours["settling, s"] < logged["settling, s"],
            "strays less": ours["strays, cm"] < logged["strays, cm"],
        }

    def linearised(self):
        """Upright and without slip. The sensors are the encoder, the tilt and the true position."""
        moment = self.mass * self.height
        masses = [
            [self.mass + 1.5 * self.wheel_mass, moment],
            [moment, self.inertia + moment * self.height],
        ]
        turn = np.array([1 / self.radius, -1])
        forces = np.c_[[0, 0], [0, moment * GRAVITY], -self.back_emf * np.outer(turn, turn)]
        a = np.vstack([np.eye(4)[2:], np.linalg.solve(masses, forces)])
        b = np.r_[0, 0, np.linalg.solve(masses, turn * self.torque / LIMITS[1])]
        c = [[100, -100 * self.radius, 0, 0], [0, math.degrees(1), 0, 0], [100, 0, 0, 0]]
        return Sampled.held(a, b, c, PERIOD).late()

    def _closed(self, pids):
        """The linear loop from the position's setpoint, and its Ms."""
        plant = self.linearised()
        loop, position_ms = plant.closed(pids[1], 1)[0].closed(pids[0], 0)
        waiting = np.eye(len(loop.a))[len(plant.a) - 1]  # The drive, a period before it acts.
        return loop, max(position_ms, peak(loop.a, waiting, waiting))

    def ms(self, pids):
        return self._closed(pids)[1]

    def rival(self):
        gains = itertools.product(
            (0.08, 0.12, 0.18, 0.27, 0.4), (0.1, 0.15, 0.22), (12, 24, 48), (75, 150, 300), (0.5, 1)
        )
        screened = []
        for pids in itertools.starmap(cascade, gains):
            loop, ms = self._closed(pids)
            if ms <= MS:
                errors = loop.step(round(MOVE_HOLD / PERIOD))[:, 2] - 1
                screened.append((settling_time(errors, BAND, PERIOD), pids))
        best = [pids for _, pids in sorted(screened)[:CONFIRMED]]
        return min(best, key=lambda pids: self.figures(Cascade(pids))["settling, s"])
