"""State feedback against the best LQR with a Kalman filter that meets the same limits.

    python benchmarks/state_feedback.py [MACHINE ...]

The rival's gains come from python-control's dlqr and dlqe, on the exact plant with its period of
delay. pycma searches their weights: one for each state and the integral, a noise on each state, on
the drive and on each sensor, and the setpoint's weight. Both controllers are judged here, by the
cost in docs/motion.md, with no code of the product's but the plant's pace.
"""

import subprocess
import sys
import time
from typing import NamedTuple

import cma
import control
import numpy as np
from numba import njit
from outside_balancer import GRAVITY

import tuner
from plants.interop import links_of
from tuner.controllers.state_feedback.observed import pace_of

RESTARTS, EVALUATIONS = 3, 2500
LOAD_SHARE, OFFSET_SHARE, MOST_STIFFNESS = 0.1, 0.1, 5.0


class Machine(NamedTuple):
    """masses·q'' + dampers·q' + springs·q = drive·u, with two sensors. u is a period late."""

    masses: list
    dampers: list
    springs: list
    drive: list
    period: float
    limit: float
    step: float
    noise: float
    seconds: float
    readings: list = ((1, 0), (0, 1))

    @property
    def system(self):
        """Its states are the two readings, and then their rates."""
        turn = np.kron(np.eye(2), self.readings)
        forces = np.linalg.solve(self.masses, np.c_[self.springs, self.dampers, self.drive])
        a, b = np.vstack([np.eye(4)[2:], -forces[:, :4]]), np.r_[0, 0, forces[:, 4]]
        return control.ss(turn @ a @ np.linalg.inv(turn), (turn @ b)[:, None], np.eye(2, 4), 0)

    @property
    def options(self):
        asked = {"period": self.period, "delay": self.period, "limits": (-self.limit, self.limit)}
        return asked | {"step": self.step, "noise": self.noise, "controller": "state-feedback"}


_WHEELS = np.array([25, -1])
MACHINES = {
    "balancer": Machine(
        *([[1.05, 0.09], [0.09, 0.0126]], 0.02 * np.outer(_WHEELS, _WHEELS)),
        *([[0, 0], [0, -0.09 * GRAVITY]], _WHEELS * 0.6 / 255, 0.005, 255, 10, 0.05, 15),
        readings=[[100, -4], [0, np.degrees(1)]],
    ),
    "cart-pole": Machine(
        *([[0.7, 0.06], [0.06, 0.024]], [[0.1, 0], [0, 0]], [[0, 0], [0, -0.06 * GRAVITY]]),
        *([1, 0], 0.01, 10, 0.2, 0.001, 20),
    ),
    "two-mass": Machine(
        *(np.diag([6e-4, 2e-4]), [[0.008, -0.006], [-0.006, 0.006]], [[24, -24], [-24, 24]]),
        *([0, 1], 0.0005, 2, 0.05, 1e-4, 0.5),
    ),
    "ball-and-beam": Machine(
        *([[1, 0], [0, 0.05]], [[0, 0], [0, 1]], [[0, 5 / 7 * GRAVITY], [0, 0]]),
        *([0, 0.5], 0.01, 10, 0.1, 0.001, 20),
    ),
}


class Law(NamedTuple):
    """An observer's model, x' = a·x + b·u, whose first states are the readings; and the gains."""

    a: np.ndarray
    b: np.ndarray
    correction: np.ndarray
    k: np.ndarray
    ki: float
    kr: float

    @classmethod
    def of(cls, design):
        def table(letter):
            each = design.controller.parameters.items()
            return np.array([value for name, value in each if name.startswith(f"{letter}_")])

        order, gains = len(table("k")), design.controller
        a, correction = (table(letter).reshape(order, -1) for letter in "al")
        return cls(np.eye(order) + a, table("b"), correction, table("k"), gains.ki, gains.kr)


@njit
def _errors(a, b, law, h, steps, limit, setpoint, reach, load, knock, offset):
    x, estimate, integral, aim = np.zeros(len(b)), np.zeros(len(law.b)), 0.0, 0.0
    errors, shifts = np.empty(steps), np.array([knock, offset])
    for k in range(steps):
        y, aim = x[:2] + shifts, min(setpoint, aim + reach)
        errors[k] = setpoint - y[0]
        estimate += law.correction @ (y - estimate[:2])
        wanted = integral + law.kr * aim - law.k @ estimate
        u, increment = min(max(wanted, -limit), limit), h * law.ki * (aim - y[0])
        integral += increment * ((wanted - u) * increment <= 0)
        estimate, x = law.a @ estimate + law.b * u, a @ x + b * (u + load)
    return errors


class Judge:
    def __init__(self, machine, design):
        self.machine, self.asked, h = machine, design.requirements, machine.period
        self.reach = h * design.controller.setpoint_rate
        held = control.c2d(machine.system, h)
        self.a, self.b = np.block([[held.A, held.B], [np.zeros(5)]]), np.eye(5)[4]
        held_at_one = np.block([[self.a - np.eye(5), self.b[:, None]], [np.eye(1, 6)]])
        self.rest = np.linalg.solve(held_at_one, np.eye(6)[5])
        self.z = np.exp(1j * np.geomspace(1e-4, np.pi, 400))
        self.plant = (held(self.z)[:, 0] / self.z).T
        self.pace = pace_of([row[0] for row in links_of(machine.system, [[h]] * 2)], h)
        self.sizes = np.abs(machine.system(self.pace * np.exp(1j * np.pi / 3))[:, 0])

    def shortfall(self, law):
        """The greater of Ms and noise gain, each over its limit."""
        n, z = len(law.b), self.z[:, None, None]
        keep = np.eye(n) - law.correction @ np.eye(2, n)
        # The estimate and the drive, from each reading.
        system = np.zeros((len(z), n + 1, n + 1), complex)
        system[:, :n, :n], system[:, :n, n] = np.eye(n) - keep @ law.a / z, -keep @ law.b / z[:, 0]
        system[:, n] = *law.k, 1
        given = np.tile(np.vstack([law.correction, [0j, 0]]), (len(z), 1, 1))
        given[:, n, 0] = -self.machine.period * law.ki / (self.z - 1)
        gains = -np.linalg.solve(system, given)[:, n]
        loops = gains * self.plant
        closed = 1 + loops.sum(axis=1, keepdims=True)
        ms = np.abs(np.c_[1 / closed, 1 - loops / closed]).max()
        noise = np.abs(gains / closed).sum(axis=1).max()
        return max(ms / self.asked.ms, noise / self.asked.max_noise_gain)

    def cost(self, law):
        own, h = self.machine, self.machine.period
        law = Law(*map(np.ascontiguousarray, law[:4]), *law[4:])

        def errors(limit=np.inf, setpoint=0.0, load=0.0, knock=0.0, offset=0.0):
            upsets = float(limit), float(setpoint), self.reach, load, knock, offset
            return _errors(self.a, self.b, law, h, round(own.seconds / h), *upsets)

        step, load = errors(own.limit, own.step), errors(load=LOAD_SHARE * 2 * own.limit)
        knock = errors(knock=1.0)
        offset = errors(offset=OFFSET_SHARE * self.sizes[1] / self.sizes[0])
        cost = h * (np.abs(np.r_[step, load]).sum() / own.step + knock @ knock + offset @ offset)
        if self.reach < 1e20:  # It can fall.
            excess = np.maximum(np.abs(law.k[:2]) * self.sizes - MOST_STIFFNESS, 0)
            cost += excess @ excess / self.pace
        return cost

    def lqg(self, point):
        h, sizes = self.machine.period, np.r_[self.sizes, self.pace * self.sizes]
        weights, noises, sensors = np.split(np.exp(2 * point[:-1]), [5, 10])
        a = np.block([[self.a, np.zeros((5, 1))], [h * np.eye(1, 5), 1]])
        q = np.r_[weights[:4] / sizes**2, 0, weights[4] * (self.pace / sizes[0]) ** 2]
        (*k, ki), *_ = control.dlqr(a, np.r_[self.b, 0][:, None], np.diag(q), 1)[0]
        ways = np.c_[np.eye(5, 4) * h * self.pace * sizes, self.a[:, 4]]
        v = np.diag(sensors * self.sizes**2)
        w = ways * noises @ ways.T
        spread = control.dlqe(self.a, np.eye(5), np.eye(2, 5), (w + w.T) / 2, v)[1]
        correction = spread[:, :2] @ np.linalg.inv(spread[:2, :2] + v)
        return Law(self.a, self.b, correction, np.array(k), ki, point[-1] * self.rest @ [*k, 1])

    def best_lqg(self):
        best = [np.inf]

        def penalised(point):
            try:
                law = self.lqg(point)
            except (np.linalg.LinAlgError, ValueError):
                return 1e9
            cost, shortfall = self.cost(law), self.shortfall(law)
            best[0] = min(best[0], cost if shortfall <= 1 else np.inf)
            return np.nan_to_num(cost * max(shortfall, 1) ** 4, nan=1e9)

        options = {"maxfevals": EVALUATIONS, "verbose": -9, "CMA_stds": [1] * 12 + [0.1]}
        options["bounds"] = [[-12] * 12 + [0], [12] * 12 + [1]]
        for seed in range(1, 1 + RESTARTS):
            start = [1, -2, -2, -2, -1, -4, -4, -4, -4, 0, -seed, -5, 0.7]
            cma.fmin2(penalised, start, 1.5, options | {"seed": seed})
        return best[0]


def import_time():
    code = "import time; t = time.process_time(); import control; print(time.process_time() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def main(names):
    unit = import_time()
    print("| Machine | Ms limit | Our cost | Best LQG's | Ratio | Of the limits | Imports |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in names:
        machine = MACHINES[name]
        for _ in ("cold", "warm"):
            began = time.process_time()
            design = tuner.tune(machine.system, **machine.options)
        seconds, judge, law = time.process_time() - began, Judge(machine, design), Law.of(design)
        ours, theirs = judge.cost(law), judge.best_lqg()
        figures = design.requirements.ms, ours, theirs, ours / theirs, judge.shortfall(law)
        cells = " | ".join(f"{figure:.3g}" for figure in (*figures, seconds / unit))
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or MACHINES)
