"""`tuner tune FOLDER` on simulated heaters, in turn and on a local cluster, with both times."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.signal


def write_logs(folder, count):
    rng, drive = np.random.default_rng(0), np.repeat([0, 60, 20], [30, 400, 300])
    for number in range(count):
        reading = rng.uniform(0.5, 2) * np.pad(drive, (rng.integers(2, 12), 0))[: len(drive)]
        for pole in np.exp(-1 / rng.uniform([40, 2], [120, 20])):
            reading = scipy.signal.lfilter([1 - pole], [1, -pole], reading)
        rows = np.transpose([range(len(drive)), drive, rng.normal(20 + reading, 0.1)])
        header = "time (s),power,temperature"
        np.savetxt(folder / f"{number:03}.csv", rows, "%.2f", ",", header=header, comments="")


def timed(logs, out, *flags):
    """Return the seconds that the command takes, and its table."""
    command = [sys.executable, "-m", "tuner", "tune", logs, "--limits", "0", "100", "--out", out]
    began = time.perf_counter()
    subprocess.run([*command, *flags], check=True, capture_output=True)
    return time.perf_counter() - began, (out / "machines.csv").read_text("utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, default=100)
    with tempfile.TemporaryDirectory() as name:
        (logs := Path(name, "logs")).mkdir()
        write_logs(logs, 4)
        timed(logs, Path(name, "warm"))
        write_logs(logs, parser.parse_args().machines)
        serial, table = timed(logs, Path(name, "serial"))
        shared, same = timed(logs, Path(name, "shared"), "--scheduler", "local")
    print(f"In turn {serial:.0f} s, shared out {shared:.0f} s: {shared / serial:.2f} of the time")
    print("The tables are", "the same" if same == table else "NOT the same")
