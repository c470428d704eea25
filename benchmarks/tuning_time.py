"""Whole tunings beside python-control, as ratios of CPU time in interleaved rounds.

In one warm process, each tuning is of a plant that it has not seen, beside one `forced_response`
of 2,000 steps. Each command is a process of its own with a warm cache, beside `import control`.
"""

import itertools
import os
import resource
import subprocess
import sys
import time
from statistics import median

from speed import PERIOD, forced_response_job

import tuner
from plants.expression import parse_plant
from plants.sampling import sample

TANKS = "--plant tanks --limits 0 10 --setpoint 3 --setpoint 6"
COMMANDS = (
    TANKS,
    f"{TANKS} --controller fuzzy",
    "--plant exp(-s)/(s^2+0.02*s+1)",
    "--plant exp(-0.2*s)/((s+1)*(s^2+0.002*s+1))",
)


def ratio(ours, theirs, clock, rounds):
    def seconds(job):
        start = clock()
        job()
        return clock() - start

    ours(), theirs()
    return median(seconds(ours) / seconds(theirs) for _ in range(rounds))


def in_one_process(goal):
    seeds = itertools.count()

    def tune():
        plant = f"exp(-0.5*s)/(s+{1 + 1e-6 * (seed := next(seeds))})^3"
        tuner.tune(plant, period=0.02, limits=(-2, 2), step=1, goal=goal, seed=seed)

    plant = sample(parse_plant("exp(-0.5*s)/(s+1)^3"), PERIOD)
    return ratio(tune, forced_response_job(plant, (1.0, 0.3, 0.5)), time.thread_time, 41)


def as_a_command(flags):
    def python(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    def clock():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    tune = python("-m", "tuner", "tune", *flags.split())
    return ratio(tune, python("-c", "import control"), clock, 3)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Or idle threads would count in the rival's time.
    for goal in ("setpoint", "balanced"):
        print(f"{in_one_process(goal):5.2f} × forced_response: goal {goal}", flush=True)
    for flags in COMMANDS:
        print(f"{as_a_command(flags):5.2f} × import control: tuner tune {flags}", flush=True)
