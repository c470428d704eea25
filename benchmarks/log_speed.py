"""What the whole command costs on a log, beside an earlier commit and `import control`.

All are warm, and run in interleaved rounds. Times are of the processor, from start to exit.
It exits 1 if a log of up to 20,000 rows takes over 5 times the import, or if a million rows take
longer than at that commit or over 1 GB.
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
ONLY_FITTED = (
    "cases/flexible_arm.csv",
    "logs/emps_positioning.csv",
    "logs/tclab_two_heaters.txt",
    "logs/temperature_decimal_comma.csv",
)

MOST_OVER_IMPORT, MOST_OVER_EARLIER, MOST_MEGABYTES = 5.0, 1.0, 1000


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
    """The median ratio of the times, and our peak megabytes."""
    cost(*ours), cost(*rival)
    pairs = [(cost(*ours), cost(*rival)) for _ in range(rounds)]
    ratio = median(a[0] / b[0] for a, b in pairs)
    seconds, megabytes = np.median([a for a, _ in pairs], axis=0)
    print(f"{name:42} {ratio:5.2f}× {seconds:6.1f} s {megabytes:6.0f} MB", flush=True)
    return ratio, megabytes


def fitting(log):
    return ["-m", "tuner", "fit", log, "--json"]


def tuning(log, limits, *more):
    return ["-m", "tuner", "tune", log, "--limits", *limits, "--json", *more]


def stretched(drawn, rows):
    """The same log over and over, so that it holds jumps which no model explains."""
    log = drawn.log
    columns = {name: np.resize(getattr(log, name), rows) for name in ("drive", "reading")}
    setpoint = None if log.setpoint is None else np.resize(log.setpoint, rows)
    time = log.rig.period * np.arange(rows)
    return replace(drawn, log=replace(log, **columns, time=time, setpoint=setpoint))


def long_logs(commit, folder):
    """The misses on a million rows."""
    (earlier := folder / "earlier").mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=earlier, check=True)
    print(f"Against {commit}:")
    for busy in (False, True):
        long_log.write_log(log := folder / "long.csv", 1_000_000, busy)
        name, command = f"1,000,000 rows, {'busy' if busy else 'steps'}", fitting(log)
        ratio, megabytes = compare(name, [command], [command, earlier], 1)
        if ratio > MOST_OVER_EARLIER or megabytes > MOST_MEGABYTES:
            yield name


def short_commands(folder):
    """By name: simulated logs to tune on, then the slowest of the shared logs."""
    for busy in (False, True):
        long_log.write_log(log := folder / f"{busy}.csv", 20_000, busy)
        yield f"20,000 rows, {'busy' if busy else 'steps'}", tuning(log, (-200, 200))
    drawn = [case(habit, 0) for habit in HABITS]
    drawn += [stretched(case(habit, 1), 20_000) for habit in ("setpoint_steps", "unlogged_load")]
    for one in drawn:
        limits, ms = one.tune_options["limits"], one.tune_options.get("ms", 1.4)
        name = f"{one.habit}, {len(one.log.time):,} rows"
        yield name, tuning(one.write(folder), limits, "--ms", ms)
    if SHARED.exists():
        for name, limit in CASES.items():
            log = SHARED / "cases" / f"{name}.csv"
            yield log.name, tuning(log, (-limit, limit), "--ms", 2)
        for name in ONLY_FITTED:
            yield Path(name).name, fitting(SHARED / name)


def short_logs(rounds, only, folder):
    """The misses on logs of up to 20,000 rows."""
    print("Against import control:")
    for name, command in short_commands(folder):
        if only in name:
            ratio, _ = compare(name, [command], [["-c", "import control"]], rounds)
            if ratio > MOST_OVER_IMPORT:
                yield name


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="98ce342", help="to compare a million rows with")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="just the short logs with this in their name")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        missed = [] if options.only else list(long_logs(options.commit, Path(temporary)))
        missed += short_logs(options.rounds, options.only, Path(temporary))
    if missed:
        sys.exit(f"Over the limit: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
