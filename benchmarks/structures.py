"""Each structure against the best PID: from a log to a compiled header, on the true plant.

The nominal machine comes first, from the outside data's log where there is one. Each contest gives
our figure over the rival's, our true Ms, and whether its target is met.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path

import machines
import numpy as np
from compiled import Header, close, load_iae, peak, resting, sensitivity
from reference_data import SHARED

import tuner

VALVE = """
import control
plant = control.nlsys(
    lambda t, x, u, p: [(p["gain"] * u[0] ** 2 - x[0]) / p["slow"], (x[0] - x[1]) / p["quick"]],
    lambda t, x, u, p: x[1],
    inputs=1, outputs=1, states=2, params={"gain": 0.01, "slow": 30, "quick": 5},
)
bounds = {"gain": (0.001, 0.1), "slow": (15, 200), "quick": (1, 15), "delay": (0, 15)}
"""


def fit(logs, header, seed, case=None, **options):
    if not seed and case and (paths := sorted((SHARED / "cases").glob(case))):
        return tuner.fit(*paths, **options)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{at}.csv") for at in range(len(logs))]
        for path, log in zip(paths, logs, strict=True):
            np.savetxt(path, log, "%.9g", ",", header=f"time (s),{header}", comments="")
        return tuner.fit(*paths, **options)


def header(model, outputs=1, **options):
    return Header(tuner.export(tuner.tune(model, **options)), outputs)


def mechanism(kind, seed):
    plant, (speed, acceleration) = (
        machines.Mechanism(kind, seed),
        (2, 6) if kind == "arm" else (1.2, 4),
    )
    model = fit([*plant.tests(seed)], "voltage,position", seed, f"{kind}_*.csv", model=kind)
    (low, high), h = np.add(plant.ends, [0.1, -0.1]), plant.period
    job = {"limits": (-12, 12), "from_": low, "to": high, "motion": (speed, acceleration)}
    time, ramp = h * np.arange(200), speed / acceleration
    corners = np.array([0, ramp, (high - low) / speed, (high - low) / speed + ramp])
    since, signs = np.maximum(time[:, None] - corners, 0), acceleration * np.array([1, -1, -1, 1])
    way = np.column_stack([since**2 / 2 @ signs, since @ signs, (time[:, None] >= corners) @ signs])
    motion = np.vstack([np.add([low, 0, 0], way), np.subtract([high, 0, 0], way)])
    ours, theirs = (
        np.abs(
            close(header(model, **job, **own), plant, motion, level=low)[0][:, 0] - motion[:, 0]
        ).max()
        for own in ({"feedforward": True}, {})
    )
    return ours / theirs, 1000 * ours, ours <= min(theirs / 5, 0.012 if kind == "elevator" else 1)


def belt(seed):
    plant, log = machines.belt(seed)
    model, job = fit([log], "torque,speed", seed, "belt.csv"), {"limits": (-1, 1), "goal": "load"}
    ours, theirs = (header(model, **job, controller="pi", ms=1.5, notch=n) for n in ("auto", None))
    ratio = load_iae(ours, plant, 3000, 0.05) / load_iae(theirs, plant, 3000, 0.05)
    return ratio, (ms := peak(ours, plant, 3000, 0.5)), ratio <= 0.5 and ms <= 1.6


def cascade(seed):
    plant, log = machines.vessel(seed)
    model = fit([log], "steam,contents,jacket", seed, input="steam", output=["contents", "jacket"])
    ours, theirs = (
        header(model, limits=(0, 100), goal="load", controller=c) for c in ("cascade", "pid")
    )
    ratio = load_iae(ours, plant, 5000, 5) / load_iae(theirs, plant, 5000, 5)
    return ratio, (ms := peak(ours, plant, 3000, 30)), ratio <= 0.25 and ms <= 1.55


def buck(seed):
    plant, log = machines.buck(seed)
    model = fit([log], "duty,vout", seed)
    # On a log's plausible models, Ms may be a tenth over the limit.
    job = {"limits": (0, 1), "goal": "bandwidth", "ms": 2 / 1.1, "min_phase_margin": 52}
    found = []
    for controller, at in (("2p2z", 0), ("pid", -1)):  # Our lowest crossover, and their highest.
        hertz, answer = sensitivity(header(model, **job, controller=controller), plant, 3000, 0.2)
        loop = 1 / answer[20:, 0, 0] - 1
        edges = np.flatnonzero(np.diff(np.abs(loop) < 1))
        found.append(
            (
                hertz[20 + edges[at]],
                np.abs(answer).max(),
                np.abs(np.angle(-loop[edges], True)).min(),
            )
        )
    (ours, ms, margin), (theirs, *_) = found
    return ours / theirs, ms, ours >= 2 * theirs and ms <= 2 and margin >= 50


def between_levels(headers, plant, levels, steps):
    """Each header's errors, in steps from level to level and back."""
    pairs = [(a, b) for a, b in pairwise(levels) for a, b in ((a, b), (b, a))]
    return [
        np.array(
            [
                (close(h, plant, np.full((steps, 1), b), level=a)[0][:, 0] - b) / (b - a)
                for a, b in pairs
            ]
        )
        for h in headers
    ]


def peltier(seed):
    plant, log = machines.peltier(seed)
    model, levels = fit([log], "pwm,temp", seed, "peltier.csv", model="peltier"), [15.0, 18.0]
    job = {"limits": (-100, 100), "setpoints": [*levels, 30.0], "step": 3}
    both = [header(model, **job, controller=c) for c in ("heat-cool", "pid")]
    errors = between_levels(both, plant, levels, 800)
    ours, theirs = (np.flatnonzero((np.abs(each) > 0.02).any(axis=0))[-1] for each in errors)
    ms = max(peak(both[0], plant, 600, 30, level) for level in (15.0, 35.0))
    return ours / theirs, ms, ours <= theirs / 3


class Published:
    """Boyd, Hast and Åström's PID for the column, with its derivative filter of 0.3."""

    outputs = 2
    gains = np.array(
        [
            [[0.175, -0.047], [-0.0751, -0.0709]],
            [[0.0913, -0.0345], [0.0402, -0.0328]],
            [[0.1601, -0.0051], [0.0201, -0.1768]],
        ]
    )

    def start(self, output):
        self._terms = np.zeros((3, 2))

    def __call__(self, setpoints, measured):
        (last, summed, rate), error = self._terms, np.subtract(setpoints[:2], measured)
        self._terms = np.array([error, summed + 0.1 * last, (0.3 * rate + error - last) / 0.4])
        return np.einsum("kij,kj->i", self.gains, self._terms)


def column(seed):
    plant, log = machines.column(seed)
    signals = {"input": ["reflux", "steam"], "output": ["top", "bottom"]}
    model, limit = (
        fit([log], "reflux,steam,top,bottom", seed, **signals),
        peak(Published(), plant, 4000, 1),
    )
    ours = header(model, 2, controller="mimo", goal="load", ms=0.96 * limit, limits=(-5, 5))
    ratio = load_iae(ours, plant, 4000, 0.1) / load_iae(Published(), plant, 4000, 0.1)
    return ratio, (ms := peak(ours, plant, 4000, 1)), ratio <= 1 and ms <= limit


def scheduled(seed):
    (plant, log), levels = machines.valve(seed), [6.0, 20.0, 55.0]
    with tempfile.TemporaryDirectory() as folder:
        (equations := Path(folder, "valve.py")).write_text(VALVE)
        model = fit([log], "opening,flow", seed, model=equations)
        job = {"limits": (0, 100), "setpoints": levels, "equations": equations, "step": 2}
        both = [header(model, **job, controller=c) for c in ("scheduled", "pid")]
    ours, theirs = (
        sum(np.abs(close(h, plant, resting(plant, 600, y), 2.0, y)[0] - y).sum() for y in levels)
        for h in both
    )
    ms = max(peak(both[0], plant, 600, 1, level) for level in levels)
    return ours / theirs, ms, ours < theirs and ms <= 1.55


def smith(seed):
    plant, log = machines.conveyor(seed)
    model = fit([log], "feed,weight", seed)
    ours, theirs = (
        header(model, limits=(0, 100), goal="load", controller=c) for c in ("smith", "pid")
    )
    ratio = load_iae(ours, plant, 3000, 5) / load_iae(theirs, plant, 3000, 5)
    return ratio, (ms := peak(ours, plant, 3000, 30)), ratio < 1 and ms <= 1.55


def disturbance(seed):
    plant, log = machines.dryer(seed)
    model = fit(
        [log], "heat,moisture,temp", seed, input="heat", disturbance="moisture", output="temp"
    )
    ours, theirs = (
        header(model, limits=(0, 100), goal="load", feedforward=f) for f in (True, False)
    )
    ratio = load_iae(ours, plant, 1500, 5, [1]) / load_iae(theirs, plant, 1500, 5, [1])
    return ratio, (ms := peak(ours, plant, 1500, 30)), ratio < 1 and ms <= 1.55


CONTESTS = {kind: partial(mechanism, kind) for kind in ("elevator", "arm")}
CONTESTS |= {
    f.__name__: f for f in (belt, cascade, buck, peltier, column, scheduled, smith, disturbance)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9100, help="the first variation's")
    parser.add_argument("--variations", type=int, default=10)
    parser.add_argument("--only", choices=CONTESTS, action="append")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    seeds, missed = [0, *range(given.seed, given.seed + given.variations)], False
    print("| Machine | Nominal | Median | Range | Worst Ms, or error | Met |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor(given.jobs) as pool:
        for name in given.only or CONTESTS:
            ratios, peaks, met = np.array([*pool.map(CONTESTS[name], seeds)]).T
            spread = f"{np.median(ratios):.3f} | {ratios.min():.3f} to {ratios.max():.3f}"
            count = f"{met.sum():.0f} of {len(met)}"
            print(
                f"| {name} | {ratios[0]:.3f} | {spread} | {peaks.max():.3g} | {count} |", flush=True
            )
            missed |= not met.all()
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
