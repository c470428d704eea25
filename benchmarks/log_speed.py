"""What the whole command costs on a log, beside an earlier commit and `import control`.

All are warm, and run in interleaved rounds. Times are of the processor, from start to exit.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median

import long_log
import numpy as np
from reference_data import SHARED
from true_plants import case

ROOT = Path(__file__).resolve().parents[1]
HABITS = "radiating_oven", "sticky_valve", "balancing_robot", "closed_loop_and_poor_link"
CASES = {"drone": 500, "balance": 12, "belt": 1, "oven": 100, "sticky_valve": 100}


def cost(arguments, folder=ROOT):
    """Seconds and peak megabytes. A refusal is an answer too."""
    environment = {**os.environ, "PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command, quiet = [sys.executable, *map(str, arguments)], subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 2):
        sys.exit(f"This failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def compare(name, ours, rival, rounds):
    cost(*ours), cost(*rival)
    pairs = [(cost(*ours), cost(*rival)) for _ in range(rounds)]
    ratio = median(a[0] / b[0] for a, b in pairs)
    seconds, megabytes = np.median([a for a, _ in pairs], axis=0)
    print(f"{name:42} {ratio:5.2f}× {seconds:6.1f} s {megabytes:6.0f} MB", flush=True)


def tuning(log, limits, *more):
    return ["-m", "tuner", "tune", log, "--limits", *limits, "--json", *more]


def stretched(drawn, rows):
    """The same log over and over, so that it holds jumps which no model explains."""
    log = drawn.log
    columns = {name: np.resize(getattr(log, name), rows) for name in ("drive", "reading")}
    setpoint = None if log.setpoint is None else np.resize(log.setpoint, rows)
    time = log.rig.period * np.arange(rows)
    return replace(drawn, log=replace(log, **columns, time=time, setpoint=setpoint))


def main(commit, rounds, folder):
    (earlier := folder / "earlier").mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=earlier, check=True)

    print(f"Against {commit}:")
    step = folder / "step.csv"
    subprocess.run([sys.executable, ROOT / "examples/simulate_heater.py", step], check=True)
    command = tuning(step, (0, 255))
    compare("a plain step", [command], [command, earlier], rounds)
    for busy in (False, True):
        long_log.write_log(log := folder / "long.csv", 1_000_000, busy)
        command = ["-m", "tuner", "fit", log, "--json"]
        compare(f"1,000,000 rows, {'busy' if busy else 'steps'}", [command], [command, earlier], 1)

    print("Against import control:")
    commands = {}
    for busy in (False, True):
        long_log.write_log(log := folder / f"{busy}.csv", 20_000, busy)
        commands[f"20,000 rows, {'busy' if busy else 'steps'}"] = tuning(log, (-200, 200))
    drawn = [case(habit, 0) for habit in HABITS]
    drawn += [stretched(case(habit, 1), 20_000) for habit in ("setpoint_steps", "unlogged_load")]
    for one in drawn:
        limits, ms = one.tune_options["limits"], one.tune_options.get("ms", 1.4)
        name = f"{one.habit}, {len(one.log.time):,} rows"
        commands[name] = tuning(one.write(folder), limits, "--ms", ms)
    for name, limit in CASES.items() if SHARED.exists() else ():
        log = SHARED / "cases" / f"{name}.csv"
        commands[log.name] = tuning(log, (-limit, limit), "--ms", 2)
    for name, command in commands.items():
        compare(name, [command], [["-c", "import control"]], rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="6a23a80")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(options.commit, options.rounds, Path(temporary))
