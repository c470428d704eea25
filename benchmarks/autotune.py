"""Our gains against Klipper's PID_CALIBRATE and Marlin's M303 and M306 T, on simulated heaters.

The autotune runs on the true heater. We see only a log, and get no flags: one heat-up under the
autotune's result, or the autotune's own heattest.txt. Both are then scored on the true heater.
"""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import printers

import tuner
from tuner.designs.base.lookup import own_gains

LOGS = {"klippy.log": "klipper", "heattest.txt": "klipper", "serial.log": "marlin"}


def logged(name, heater, seed, build=None):
    """The autotune's gains, and the log's text. With no `build`, the firmware is the usual one."""
    build = build or LOGS[name]
    if LOGS[name] == "marlin":
        gains = printers.m303(heater, seed, firmware=build)
        return gains, printers.marlin_log(heater, gains, seed + 1, build)
    gains, test = printers.pid_calibrate(heater, seed)
    if name == "heattest.txt":
        return gains, test
    return gains, printers.klippy_log(heater, gains, seed + 1, build)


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
    heater, build = printers.real_heater(seed), printers.random_build(LOGS[name], seed)
    gains, text = logged(name, heater, 1000 * seed, build)
    theirs = printers.score(heater, build, gains, 1000 * seed + 2)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_text(text)
        try:
            design = tuner.tune(tuner.fit(path))
        except (ValueError, tuner.InfeasibleError):
            return theirs, theirs, ["refused"]
    own = np.round(own_gains(design), 6)
    ours = printers.score(heater, build, own, 1000 * seed + 2)
    return theirs, ours, losses(theirs, ours, design.requirements.ms)


def mpc_contest(seed):
    """The same for MPC against M306 T. None for a bed, or for a version that has no MPC."""
    import printer_mpc  # It takes the conditions of a win from here.

    heater, build = printers.real_heater(seed), printers.random_build("marlin", seed)
    return printer_mpc.contest(heater, seed) if build.has_mpc and not heater.is_bed else None


def print_row(label, results, verbose):
    """Returns the share of wins. `results` are by seed."""
    for seed, (*scores, lost) in results.items() if verbose else ():
        print(seed, *np.round(scores, 2), lost, file=sys.stderr)
    theirs, ours, lost = zip(*results.values(), strict=True)
    ratios = printers.Score(*np.median(np.divide(ours, np.clip(theirs, 1e-9, 1e9)), 0))
    our, their = (printers.Score(*np.median(each, 0)) for each in (ours, theirs))
    causes = Counter(cause for each in lost for cause in each).most_common()
    print(
        f"| {label} | {lost.count([])} of {len(lost)} | {ratios.time:.2f} | {our.overshoot:.1f} | "
        f"{their.overshoot:.1f} | {ratios.dip:.2f} | {ratios.recovery:.2f} | {our.ms:.2f} | "
        f"{their.ms:.2f} | {', '.join(f'{cause} {count}' for cause, count in causes)} |",
        flush=True,
    )
    return lost.count([]) / len(lost)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9000, help="the first heater's")
    parser.add_argument("--heaters", type=int, default=42)
    parser.add_argument("--log", choices=LOGS, action="append")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--verbose", action="store_true")
    given = parser.parse_args()
    seeds, shares = range(given.seed, given.seed + given.heaters), []
    print("| Log | Wins | Time | Overshoot, °C | Theirs | Dip | Recovery | Ms | Theirs | Lost on |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|---|")
    with ProcessPoolExecutor(given.jobs) as pool:
        for name in given.log or LOGS:
            results = dict(zip(seeds, pool.map(partial(contest, name), seeds), strict=True))
            label = f"{LOGS[name].title()}'s `{name}`"
            if LOGS[name] == "marlin":
                print_row(f"{label}, PID only", results, given.verbose)
                under_mpc = zip(seeds, pool.map(mpc_contest, seeds), strict=True)
                results = {seed: found or results[seed] for seed, found in under_mpc}
                label += ", MPC where the build has it"
            shares.append(print_row(label, results, given.verbose))
    sys.exit(int(min(shares) < 0.9))


if __name__ == "__main__":
    main()
