"""Our gains against Klipper's PID_CALIBRATE and Marlin's M303, on simulated heaters.

The autotune runs on the true heater. We see only a log, and get no flags: one heat-up under the
autotune's gains, or the autotune's own heattest.txt. Both are then scored on the true heater.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import printers

import tuner
from tuner.structures.lookup import structure_of

LOGS = {"klippy.log": "klipper", "heattest.txt": "klipper", "serial.log": "marlin"}


def logged(name, heater, seed):
    """The autotune's gains, and the log's text."""
    if LOGS[name] == "marlin":
        gains = printers.m303(heater, seed)
        return gains, printers.marlin_log(heater, gains, seed + 1)
    gains, test = printers.pid_calibrate(heater, seed)
    return gains, test if name == "heattest.txt" else printers.klippy_log(heater, gains, seed + 1)


def losses(theirs, ours, ms_limit):
    """The conditions of a win that fail."""
    held = {
        "time": ours.time <= theirs.time,
        "overshoot": ours.overshoot <= 1.5,
        "dip": ours.dip <= 1.25 * theirs.dip,
        "Ms": ours.ms <= 1.15 * ms_limit,
    }
    return [name for name, holds in held.items() if not holds]


def contest(name, seed):
    """Their score, ours, and what we lost on. A refusal is a loss, and leaves their gains."""
    heater = printers.random_heater(seed)
    gains, text = logged(name, heater, 1000 * seed)
    theirs = printers.score(heater, LOGS[name], gains, 1000 * seed + 2)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_text(text)
        try:
            design = tuner.tune(tuner.fit(path))
        except (ValueError, tuner.InfeasibleError):
            return theirs, theirs, ["refused"]
    own = np.round(structure_of(design).own_gains(design), 6)
    ours = printers.score(heater, LOGS[name], own, 1000 * seed + 2)
    return theirs, ours, losses(theirs, ours, design.requirements.ms)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9000, help="the first heater's")
    parser.add_argument("--heaters", type=int, default=42)
    parser.add_argument("--log", choices=LOGS, action="append")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--verbose", action="store_true")
    given = parser.parse_args()
    seeds, missed = range(given.seed, given.seed + given.heaters), False
    print("| Log | Wins | Time | Overshoot, °C | Theirs | Fan dip | Ms | Theirs | Lost on |")
    print("|---|---|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(given.jobs) as pool:
        for name in given.log or LOGS:
            theirs, ours, lost = zip(*pool.map(partial(contest, name), seeds), strict=True)
            for row in zip(seeds, np.round(theirs, 2), np.round(ours, 2), lost, strict=True):
                if given.verbose:
                    print(*row, file=sys.stderr)
            wins, ratios = lost.count([]), np.median(np.divide(ours, np.maximum(theirs, 1e-9)), 0)
            causes, counts = np.unique(
                [cause for each in lost for cause in each], return_counts=True
            )
            our, their = np.median(ours, 0), np.median(theirs, 0)
            print(
                f"| `{name}` | {wins} of {len(seeds)} | {ratios[0]:.2f} | {our[1]:.1f} | "
                f"{their[1]:.1f} | {ratios[2]:.2f} | {our[3]:.2f} | {their[3]:.2f} | "
                + ", ".join(f"{cause} {count}" for cause, count in zip(causes, counts, strict=True))
                + " |",
                flush=True,
            )
            missed |= name == "klippy.log" and (wins < 0.9 * len(seeds) or ratios[0] > 0.85)
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
