"""Classic tuning rules on the same model, for comparison. A rule that does not apply is None."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from plants.sampling import sample
from tuner.designs.evaluation.problem import Problem

Standard = tuple[float, float, float, float]
"""A PID in standard form: K, Ti, Td and the setpoint weight."""


def ziegler_nichols(problem: Problem, terms: str) -> Standard | None:
    """Return the Ziegler–Nichols tuning, from the sampled plant's ultimate gain and period."""
    plant, frequencies = problem.plant, problem.grid(0).frequencies
    if not _is_process(plant) or terms == "pd":
        return None
    sign = math.copysign(1, plant.gain)
    values = sign * problem.grid(0).sampled.response(frequencies)
    lag = -np.unwrap(np.angle(values))
    at = int(np.argmax(lag >= math.pi - 1e-9))
    if at == 0:
        return None
    frequency = np.interp(math.pi, lag[at - 1 : at + 1], frequencies[at - 1 : at + 1])
    gain, cycle = (
        sign / abs(problem.grid(0).sampled.response(np.array([frequency]))[0]),
        2 * math.pi / frequency,
    )
    return {
        "p": (0.5 * gain, math.inf, 0.0, 1.0),
        "pi": (0.45 * gain, cycle / 1.2, 0.0, 1.0),
        "pid": (0.6 * gain, cycle / 2, cycle / 8, 1.0),
    }[terms]


def simc(problem: Problem, terms: str) -> Standard | None:
    """Return Skogestad's SIMC tuning with τc = θ, after model reduction by his half rule.

    Its PID is converted from series form (Skogestad 2003).
    """
    plant = problem.plant
    poles, zeros = plant.poles[plant.poles != 0], plant.zeros
    oscillates = (np.abs(poles.imag) > 0.2 * np.abs(poles)).any()  # Rounding splits equal lags.
    if not _is_process(plant) or not problem.integrates or oscillates or (zeros.real < 0).any():
        return None
    lags = sorted(-(1 / poles).real, reverse=True)
    lags = [math.inf] * plant.integrators + lags + [0.0] * 3
    kept = len(terms) - 1
    lags[kept - 1] += lags[kept] / 2
    dropped = lags[kept] / 2 + sum(lags[kept + 1 :]) + (1 / zeros).real.sum()
    delay = plant.delay + problem.spec.period / 2 + dropped
    slow, fast = sorted([lags[0], lags[1] if kept == 2 else 0.0], reverse=True)
    if slow == 0:
        return None
    gain = (1.0 if plant.integrators else slow) / (2 * plant.gain * delay)
    reset = min(slow, 8 * delay)
    factor = 1 + fast / reset
    return gain * factor, reset * factor, fast / factor, 1.0


def amigo(problem: Problem, terms: str) -> Standard | None:
    """Return Åström and Hägglund's AMIGO tuning, from the step response's tangent and 63% point."""
    plant = problem.plant
    poles = plant.poles[plant.poles != 0]
    rings = (-poles.real < 0.5 * np.abs(poles)).any()
    if not _is_process(plant) or not problem.integrates or rings or plant.d or plant.period:
        return None
    derivative = terms == "pid"
    if plant.integrators:
        delay = (
            plant.delay
            + problem.spec.period / 2
            + (1 / plant.zeros).real.sum()
            - (1 / poles).real.sum()
        )
        if delay <= 0:
            return None
        unit = 1 / (plant.gain * delay)
        return (
            (0.45 * unit, 8 * delay, delay / 2, 0.0)
            if derivative
            else (0.35 * unit, 13.4 * delay, 0.0, 0.0)
        )

    delay, lag = _tangent(plant)
    delay += problem.spec.period / 2
    weight = float(delay > lag)
    if derivative:
        gain = (0.2 + 0.45 * lag / delay) / plant.gain
        reset = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
        return gain, reset, 0.5 * delay * lag / (0.3 * delay + lag), weight
    gain = (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / plant.gain
    reset = 0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2)
    return gain, reset, 0.0, weight


RULES: dict[str, Callable[[Problem, str], Standard | None]] = {
    "Ziegler–Nichols": ziegler_nichols,
    "SIMC": simc,
    "AMIGO": amigo,
}


def _is_process(plant: LinearPlant) -> bool:
    """Return whether the plant is stable, apart from at most one integrator."""
    lags = plant.poles[plant.poles != 0]
    return plant.integrators <= 1 and bool((lags.real < -1e-9 * np.abs(lags)).all())


def _tangent(plant: LinearPlant) -> tuple[float, float]:
    """Return the apparent dead time and lag, from the step response's tangent and 63% point."""
    interval = -(1 / plant.poles).real.sum() / 1000
    matrix = sample(replace(plant, delay=0.0), interval).matrix
    state, step = np.append(np.zeros(plant.order), 1.0), np.zeros(5000)
    for k in range(1, len(step)):
        state = matrix @ state
        step[k], state[-1] = state[-1] / plant.gain, 1.0
    times = np.arange(len(step)) * interval
    slopes = np.gradient(step, times)
    at = slopes.argmax()
    apparent = max(times[at] - step[at] / slopes[at], 0.0)
    return plant.delay + apparent, float(times[np.argmax(step >= 1 - 1 / math.e)] - apparent)
