"""A whole `tuner tune` command beside `python -c "import control"`, in interleaved rounds.

Times are from start to exit. A cold cache is an empty NUMBA_CACHE_DIR; Python's own bytecode
stays cached throughout, as it is after an install.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

TUNE = ["-m", "tuner", "tune", "--plant", "exp(-0.5*s)/(s+1)^3", "--json"]
IMPORT = ["-c", "import control"]
WARM_PER_COLD = 4


def seconds(arguments, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def measure(rounds):
    cold, pairs = [], []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(seconds(TUNE, cache))
            pairs += [(seconds(TUNE, cache), seconds(IMPORT, cache)) for _ in range(WARM_PER_COLD)]
    return {
        "warm_ratio": median(warm / rival for warm, rival in pairs),
        "warm_seconds": median(warm for warm, _ in pairs),
        "import_control_seconds": median(rival for _, rival in pairs),
        "cold_seconds": median(cold),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    figures = measure(arguments.rounds)
    lines = "\n".join(f"{name:24} {value:6.2f}" for name, value in figures.items())
    print(json.dumps(figures) if arguments.json else lines)
