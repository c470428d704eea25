"""A PMSM drive in gym-electric-motor, with loops on current, speed and position.

The controller sets the q-axis voltage, which takes effect one period late. The firmware's own PI
holds the d-axis current at zero. Position comes from 4,096 counts, and speed from the counts of the
last millisecond. The drive is rated for 5 A and 150 rad/s, and every controller is told both.

It moves by 3 rad and then back by 30. The figures are those of the true position and current.

- Overshoot may be 5% of the move.
- The current is the length of the d-q vector, and may at no step pass 1.15 times its limit.
- It has settled once it stays within 2% of the move. Each move is compared with the rival's time
  for that move.

The rival is one cascade of a P and two PIs for both moves. Of those that meet the first two, it has
the least product of the settling times. Its Ms is the worst of the three loops', each at its own
period, with the loops inside it closed.
"""

import collections
import itertools
import math

import numba
import numpy as np
from hand_loops import (
    BAND,
    OVERSHOOT,
    SLOWER,
    Cascade,
    Pid,
    Sampled,
    as_array,
    best_confirmed,
    cascade_step,
    drive_from,
    overshoot,
    pid_step,
    settling_time,
    varied,
)

PERIOD, SPEED_PERIOD, POSITION_PERIOD = 0.0001, 0.001, 0.004
VOLTS, AMPS, SPEED = 12, 5, 150
POLE_PAIRS, COUNT, CURRENT_NOISE = 7, 2 * math.pi / 4096, 0.02
WINDOW = round(SPEED_PERIOD / PERIOD)
MOVES, HOLD = (3, -30), 0.75
MS, OVERCURRENT = 2.0, 1.15

CONFIRMED = 2
"""So many of the best on the fast equivalent are run on the simulator, and more while all fail."""

LOGGED_TARGETS = [(0, 0.052), (3, 0.5), (0, 0.5), (-3, 0.5), (0, 0.5)]


def cascade(position_kp, speed_kp, speed_ti, current_kp, current_ti):
    return (
        Pid(position_kp, 0, 0, 0, POSITION_PERIOD, -SPEED, SPEED),
        Pid(speed_kp, speed_kp / speed_ti, 0, 0, SPEED_PERIOD, -AMPS, AMPS),
        Pid(current_kp, current_kp / current_ti, 0, 0, PERIOD, -VOLTS, VOLTS),
    )


class Drive:
    title = "PMSM drive"
    flags = (
        "--time time --reference pos_ref --output pos --output speed --output current "
        f"--input voltage --limits {-VOLTS} {VOLTS} --signal-limits speed {-SPEED} {SPEED} "
        f"--signal-limits current {-AMPS} {AMPS} --period {PERIOD} --controller cascade "
        f"--loop pos auto {POSITION_PERIOD} --loop speed auto {SPEED_PERIOD} "
        f"--loop current auto {PERIOD}"
    )
    logged = cascade(8, 0.25, 0.05, 0.8, 0.001)

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 2])
        self.resistance, self.inductance = varied(rng, 0.4, 1.3), varied(rng, 4e-4, 1.3)
        self.flux, self.inertia = varied(rng, 0.008, 1.15), varied(rng, 2e-4, 1.5)
        self.drag, self.friction = varied(rng, 1e-4, 1.5), varied(rng, 0.003, 1.5)
        self.seed = seed

    def _system(self):
        import gym_electric_motor

        motor = {"p": POLE_PAIRS, "r_s": self.resistance, "psi_p": self.flux}
        motor |= {"l_d": self.inductance, "l_q": self.inductance, "j_rotor": self.inertia / 2}
        load = {"a": self.friction, "b": self.drag, "c": 0.0, "j_load": self.inertia / 2}
        return gym_electric_motor.make(
            "Cont-SC-PMSM-v0",
            tau=PERIOD,
            supply={"u_nominal": 2.0 * VOLTS},
            motor={"motor_parameter": motor},
            load={"load_parameter": load},
            visualization=(),
            constraints=(),
        ).unwrapped.physical_system

    def _run(self, law, targets):
        """For each period: the true position and current, the three readings, and the voltage."""
        system, noise = self._system(), np.random.default_rng(self.seed)
        wanted = [system.state_names.index(name) for name in ("i_sd", "i_sq", "epsilon")]
        state, position, last_angle, duties = system.reset(), 0.0, 0.0, (0.0, 0.0)
        encoder = collections.deque([0.0] * WINDOW, WINDOW + 1)
        d_axis = Cascade(self.logged[-1:])
        law.start(0.0)
        for target in targets.tolist():
            i_d, i_q, angle = (state * system.limits)[wanted].tolist()
            position += math.remainder(angle - last_angle, 2 * math.pi) / POLE_PAIRS
            encoder.append(COUNT * round(position / COUNT))
            speed = (encoder[-1] - encoder[0]) / SPEED_PERIOD
            readings = [encoder[-1], speed, i_q + noise.normal(0, CURRENT_NOISE)]
            voltage = drive_from(law, [target], readings, (-VOLTS, VOLTS))
            yield position, math.hypot(i_d, i_q), *readings, voltage
            state, last_angle = system.simulate(system.dq_to_abc_space(duties, angle)), angle
            duties = (d_axis([0.0], [i_d])[0] / VOLTS, voltage / VOLTS)

    def log(self):
        targets = np.concatenate([np.full(round(s / PERIOD), to) for to, s in LOGGED_TARGETS])
        law = Cascade(self.logged)
        rows = [(*row[2:], *law.outputs()[:2]) for row in self._run(law, targets)]
        names = ("pos", "speed", "current", "voltage", "speed_cmd", "current_cmd")
        columns = {"time": PERIOD * np.arange(len(rows)), "pos_ref": targets}
        return columns | dict(zip(names, np.transpose(rows), strict=True))

    def figures(self, law):
        return _figures(*np.transpose(list(self._run(law, _targets())))[:2])

    def equivalent_figures(self, pids):
        """The figures on the fast equivalent."""
        motor = self.resistance, self.inductance, self.flux, self.inertia, self.drag, self.friction
        d_axis = as_array(self.logged[-1])
        return _figures(*_equivalent(motor, as_array(pids), d_axis, _targets()))

    def checks(self, ours, rival, logged):
        times = np.array(ours["settling, s"])
        allowed = SLOWER * np.array(rival["settling, s"])
        return _within_limits(ours) | {"settling": np.all(np.isfinite(times) & (times <= allowed))}

    def ms(self, pids):
        linkage = POLE_PAIRS * self.flux
        a = [
            [0, 1, 0],
            [0, -self.drag / self.inertia, 1.5 * linkage / self.inertia],
            [0, -linkage / self.inductance, -self.resistance / self.inductance],
        ]
        motor = Sampled.held(a, [0, 0, 1 / self.inductance], np.eye(3), PERIOD).late()
        loop, current_ms = motor.closed(pids[2], 2)
        loop, speed_ms = _with_counted_speed(loop.every(WINDOW)).closed(pids[1], 1)
        _, position_ms = loop.every(round(POSITION_PERIOD / SPEED_PERIOD)).closed(pids[0], 0)
        return max(current_ms, speed_ms, position_ms)

    def rival(self):
        gains = itertools.product(
            (10, 15, 22, 33, 50, 75), (0.15, 0.3, 0.6, 1.2), (0.01, 0.03, 0.1), (0.5, 1, 2), [0.001]
        )
        grid = [pids for pids in itertools.starmap(cascade, gains) if self.ms(pids) <= MS]
        ranked = sorted(grid, key=lambda pids: _rank(self.equivalent_figures(pids)))
        return best_confirmed(ranked, lambda pids: _rank(self.figures(Cascade(pids))), CONFIRMED)


def _targets():
    return np.repeat(np.cumsum(MOVES), round(HOLD / PERIOD)).astype(float)


def _figures(positions, currents):
    moves = list(zip((positions - _targets()).reshape(len(MOVES), -1), MOVES, strict=True))
    return {
        "overshoot, %": [100 * overshoot(errors, move) / abs(move) for errors, move in moves],
        "current, A": currents.max(),
        "settling, s": [settling_time(errors, BAND * abs(move), PERIOD) for errors, move in moves],
    }


def _within_limits(figures):
    return {
        "overshoot": max(figures["overshoot, %"]) <= 100 * OVERSHOOT,
        "current": figures["current, A"] <= OVERCURRENT * AMPS,
    }


def _rank(figures):
    return not all(_within_limits(figures).values()), np.prod(figures["settling, s"])


def _with_counted_speed(loop):
    """Its sensors become the position, and the position's change over one period of the loop."""
    position = np.r_[loop.c[0], 0]
    a = np.vstack([np.pad(loop.a, ((0, 0), (0, 1))), position])
    speed = (position - np.eye(len(a))[-1]) / SPEED_PERIOD
    return Sampled(a, np.r_[loop.b, 0], np.array([position, speed]))


@numba.njit
def _equivalent(motor, pids, d_axis, targets):
    """The true positions and currents from the d-q equations, by Euler's method, with no noise."""
    resistance, inductance, flux, inertia, drag, friction = motor
    substeps = 4
    dt = PERIOD / substeps
    positions, currents = np.zeros(len(targets)), np.zeros(len(targets))
    states, d_state, encoder = np.zeros((3, 3)), np.zeros(2), np.zeros(WINDOW)
    position = speed = i_d = i_q = u_d = u_q = 0.0
    for step, target in enumerate(targets):
        positions[step], currents[step] = position, math.hypot(i_d, i_q)
        reading = COUNT * round(position / COUNT)
        readings = (reading, (reading - encoder[step % WINDOW]) / SPEED_PERIOD, i_q)
        encoder[step % WINDOW] = reading
        next_d = pid_step(d_axis, d_state, 0.0, i_d)
        next_q = cascade_step(pids, states, step, target, readings)
        for _ in range(substeps):
            turning = POLE_PAIRS * speed
            torque = 1.5 * POLE_PAIRS * flux * i_q - drag * speed - friction * np.sign(speed)
            i_d += dt * ((u_d - resistance * i_d) / inductance + turning * i_q)
            i_q += dt * ((u_q - resistance * i_q - turning * flux) / inductance - turning * i_d)
            speed += dt * torque / inertia
            position += dt * speed
        u_d, u_q = next_d, next_q
    return positions, currents
