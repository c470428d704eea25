"""Fuzzy control beside the best PID: its cost on unseen scenarios, and its time.

Each plant is tuned by the whole command, twice: for fuzzy rules and for a PID. The two exported
headers are then compiled, and run on the plant's own Python equations, through steps and loads
that this script draws. None of that uses the product's simulation.
"""

import argparse
import ctypes
import json
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np
from scipy.optimize import fsolve

from firmware_bridge.fuzzy.rule_base import fuzzy_law
from firmware_bridge.laws.pid import Pid
from plants.equations.files import load_plant
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus

LINEAR = "exp(-0.5*s)/(s+1)^3"
PLANTS = {
    # Limits, setpoints, dead time, noise, and the seconds that a scenario lasts.
    "tanks": ((0, 10), (1.5, 4, 7), 4.0, 0.01, 600.0),
    "pendulum": ((-2, 2), (0, 0.7, 1.4), 0.04, 0.002, 12.0),
    "pendulum quick": ((-2, 2), (0, 0.7, 1.4), 0.02, 0.002, 6.0),
    "heater": ((0, 255), (40, 90, 140), 4.0, 0.1, 400.0),
    "motor": ((-12, 12), (2, 8, 16), 0.02, 0.02, 1.0),
    LINEAR: ((-5, 5), (-2, 0, 2), 0.5, 0.0, 25.0),
}
SCENARIOS = 12
WRAPPER = """
#include "controller.h"
static controller_t state;
void start(float output) { controller_start(&state, output); }
float step(float setpoint, float measured) { return controller_step(&state, setpoint, measured); }
"""


class TruePlant:
    """Runge–Kutta on the original equations, in plain Python."""

    def __init__(self, name, delay):
        self.delay = delay
        if name == LINEAR:
            self.size, self.output = 3, lambda x: x[2]
            self.rates = lambda x, u: np.array([u, x[0], x[1]]) - x
        else:
            system, _ = load_plant(name.split()[0])
            self.size = system.nstates
            self.rates = lambda x, u: np.array(system.updfcn(0, x, [u], system.params))
            self.output = lambda x: (
                system.outfcn(0, x, [0], system.params) if system.outfcn else x[0]
            )

    def rest(self, level):
        def unrest(point):
            return [*self.rates(point[:-1], point[-1]), self.output(point[:-1]) - level]

        point = fsolve(
            unrest, [*[0.3] * (self.size - 1), level, 1.0], xtol=1e-10, full_output=True
        )[0]
        assert np.abs(unrest(point)).max() < 1e-7
        return point[:-1], point[-1]

    def iae(self, controller, period, rows, level, setpoint, load, noise):
        x, resting = self.rest(level)
        assert np.isclose(self.delay / period, round(self.delay / period))
        in_transit, total = deque([resting] * round(self.delay / period)), 0.0
        controller.start(resting)
        controller.step(level, level)
        for jitter in noise[:rows]:
            measured = self.output(x)
            total += period * abs(setpoint - measured)
            in_transit.append(controller.step(setpoint, measured + jitter) + load)
            u = in_transit.popleft()
            k1 = self.rates(x, u)
            k2 = self.rates(x + period / 2 * k1, u)
            k3 = self.rates(x + period / 2 * k2, u)
            x = x + period / 6 * (k1 + 2 * k2 + 2 * k3 + self.rates(x + period * k3, u))
        return total


def compiled(folder):
    (folder / "wrapper.c").write_text(WRAPPER)
    subprocess.run(
        ["cc", "-O2", "-shared", "-fPIC", "wrapper.c", "-o", "c.so"], cwd=folder, check=True
    )
    library = ctypes.CDLL(str(folder / "c.so"))
    library.start.argtypes, library.step.argtypes = [ctypes.c_float], [ctypes.c_float] * 2
    library.step.restype = ctypes.c_float
    return library


def tuned(name, folder, *flags):
    """The design, and the whole command's seconds."""
    limits, setpoints, delay, noise, _ = PLANTS[name]
    flags += (
        "--plant",
        name.split()[0],
        "--limits",
        *limits,
        "--noise",
        noise,
        "--out",
        folder,
        "--json",
    )
    if name != LINEAR:
        flags += ("--set", "delay", delay, *(f"--setpoint={level}" for level in setpoints))
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "tuner", "tune", *map(str, flags)], capture_output=True, check=True
    )
    return json.loads(done.stdout), time.perf_counter() - began


def unseen_shares(name, period, fuzzy, pid, count=SCENARIOS):
    """Fuzzy's IAE over the PID's, for steps and for loads. Each IAE is per unit of its size."""
    (low, high), setpoints, delay, noise, seconds = PLANTS[name]
    plant, rng, rows = TruePlant(name, delay), np.random.default_rng(7), round(seconds / period)
    sums = np.zeros((2, 2))
    for _ in range(count):
        level, target = rng.uniform(setpoints[0], setpoints[-1], 2)
        target = (
            target
            if abs(target - level) > 0.1 * np.ptp(setpoints)
            else max(setpoints, key=lambda s: abs(s - level))
        )
        resting = plant.rest(level)[1]
        load = rng.choice([-1, 1]) * rng.uniform(0.03, 0.15) * (high - low)
        load = np.clip(load, 0.7 * (resting - high), 0.7 * (resting - low))
        jitter = rng.normal(0, noise, rows)
        for column, controller in enumerate((fuzzy, pid)):
            sums[0, column] += plant.iae(controller, period, rows, level, target, 0, jitter) / abs(
                target - level
            )
            sums[1, column] += plant.iae(
                controller, period, rows, level, level, load, jitter
            ) / abs(load)
    return sums[:, 0] / sums[:, 1]


def compare(name, *flags):
    with tempfile.TemporaryDirectory() as top:
        ours, usual = Path(top, "fuzzy"), Path(top, "pid")
        design, seconds = tuned(name, ours, "--controller", "fuzzy", *flags)
        tuned(name, usual)
        steps, loads = unseen_shares(
            name, design["controller"]["period"], compiled(ours), compiled(usual)
        )
    return {
        "steps": steps,
        "loads": loads,
        "cost": (steps + loads) / 2,
        "own_estimate": design["fuzzy"]["unseen_share"],
        "ms": design["metrics"]["ms"],
        "seconds": seconds,
    }


def step_ratios(rounds=40, steps=2000, candidates=256):
    """The time of a closed-loop step under 7×7 PID-type rules, over that under the PID."""
    plant, scenario = sample(parse_plant(LINEAR), 0.01), Stimulus(1.0, 0.0, 1.0)
    rows = {"pid": (Pid(0.01, -1.5, 1.5), [1.0, 0.3, 0.5, 0.1, 1.0, 1.0])}
    for inference in ("sugeno", "mamdani"):
        law = fuzzy_law(0.01, -1.5, 1.5, "pid", inference, (0.0,), 7)
        outputs = np.linspace(0, 1, law.inference.size(3) + 1)[1:]
        rows[inference] = law, [0.1, 1, 1, 1, 1, 0.3, 0, *[0.2, 0.5, 1] * 2, *outputs, *outputs]
    least = dict.fromkeys(rows, np.inf)
    for _ in range(rounds):
        for name, (law, row) in rows.items():
            loop, gains = Loop.linear(law, plant), np.tile(row, (candidates, 1))
            began = time.thread_time()
            loop.totals(gains, scenario, steps)
            least[name] = min(least[name], time.thread_time() - began)
    return {f"{name}_step_ratio": least[name] / least["pid"] for name in ("sugeno", "mamdani")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to tuner tune.")
    parser.add_argument("--only", nargs="+", choices=PLANTS, default=list(PLANTS))
    arguments, more = parser.parse_known_args()
    for label, ratio in step_ratios().items():
        print(f"{label:20} {ratio:.2f}")
    for plant_name in arguments.only:
        figures = compare(plant_name, *more)
        print(f"{plant_name:20}", "  ".join(f"{k} {v:.3f}" for k, v in figures.items()), flush=True)
