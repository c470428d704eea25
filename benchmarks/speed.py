"""The closed-loop kernel beside hand-vectorised C and python-control, as ratios in one run.

The job: 1/(s+1)^3 with 0.5 s of dead time, sampled at 0.01 s for 2,000 steps, under 1,024
filtered PIDs with saturation and back-calculation. Each figure is the least CPU time over
interleaved rounds. `forced_response` cannot saturate, and is timed on a ready-made linear loop.
"""

import argparse
import ctypes
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import control
import numpy as np
from reference_data import SHARED

from firmware_bridge.laws.pid import Pid
from plants.expression import parse_plant
from plants.interop import sampled_to_control
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus

LIMIT_C = SHARED / "reference" / "limit.c"
PERIOD, DELAY, STEPS, CANDIDATES, ROUNDS = 0.01, 50, 2000, 1024, 60
FILTER, LIMIT, TRACKING = 0.1, 1.5, 0.02
STEP = Stimulus(setpoint=1.0, load=0.0, settled_output=1.0)


def c_job(source, folder, gains):
    library = Path(folder) / "limit.so"
    subprocess.run(
        ["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library], check=True
    )
    iae = ctypes.CDLL(str(library)).iae
    array, count = np.ctypeslib.ndpointer(float, flags="C"), ctypes.c_long
    iae.argtypes = [array, count, array, array, array, array, count, count, array]
    plant = control.ss(control.tf([1], [1, 3, 3, 1])).sample(PERIOD)
    matrices = [np.ascontiguousarray(part) for part in (plant.A, plant.B, plant.C)]
    settings = np.array([PERIOD, FILTER, LIMIT, TRACKING])
    three, costs = gains[:, :3].copy(), np.empty(CANDIDATES)

    def run():
        iae(three, CANDIDATES, *matrices, settings, DELAY, STEPS, costs)
        return costs

    return run


def forced_response_job(plant, gains):
    kp, ki, kd = gains[:3]
    z = control.tf([1, 0], [1], PERIOD)
    on_error = control.ss(kp + ki * PERIOD / (z - 1))
    on_measured = control.ss(kd * (z - 1) / ((FILTER + PERIOD) * z - FILTER))
    loop = control.feedback(control.feedback(sampled_to_control(plant), on_measured) * on_error)
    times, setpoint = np.arange(STEPS) * PERIOD, np.ones(STEPS)
    return lambda: PERIOD * np.abs(1 - control.forced_response(loop, times, setpoint).outputs).sum()


def measure(source):
    gains = np.tile([0.0, 0.0, 0.0, FILTER, 1.0, PERIOD / TRACKING], (CANDIDATES, 1))
    gains[:, :3] = np.random.default_rng(0).uniform(0.05, [2.0, 0.6, 1.5], (CANDIDATES, 3))
    plant = sample(parse_plant("exp(-0.5*s)/(s+1)^3"), PERIOD)
    loop = Loop.linear(Pid(PERIOD, -LIMIT, LIMIT), plant)
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "kernel": lambda: PERIOD * loop.totals(gains, STEP, STEPS)[1],
            "c": c_job(source, folder, gains),
            "forced_response": forced_response_job(plant, gains[0]),
        }
        # Speed means nothing unless all three do the same job.
        np.testing.assert_allclose(jobs["kernel"](), jobs["c"](), rtol=1e-9)
        linear = Loop.linear(Pid(PERIOD, -np.inf, np.inf), plant).totals(gains[:1], STEP, STEPS)
        np.testing.assert_allclose(PERIOD * linear[1], jobs["forced_response"](), rtol=1e-9)

        least = dict.fromkeys(jobs, np.inf)
        for _ in range(ROUNDS):
            for name, job in jobs.items():
                start = time.thread_time()
                job()
                least[name] = min(least[name], time.thread_time() - start)
    candidates = {"kernel": CANDIDATES, "c": CANDIDATES, "forced_response": 1}
    ns = {name: 1e9 * least[name] / (STEPS * candidates[name]) for name in jobs}
    return {
        "c_ratio": ns["kernel"] / ns["c"],
        "forced_response_ratio": ns["forced_response"] / ns["kernel"],
        **{f"{name}_ns_per_step": value for name, value in ns.items()},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--limit-c", type=Path, default=LIMIT_C, help="the C rival's source")
    arguments = parser.parse_args()
    if not arguments.limit_c.exists():
        sys.exit(f"{arguments.limit_c} is missing. Name the C rival's source with --limit-c.")
    figures = measure(arguments.limit_c)
    lines = "\n".join(f"{name:30} {value:10.2f}" for name, value in figures.items())
    print(json.dumps(figures) if arguments.json else lines)
