"""Warm `tuner tune` commands on the four moving machines, over `python -c "import control"`.

    python benchmarks/motion_time.py [--keep DIR]

Each machine's first variation is tuned from its log, which includes the fit, and from its stored
model. Times are from start to exit, after one run that fills the cache of compiled code.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from outside_motion import MACHINES, prepared

NAMING_COLUMNS = "--time", "--reference", "--input", "--output"


def seconds(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - began


def without_columns(flags):
    """A stored model has its columns already."""
    dropped = {
        at + way for at, flag in enumerate(flags) if flag in NAMING_COLUMNS for way in (0, 1)
    }
    return [flag for at, flag in enumerate(flags) if at not in dropped]


def main(keep, out):
    print("| Machine | From its model | From its log |\n|---|--:|--:|")
    for name in ("servo", "drive", "balancer", "profile"):
        log, flags = prepared(name, 0, keep)[0], MACHINES[name].flags.split()
        whole = "-m", "tuner", "tune", log, *flags, "--out", out / name
        stored = "-m", "tuner", "tune", out / name / "model.json", *without_columns(flags)
        seconds(*whole)
        unit = median(seconds("-c", "import control") for _ in range(3))
        ratios = seconds(*stored) / unit, seconds(*whole) / unit
        print("| {} | {:.1f} | {:.1f} |".format(MACHINES[name].title, *ratios), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep logs and rivals here")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().keep or Path(scratch), Path(scratch))
