"""Fit a real bus servo from its goal and position alone, and predict its loop at each other kp.

    python benchmarks/real_servo.py FOLDER [--mass 1.168 --length 0.1]

FOLDER holds the files of `data/feetech/STS_3215_12V_20250317/raw` in kscalelabs/sysid, at commit
6b787370. They state no licence, and are no part of this project. A Feetech STS3215 swings a
pendulum under P control, at kp 4 to 32, and is logged at 100 Hz. Its duty is 0.1649·kp times the
error in radians, within ±1.

Of each pendulum, trajectory and kp, the first run is taken. A prediction starts at rest at the
other run's first reading, and knows nothing else of that run but its kp and its goal.
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from real_machines import GOOD, report_fit
from scipy.ndimage import median_filter

import tuner

DUTY_PER_RADIAN = 0.1649
LIMITS = -1.0, 1.0
PERIOD = 0.002
"""The servo's own is not published. Any that is well under the log's gives the same answer."""


class Run(NamedTuple):
    kp: float
    time: np.ndarray
    goal: np.ndarray
    position: np.ndarray


def runs_in(folder, mass, length):
    """By trajectory, in the order of kp. Runs in which the torque is switched off are no loop."""
    found = {}
    for path in sorted(folder.glob("*.json")):
        log = json.loads(path.read_text())
        rows = log["entries"]
        is_wanted = np.allclose([log["mass"], log["length"]], [mass, length], atol=1e-3)
        if is_wanted and all(row["torque_enable"] for row in rows):
            names = "timestamp", "goal_position", "position"
            run = Run(log["kp"], *(np.array([row[name] for row in rows]) for name in names))
            found.setdefault(log["trajectory"], {}).setdefault(run.kp, run)
    return {name: [runs[kp] for kp in sorted(runs)] for name, runs in found.items()}


def fitted(run):
    log = {"time": run.time, "goal": run.goal, "position": run.position}
    gains = DUTY_PER_RADIAN * run.kp, 0.0, 0.0
    return tuner.fit(log, time_unit="s", current=gains, period=PERIOD, limits=LIMITS)


def predicted(model, run):
    """The positions that the model expects under this run's kp."""
    plant, (held_by, level) = model.to_control(period=PERIOD)[0, 0], model.rest
    first, ticks = np.median(run.position[:3]), np.arange(run.time[0], run.time[-1], PERIOD)
    rest = held_by + (first - level) / model.to_control()[0, 0].dcgain()
    state, positions = np.zeros(plant.nstates), []
    for goal in np.interp(ticks, run.time, run.goal):
        positions.append(np.clip(first + plant.C[0] @ state, -1e3, 1e3))
        duty = np.clip(DUTY_PER_RADIAN * run.kp * (goal - positions[-1]), *LIMITS)
        state = plant.A @ state + plant.B[:, 0] * (duty - rest)
    return np.interp(run.time, ticks, positions)


def iae_error(model, run):
    """The predicted IAE over the measured one, less 1. Single samples spike to −π on the bus."""
    both = predicted(model, run), median_filter(run.position, 3)
    expected, measured = (np.abs(run.goal - positions).sum() for positions in both)
    return expected / measured - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--mass", type=float, default=1.168, help="in kg")
    parser.add_argument("--length", type=float, default=0.1, help="in m")
    trajectories = runs_in(**vars(parser.parse_args()))
    if not trajectories:
        parser.error("the folder has no runs of this pendulum")
    print("| Trajectory | kp fitted | Model | Fit | Median error in the others' IAE | Worst |")
    print("|---|--:|---|--:|--:|--:|")
    medians = []
    for name, runs in trajectories.items():
        for run in runs:
            if (model := fitted(run)).refusal:
                print(f"| {name} | {run.kp} | refused: {model.refusal[:60]}… | | | |", flush=True)
                continue
            errors = [iae_error(model, other) for other in runs if other is not run]
            medians.append(report_fit(name, run.kp, model, errors))
    good, count = sum(median <= GOOD for median in medians), sum(map(len, trajectories.values()))
    summary = f"{np.median(medians):.0%}; {good} of {count} within {GOOD:.0%}"
    print(f"| all | | {count - len(medians)} refused | | {summary} | |")


if __name__ == "__main__":
    main()
