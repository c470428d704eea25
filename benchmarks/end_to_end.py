"""A whole tuning beside SciPy's differential evolution, in one warm process.

The job: the PID of least IAE after a unit setpoint step on exp(−0.5s)/(s+1)³, among stable loops
with Ms within 1.4. Each rival runs until it comes within 1%, then 0.1%, of the cost of our gains,
as its own cost function measures them. Times are CPU times. One is extrapolated: over
`interconnect` the search would take the very same path, so its time is that over one `nlsys`,
scaled by the two costs of an evaluation.

The rivals get what `tuner.tune` must find out or do for itself: ranges, a horizon, the plant's
frequency response, and word of when to stop. They simulate only candidates that meet the limit.
"""

import argparse
import contextlib
import json
import time
import timeit
from functools import partial

import control
import numpy as np
from scipy.optimize import differential_evolution

import tuner

PLANT, DELAY, PERIOD, MS, LIMIT = control.tf([1], [1, 3, 3, 1]), 0.5, 0.02, 1.4, 1.2
STEPS, LAG = 1000, round(DELAY / PERIOD)
TOLERANCES = (0.01, 0.001)
FAILS = 1e3

# kp, ki, kd and tf over its least value, all by their logarithms, then b.
RANGES = [*np.log([(0.1, 10), (0.03, 3), (0.1, 10), (1, 10)]), (0, 1)]

SAMPLED = control.ss(PLANT).sample(PERIOD)
DELAYED = SAMPLED * control.ss(control.tf([1], [1] + [0] * LAG, PERIOD))
Z = np.exp(1j * PERIOD * np.geomspace(0.01, 30, 300))
RESPONSE = DELAYED(Z)
TIMES = PERIOD * np.arange(STEPS)


def decode(x):
    kp, ki, kd, slower = np.exp(x[:4])
    return kp, ki, kd, slower * kd / (10 * kp), x[4], np.sqrt(kd / ki)


def return_difference(kp, ki, kd, tf):
    return 1 + RESPONSE * (kp + ki * PERIOD / (Z - 1) + kd * (Z - 1) / ((tf + PERIOD) * Z - tf))


def linear_loop(kp, ki, kd, tf, b, _):
    """From the setpoint to the output. The controller's states are I and the filter's."""
    pole, slope = tf / (tf + PERIOD), kd / (tf + PERIOD)
    pid = control.ss(
        np.diag([1, pole]),
        [[ki * PERIOD, -ki * PERIOD], [0, (1 - pole) * slope]],
        [[1, 1]],
        [[kp * b, -kp - slope]],
        PERIOD,
    )
    return control.feedback(DELAYED * pid, [[0], [1]], sign=1)


def by_forced_response(gains, loop):
    return control.forced_response(loop, TIMES, [np.ones(STEPS), np.zeros(STEPS)]).outputs[0]


def pid_step(gains, state, setpoint, y):
    """The output, and the next state."""
    kp, ki, kd, tf, b, tt = gains
    integral, derivative, previous = state
    derivative = (tf * derivative - kd * (y - previous)) / (tf + PERIOD)
    wanted = kp * (b * setpoint - y) + integral + derivative
    u = min(max(wanted, -LIMIT), LIMIT)
    integral += ki * PERIOD * (setpoint - y) + min(1, PERIOD / tt) * (u - wanted)
    return u, (integral, derivative, y)


def by_one_nlsys(gains, _):
    """The quickest way to `input_output_response`: plant and PID in one update function."""
    a, b, c = DELAYED.A, DELAYED.B[:, 0], DELAYED.C[0]

    def update(t, state, setpoint, params):
        u, pid = pid_step(gains, state[-3:], setpoint[0], c @ state[:-3])
        return np.concatenate([a @ state[:-3] + b * u, pid])

    def output(t, state, setpoint, params):
        return c @ state[:-3]

    loop = control.nlsys(update, output, inputs=1, outputs=1, states=len(c) + 3, dt=PERIOD)
    return control.input_output_response(loop, TIMES, 1.0).outputs


def by_interconnect(gains, _):
    """The usual way to it: a plant and a PID, connected by name."""
    pid = control.nlsys(
        lambda t, state, inputs, params: pid_step(gains, state, *inputs)[1],
        lambda t, state, inputs, params: pid_step(gains, state, *inputs)[0],
        inputs=["r", "y"],
        outputs="u",
        states=3,
        dt=PERIOD,
    )
    plant = control.ss(DELAYED, inputs="u", outputs="y")
    loop = control.interconnect([plant, pid], inputs="r", outputs="y")
    return control.input_output_response(loop, TIMES, 1.0).outputs


def control_cost(respond):
    def cost(gains):
        if (ms := 1 / np.abs(return_difference(*gains[:4])).min()) > MS:
            return FAILS + ms
        loop = linear_loop(*gains)
        if np.abs(loop.poles()).max() >= 1:
            return 2 * FAILS
        return PERIOD * np.abs(1 - respond(gains, loop)).sum()

    return cost


def numpy_cost(limit):
    """A whole generation at once, a column each, with stability from Nyquist's criterion."""

    def cost(gains):
        gains = np.array(gains).reshape(6, -1)
        difference = return_difference(*gains[:4, :, None])
        ms = 1 / np.abs(difference).min(axis=1)
        stable = np.abs(np.unwrap(np.angle(difference))[:, -1]) < np.pi
        costs = np.where(ms > MS, FAILS + ms, 2 * FAILS)
        if (passing := stable & (ms <= MS)).any():
            costs[passing] = numpy_iae(*gains[:, passing], limit)
        return costs

    return cost


def numpy_iae(kp, ki, kd, tf, b, tt, limit):
    pole, slope, tracking = tf / (tf + PERIOD), kd / (tf + PERIOD), np.minimum(1, PERIOD / tt)
    intake, plant = ki * PERIOD, np.hstack([SAMPLED.A, SAMPLED.B])
    plant = np.vstack([plant, SAMPLED.C @ plant])
    inputs, outputs = np.zeros((STEPS + LAG, len(kp))), np.zeros((STEPS + 1, len(kp)))
    state, integral, filtered = np.zeros((4, len(kp))), kp * b, 0.0
    on_measured, to_filter = kp + slope, (1 - pole) * slope
    for k in range(STEPS):
        y = outputs[k]
        wanted = integral + filtered - on_measured * y
        inputs[k + LAG] = u = np.minimum(np.maximum(wanted, -limit), limit)
        integral = integral + intake * (1 - y) + tracking * (u - wanted)
        filtered = pole * filtered + to_filter * y
        state[3] = inputs[k]
        state = plant @ state
        outputs[k + 1] = state[3]
    return PERIOD * np.abs(1 - outputs[:-1]).sum(axis=0)


def evolve(cost, vectorized, target, seed, tune):
    """The time until each tolerance is met over that of `tune`, and that time in seconds.

    A shared machine's pace drifts, so `tune` is timed again and again between the evaluations.
    SciPy keeps its default population and strategy.
    """
    own, seconds, spent = [timed(tune)], {}, 0.0
    resumed = time.process_time()

    def watched(x):
        nonlocal spent, resumed
        costs = cost(decode(x))
        spent += time.process_time() - resumed
        for tolerance in TOLERANCES:
            if np.min(costs) <= target * (1 + tolerance):
                seconds.setdefault(tolerance, spent)
        if len(seconds) == len(TOLERANCES):
            raise ReachedError
        if spent > 8 * sum(own):
            own.append(timed(tune))
        resumed = time.process_time()
        return costs

    batches = {"vectorized": True, "updating": "deferred"} if vectorized else {}
    with contextlib.suppress(ReachedError):
        differential_evolution(watched, RANGES, tol=0, polish=False, seed=seed, **batches)
    return np.array([seconds[tolerance] for tolerance in TOLERANCES]) / np.mean(own), np.mean(own)


def timed(job):
    return timeit.timeit(job, timer=time.process_time, number=1)


class ReachedError(Exception):
    pass


def slowdown(slower, quicker, gains):
    """The ratio of two cost functions' least times, over interleaved rounds."""
    np.testing.assert_allclose(slower(gains), quicker(gains), rtol=1e-9)
    rounds = [[timed(partial(cost, gains)) for cost in (slower, quicker)] for _ in range(10)]
    return np.divide(*np.min(rounds, axis=0))


def compare(limit, respond, seed):
    limits = (-limit, limit) if limit < np.inf else None
    options = {"delay": DELAY, "period": PERIOD, "goal": "setpoint", "step": 1, "seed": seed}
    tune = partial(tuner.tune, PLANT, limits=limits, **options)
    pid = tune().controller
    gains = pid.kp, pid.ki, pid.kd, pid.tf, pid.b, pid.tt
    slow, quick = control_cost(respond), numpy_cost(limit)
    target = slow(gains)
    assert target < FAILS, "Our gains must meet the rivals' own test of Ms and stability."
    np.testing.assert_allclose(quick(gains), target, rtol=1e-9)
    ratios, own = evolve(slow, False, target, seed, tune)
    rivals = {"control": ratios, "numpy": evolve(quick, True, target, seed, tune)[0]}
    if respond is by_one_nlsys:
        rivals["interconnect"] = rivals["control"] * slowdown(
            control_cost(by_interconnect), slow, gains
        )
    figures = {"iae": target, "seconds": own}
    for name, ratios in rivals.items():
        figures |= {f"{name}_ratio_{t:.1%}": r for t, r in zip(TOLERANCES, ratios, strict=True)}
    return figures


CASES = {"saturating": (LIMIT, by_one_nlsys), "linear": (np.inf, by_forced_response)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    medians = {}
    for case, setting in CASES.items():
        runs = [compare(*setting, seed) for seed in range(arguments.seeds)]
        columns = {name: [run[name] for run in runs] for name in runs[0]}
        medians[case] = {name: np.median(values) for name, values in columns.items()}
        for name, values in {} if arguments.json else columns.items():
            spread = f"{min(values):.4g} to {max(values):.4g}"
            print(f"{case:11}{name:25}{np.median(values):8.4g}   {spread}", flush=True)
    if arguments.json:
        print(json.dumps(medians))
