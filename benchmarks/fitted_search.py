"""Does the search stall on a fitted model, whose rivals bend the region of allowed gains?

Random logs are fitted, and tuned for load at Ms 1.4 with no limit on noise. SciPy's differential
evolution then searches the same problem, with 200 members for up to 300 generations, in
ranges six decades wide. Each row gives our load IAE over its own, as `judge.py` finds both on the
model. It exits 1 if any is over 1.05.
"""

import argparse
import math
import sys
import zlib
from dataclasses import replace

import numpy as np
from bench_rig import UnsuitableError, pick
from judge import Judge
from loop_habits import HABITS
from scipy.optimize import differential_evolution

import tuner
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.request.specify import specify

ASKED = {"goal": "load", "ms": 1.4, "noise": 0}
ALLOWED_RATIO = 1.05


def repeated_readings(rng):
    """A clean step, but the sensor gives a new reading only every few rows."""
    log, rows = HABITS["clean_step"](rng), pick(rng, 2, 3, 4, 5)
    return replace(log, reading=log.reading[np.arange(len(log.reading)) // rows * rows])


KINDS = {"repeated_readings": repeated_readings} | {
    name: HABITS[name]
    for name in ("short_step", "noisy_sensor", "coarse_sensor", "belt_drive", "position_servo")
}


def fitted(kind, seed):
    """A model that has rivals, and is not refused."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    while True:
        try:
            log = KINDS[kind](rng)
        except UnsuitableError:
            continue
        model = tuner.fit(log.columns(), input=log.rig.names[1], output=log.rig.names[2])
        if model.rivals and not model.refusal:
            return model


def long_search(model, design):
    """kp, ki, kd and tf. The design gives only the middle of the ranges, and the horizon."""
    task, ours = specify(model, **ASKED), design.controller
    spec = task.spec.linearised(round(2 * design.search.horizon / ours.period))
    problem = replace(task.structure.problem(spec), weights={Kind.LOAD: 1.0})

    def values(points):
        kp, ki, rate, filtering = np.exp(points)
        gains = math.copysign(1, ours.kp) * np.array([kp, ki, kp * rate])
        return np.column_stack([*gains, filtering * rate / 10, np.ones(len(kp)), kp / ki])

    def costs(points):
        rows = values(points)
        needed = problem.needed_ms(problem.feedback(rows))
        found, allowed = 1e3 + np.minimum(needed, 1e3), needed <= ASKED["ms"]
        if allowed.any():
            found[allowed] = np.log(problem.simulate(rows[allowed])[0])
        return found

    middles = np.log(np.abs([ours.kp, ours.ki, 1 / model.plant.linear().critical_frequency]))
    bounds = [*(middles[:, None] + np.log([1e-3, 1e3])), (0, 7)]
    options = {"popsize": 50, "maxiter": 300, "tol": 0, "atol": 1e-3, "polish": False}
    found = differential_evolution(
        costs, bounds, vectorized=True, updating="deferred", seed=0, **options
    )
    return values(found.x[:, None])[0, :4]


def compare(model):
    """Our load IAE over the long search's, and our controller."""
    design, plant = tuner.tune(model, force=True, **ASKED), model.plant.linear()
    judge = Judge(*plant.polynomials, plant.delay, design.controller.period)
    best = judge.load_iae(*long_search(model, design))
    return judge.load_iae(*design.controller.gains[:4]) / best, design.controller


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--plants", type=int, default=6, help="how many of each kind")
    options, ratios = parser.parse_args(), []
    for kind in KINDS:
        for seed in range(options.seed, options.seed + options.plants):
            ratio, gains = compare(model := fitted(kind, seed))
            ratios.append(ratio)
            print(
                f"{kind} {seed}: {model.structure} with {len(model.rivals)} rivals, "
                f"ratio {ratio:.3f}, tf/Ti {gains.tf * gains.ki / gains.kp:.2g}",
                flush=True,
            )
    print(f"Median {np.median(ratios):.3f}, worst {max(ratios):.3f}, of {len(ratios)} models.")
    return 0 if max(ratios) <= ALLOWED_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
