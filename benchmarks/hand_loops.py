"""PIDs as people write them by hand, their margins, and the figures of a move.

Nothing here uses the product. `pid_step` is the law, and `Sampled.closed` its small-signal form.
"""

from typing import NamedTuple

import numba
import numpy as np
import scipy.linalg

BAND = 0.02
"""The settling band, as a share of the move."""

OVERSHOOT = 0.05
"""The overshoot that is allowed, as a share of the move."""

SLOWER = 1.5
"""The settling time that is allowed, as a multiple of the rival's."""

STAYS = 0.25
"""A move has settled only if it is inside the band for this last share of its hold."""

ROUNDING = 1e-6
"""How far outside the unit circle rounding can put the pole of an integrator that is not used."""


class Pid(NamedTuple):
    """Parallel form, with the derivative on the reading, behind a lag of `tf` seconds."""

    kp: float
    ki: float
    kd: float
    tf: float
    period: float
    low: float
    high: float

    def __str__(self):
        return f"({self.kp:.3g}, {self.ki:.3g}, {self.kd:.3g})"


def as_array(pids):
    return np.array(pids, float)


@numba.njit
def pid_step(pid, state, setpoint, reading):
    """One period. `state` is the integral and the lagged reading. Saturation stops the integral."""
    kp, ki, kd, tf, period, low, high = pid
    error, rate = setpoint - reading, (reading - state[1]) / (tf + period)
    integral = state[0] + ki * period * error
    wanted = kp * error + integral - kd * rate
    if not (wanted > high and error > 0) and not (wanted < low and error < 0):
        state[0] = integral
    state[1] += period * rate
    return min(max(wanted, low), high)


@numba.njit
def cascade_step(pids, states, step, setpoint, readings):
    """One period of the innermost loop, which is last. Each state ends with its loop's output."""
    for at in range(len(pids)):
        if step % round(pids[at, 4] / pids[-1, 4]) == 0:
            if step == 0:
                states[at, 1] = readings[at]
            states[at, 2] = pid_step(pids[at], states[at], setpoint, readings[at])
        setpoint = states[at, 2]
    return setpoint


class Cascade:
    """One PID or several in cascade, from the outermost. It is called as a `compiled.Header` is."""

    def __init__(self, pids):
        self._pids = as_array(pids)
        self.start(0.0)

    def start(self, output):
        self._states, self._step = np.zeros((len(self._pids), 3)), 0
        self._states[-1, 0] = output

    def __call__(self, setpoints, measured):
        readings = np.array(measured, float)
        drive = cascade_step(self._pids, self._states, self._step, float(setpoints[0]), readings)
        self._step += 1
        return [drive]

    def outputs(self):
        """Each loop's last output, from the outermost."""
        return self._states[:, 2].tolist()


class Sampled(NamedTuple):
    """x[k+1] = a x[k] + b u[k], with a row of `c` for each sensor."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray

    @classmethod
    def held(cls, a, b, c, period):
        """The continuous system behind a zero-order hold."""
        whole = scipy.linalg.expm(period * np.vstack([np.c_[a, b], np.zeros(len(b) + 1)]))
        return cls(whole[:-1, :-1], whole[:-1, -1], np.array(c, float))

    def late(self):
        """With its input one period late. The waiting input is the last state."""
        a = np.vstack([np.c_[self.a, self.b], np.zeros(len(self.b) + 1)])
        return Sampled(a, np.eye(len(a))[-1], np.pad(self.c, ((0, 0), (0, 1))))

    def every(self, count):
        """As a loop sees it that runs once in `count` periods."""
        powers = [np.linalg.matrix_power(self.a, n) for n in range(count + 1)]
        return Sampled(powers[-1], sum(powers[:-1]) @ self.b, self.c)

    def closed(self, pid, sensor):
        """The system from the setpoint of a PID on that sensor, and that loop's Ms."""
        c, summed, slope = self.c[sensor], pid.ki * pid.period, pid.kd / (pid.tf + pid.period)
        share = pid.period / (pid.tf + pid.period)
        feedback = np.r_[-(pid.kp + summed + slope) * c, 1, slope]
        drive = np.r_[self.b, 0, 0]
        a = scipy.linalg.block_diag(self.a, 1, 1 - share) + np.outer(drive, feedback)
        a[-2:, :-2] = np.outer([-summed, share], c)
        b = np.r_[(pid.kp + summed) * self.b, summed, 0]
        return Sampled(a, b, np.pad(self.c, ((0, 0), (0, 2)))), peak(a, drive, feedback, 1)

    def step(self, rows):
        """The sensors after a unit step, by period."""
        states = np.zeros((rows, len(self.b)))
        for row in range(1, rows):
            states[row] = self.a @ states[row - 1] + self.b
        return states @ self.c.T


def peak(a, b, c, d=0):
    """The largest gain of a sampled system over frequency. It is infinite for an unstable one."""
    if np.abs(np.linalg.eigvals(a)).max() > 1 + ROUNDING:
        return np.inf
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 200))
    states = np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None, :, None])
    return np.abs(states[..., 0] @ c + d).max()


def overshoot(errors, move):
    """How far the output passes its target. `errors` are the output less the target."""
    return max(float(np.max(errors * np.sign(move))), 0.0)


def settling_time(errors, band, period):
    """The time from which the error stays inside the band, or infinity."""
    rows = np.flatnonzero(~(np.abs(errors) <= band)).max(initial=-1) + 1
    return float(rows * period) if rows <= (1 - STAYS) * len(errors) else np.inf


def best_confirmed(ranked, rank, count):
    """The best of the first `count` candidates, or of as many more as it takes to find a sound one.

    `rank` gives whether a candidate fails, and then its cost.
    """
    tried = []
    for candidate in ranked:
        tried.append((rank(candidate), candidate))
        (fails, _), best = min(tried)
        if len(tried) >= count and not fails:
            break
    return best


def varied(rng, nominal, factor):
    """Between `nominal / factor` and `nominal * factor`, uniformly in the logarithm."""
    return nominal * factor ** rng.uniform(-1, 1)


def drive_from(law, setpoints, readings, limits):
    """The law's output as the actuator takes it."""
    drive = float(law(setpoints, readings)[0])
    if not np.isfinite(drive):
        raise FloatingPointError("The controller's output is not finite.")
    return min(max(drive, limits[0]), limits[1])
