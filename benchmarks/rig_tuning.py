"""Tuning on six emulated rigs, from a model whose every parameter is 30 to 50% wrong.

The score is the returned gains' balanced cost on the true plant, over that of the best gains for
the true plant, at the same operating point, step and noise limit. A cost below 1 has been bought
with an Ms over the limit. Relay autotuning is Åström and Hägglund's, with Ziegler–Nichols gains.

A run that hands over no gains, as a direct search does without a gain margin, scores infinity.

Usage: python benchmarks/rig_tuning.py [SEEDS] [METHOD ...]
"""

import functools
import sys

import numpy as np
from judge import Judge
from rigs import CASES, emulated

from firmware_bridge.errors import RigError
from firmware_bridge.laws.pid import parallel_gains
from firmware_bridge.link.protocol import FOREVER, RunKind, Segment
from hil import signals
from hil.settling import gentler
from tuner.rigs.procedures import direct, guided
from tuner.rigs.procedures.scores import operating_input
from tuner.rigs.procedures.session import Session, with_gains

TRIALS = 15


def relay(session, seed):
    rig, gains = session.bench.rig, session.start.controller.gains
    while (outcome := session.run(gains).run).plan is None:  # It needs the operating input.
        gains = gentler(gains)
    settings, centre = rig.settings, operating_input(outcome)
    swing = np.ptp(settings.limits) / 20
    band = 2 * signals.noise_level(np.array(outcome.readings[: outcome.first]))
    rows = 8 * len(outcome.readings) + 500
    levels = {"level": centre + swing, "other_level": centre - swing}
    rig.board.forget()
    rig.start(
        [Segment(RunKind.RELAY, FOREVER, setpoint=settings.setpoint, hysteresis=band, **levels)]
    )
    series = next(s for s in rig.watch("relay", rows) if len(s.segments) > rows)
    readings, switches = (
        series.readings[-rows // 2 :],
        np.flatnonzero(np.diff(series.outputs[-rows // 2 :])),
    )
    cycle = 2 * settings.period * np.diff(switches).mean()
    ultimate = 4 * swing / (np.pi * np.sqrt(2) * readings.std())
    return tuple(parallel_gains((0.6 * ultimate, cycle / 2, cycle / 8, 1.0), settings.period))


METHODS = {
    "guided": lambda session, seed: guided.refine(session, seed).design.controller.gains,
    "relay": relay,
    "cacm": lambda session, seed: (
        direct.search_directly(session, "cacm", 2, seed).design.controller.gains
    ),
    "ga": lambda session, seed: (
        direct.search_directly(session, "ga", 2, seed).design.controller.gains
    ),
}


@functools.cache
def start_design(name, seed):
    return CASES[name].wrong(seed).tune(goal="balanced", noise=CASES[name].noise or None)


@functools.cache
def true_optimum(name, step):
    case = CASES[name]
    operating = 0 if case.integrating else case.settings.setpoint / case.gain + case.friction
    asked = {"step": step, "operating_input": operating, "noise": case.noise or None}
    load, setpoint, balanced = (
        case.tune(goal=goal, **asked) for goal in ("load", "setpoint", "balanced")
    )

    def cost(metrics):
        if metrics.setpoint_iae is None:
            return np.inf
        return (
            metrics.load_iae / load.metrics.load_iae
            + metrics.setpoint_iae / setpoint.metrics.setpoint_iae
        )

    return balanced, cost


def run(name, method, seed):
    """Cost over the best, true Ms, trials, and whether the rig stayed within its safe range."""
    case = CASES[name]
    with emulated(case, seed) as (bench, trace):
        session = Session(bench, start_design(name, seed), TRIALS, None)
        try:
            gains = METHODS[method](session, seed)
        except RigError:
            gains = None
    outputs = np.array(trace)[:, 2]
    safe = (
        case.settings.safe_range[0] <= outputs.min()
        and outputs.max() <= case.settings.safe_range[1]
    )
    steps = [trial.run.plan.step for trial in session.trials if trial.run.plan]
    best, cost = true_optimum(name, float(f"{steps[-1] if steps else 1:.1g}"))
    on_truth = gains and with_gains(best, gains)
    if not on_truth:
        return np.inf, np.inf, len(session.trials), safe
    ms = Judge(*case.polynomials(), case.delay, case.settings.period).ms(*gains[:4])
    return cost(on_truth.metrics) / cost(best.metrics), ms, len(session.trials), safe


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    print("rig                  method  median cost  worst  median Ms  worst  trials  most  safe")
    for method in sys.argv[2:] or METHODS:
        for name in CASES:
            costs, ms, trials, safe = np.transpose(
                [run(name, method, seed) for seed in range(seeds)]
            )
            print(
                f"{name:20} {method:7} {np.median(costs):11.3f} {costs.max():6.3f} "
                f"{np.median(ms):10.3f} {ms.max():6.3f} {np.median(trials):7.1f} "
                f"{trials.max():5.0f} "
                f"{safe.sum():3.0f}/{seeds}",
                flush=True,
            )
