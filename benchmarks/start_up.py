"""Whole `tuner tune` commands beside `python -c "import control"`, in interleaved rounds.

Times are from start to exit. A cold cache is an empty NUMBA_CACHE_DIR; Python's own bytecode
stays cached throughout, as it is after an install. "Next" is the first run on a plant of another
order, after the cold one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from reference_data import SHARED

ROOT = Path(__file__).parents[1]
OTHER_ORDER = ["--plant", "exp(-0.5*s)/(s+1)^4"]
WARM_PER_COLD = 3


def seconds(arguments, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def one_round(job):
    """The cold, the warm and the next command's times, each over that of `import control`."""
    with tempfile.TemporaryDirectory() as cache:

        def tune(arguments):
            return seconds(["-m", "tuner", "tune", *arguments], cache)

        cold = tune(job)
        pairs = [
            (tune(job), seconds(["-c", "import control"], cache)) for _ in range(WARM_PER_COLD)
        ]
        warm, unit = map(median, zip(*pairs, strict=True))
        return cold / unit, warm / unit, tune(OTHER_ORDER) / unit, unit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    print("| Input | Cold | Warm | Next | `import control` |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        demo = Path(folder, "log.csv")
        subprocess.run([sys.executable, ROOT / "examples/simulate_heater.py", demo], check=True)
        jobs = {
            "klippy_hot_end.log": [SHARED / "cases/klippy_hot_end.log"],
            "the demo's CSV log": [demo, "--limits", "0", "255"],
            "a written plant": ["--plant", "exp(-0.5*s)/(s+1)^3"],
        }
        for name, job in jobs.items():
            *ratios, unit = map(median, zip(*(one_round(job) for _ in range(rounds)), strict=True))
            print(
                f"| {name} |", *(f"{each:.1f} |" for each in ratios), f"{unit:.2f} s |", flush=True
            )


if __name__ == "__main__":
    main()
