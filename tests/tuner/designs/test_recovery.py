import re

import control
import numpy as np
import pytest

import tuner

CASES = {
    "slow": ([1], [1, -1], 0.4, {"limits": (-1, 1), "ms": 4, "goal": "load", "controller": "pi"}),
    "robot": ([120], np.polymul([1, 0, -50], [0.01, 1]), 0.005, {"limits": (-12, 12), "ms": 2}),
}


def recovers(design, plant, delay, step=0.0, load=0.0):
    """The manual's law, on python-control's sampling."""
    (kp, ki, kd, tf, b, tt), h = design.controller.gains, design.controller.period
    sampled = control.c2d(control.ss(plant), h)
    state, queue = np.zeros(sampled.nstates), [0.0] * round(delay / h)
    integral = derivative = previous = 0.0
    for _ in range(4000):
        y = sampled.C[0] @ state
        derivative, previous = (tf * derivative - kd * (y - previous)) / (tf + h), y
        wanted = kp * (b * step - y) + integral + derivative
        output = min(max(wanted, design.requirements.limits[0]), design.requirements.limits[1])
        integral += ki * h * (step - y) + min(1, h / tt) * (output - wanted)
        queue.append(output + load)
        state = sampled.A @ state + sampled.B[:, 0] * queue.pop(0)
    return abs(step - y) < 0.01


@pytest.mark.parametrize(
    ("numerator", "denominator", "delay", "options"), CASES.values(), ids=CASES
)
def test_the_step_and_load_that_are_named_are_the_last_that_it_survives(
    numerator, denominator, delay, options
):
    plant = control.tf(numerator, denominator)
    design = tuner.tune(plant, delay=delay, period=min(delay, 0.01), **options)
    step, load = map(float, re.findall(r"of up to ([\d.]*\d)", design.notes[-1]))
    for name, size in (("step", step), ("load", load)):
        assert recovers(design, plant, delay, **{name: size})
        assert not recovers(design, plant, delay, **{name: 1.1 * size})
    assert design.requirements.step < step / 2 and design.metrics.settling_time
    assert len(design.warnings) == (options["ms"] > 2)


def test_a_step_that_runs_away_is_unsafe_and_reported_without_overflow():
    with pytest.raises(tuner.InfeasibleError, match=r"Unsafe.*never comes to rest.*smaller step"):
        tuner.tune("exp(-0.4*s)/(s-1)", step=0.5, **CASES["slow"][3])
    design = tuner.tune("exp(-0.4*s)/(s-1)", step=0.5, force=True, **CASES["slow"][3])
    assert "never comes to rest" in design.warnings[-1]
