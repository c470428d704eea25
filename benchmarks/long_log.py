"""Processor time and peak memory of the whole `tuner fit` command, against a log's length.

The logs are simulated: a second-order plant with noise and jittered time stamps, under either a
few steps or a random input that changes on every row.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.signal

PERIOD = 0.01


def write_log(path, rows, busy):
    rng = np.random.default_rng(0)
    drive = np.repeat([0.0, 100, 30, 80, 10], rows // 5) + busy * rng.normal(0, 10, rows).round(1)
    num, den, _ = scipy.signal.cont2discrete(([0.5], np.polymul([4, 1], [0.8, 1])), PERIOD)
    output = 21 + scipy.signal.lfilter(num[0], den, np.pad(drive, (30, 0))[:rows])
    times = PERIOD * (np.arange(rows) + rng.uniform(-0.05, 0.05, rows))
    table = np.column_stack([times, drive, output + rng.normal(0, 0.1, rows)])
    np.savetxt(path, table, "%.4f,%g,%.3f", header="time (s),pwm,temp", comments="")


def run(path):
    command = [sys.executable, "-m", "tuner", "fit", path, "--json"]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # Idle threads spin, and count.
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        model = json.load(child.stdout)
        _, _, usage = os.wait4(child.pid, 0)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, model


if __name__ == "__main__":
    print("input      rows  seconds  peak MB  structure  gain  delay (true: sopdt 0.5 0.3)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        write_log(path, 10_000, busy=True)
        run(path)  # Compiling is not timed.
        for busy in (False, True):
            for rows in (10_000, 100_000, 250_000, 500_000, 1_000_000):
                write_log(path, rows, busy)
                seconds, megabytes, model = run(path)
                found = model["parameters"]
                print(
                    f"{'busy' if busy else 'steps':5} {rows:9} {seconds:8.1f} {megabytes:8.0f}  "
                    f"{model['structure']:8} {found['gain']:6.4f} {found['delay']:6.4f}",
                    flush=True,
                )
