"""What the user did not give, worked out from the plant and the limits."""

import math

import numpy as np

from plants.linear import LinearPlant
from tuner.errors import InputError, above, finite
from tuner.results.requirements import check_limits
from tuner.tuning.judging.study import Site

NOISE_SHARE = 0.1
"""The share of the output range that one noise level may move."""

STEP_SHARE, LOAD_SHARE = 0.25, 0.1
"""The shares of the input range that the usual step and load take."""

Limits = tuple[float, float] | None


def choose_period(plant: LinearPlant) -> float:
    """Short enough to cost little phase, and a round number."""
    if plant.period:
        return plant.period
    rates = np.abs(plant.poles[plant.poles != 0])
    # A lag 10,000 periods long is enough: a shorter period only lengthens every simulation.
    period = max(0.05 / plant.critical_frequency, 1e-4 / rates.min(initial=math.inf))
    if plant.growth:
        period = min(period, 0.02 / plant.growth)
    exponent = math.floor(math.log10(period) + 1e-6)
    digit = max(d for d in (1, 2, 5) if d * 10.0**exponent <= period * 1.001)
    return float(f"{digit}e{exponent}")


def without_jitter(period: float) -> float:
    """A loop that waits 500 ms logs every 501."""
    whole = float(f"{period:.2g}")
    return whole if abs(whole / period - 1) < 0.005 else period


def choose_operating_input(given: float | None, limits: Limits) -> float:
    low, high = check_limits(limits)
    if given is None:
        return 0.0 if low < 0 < high else (low + high) / 2
    if not low < finite("--operating-input", given) < high:
        raise InputError(
            f"--operating-input {given:g} leaves no room to act both ways. "
            f"Choose a value strictly between the limits, {low:g} and {high:g}."
        )
    return float(given)


def choose_safe_output(given: float | None, limits: Limits) -> float:
    low, high = check_limits(limits)
    return min(max(0.0, low), high) if given is None else finite("--safe-output", given)


def choose_step(given: float | None, site: Site, limits: Limits) -> float:
    """By default, a setpoint step that takes a quarter of the input range."""
    (low, high), (dynamics, point) = check_limits(limits), site
    if given is not None:
        if finite("--step", given) == 0:
            raise InputError(
                "--step is 0, which tests nothing. Give the size of a setpoint change."
            )
        if not low < (needed := dynamics.input_after(point, given)) < high:
            amount = f"of {needed:.4g}, " if math.isfinite(needed) else ""
            raise InputError(
                f"--step {given:g} needs a steady input {amount}outside the limits. "
                "Choose a smaller step, or another --operating-input."
            )
        return float(given)
    if limits is None:
        return 1.0
    size = reach(plant := point.linear) * STEP_SHARE * (high - low)
    if plant.growth:
        # Once saturated it may be lost. So the step is one that the nearer limit can answer at the
        # loop's own pace, less what the plant runs away by in its dead time.
        quick = min(abs(plant.response(plant.critical_frequency)), reach(plant))
        room = min(point.input - low, high - point.input)
        size = 2 * STEP_SHARE * room * quick * math.exp(-2 * plant.growth * plant.delay) or size
    steps = (way * size / 2**halved for halved in range(12) for way in (1, -1))
    return next((s for s in steps if low < dynamics.input_after(point, 1.2 * s) < high), size)


def reach(plant: LinearPlant) -> float:
    """How far a unit of input moves the output: for an integrator, in the time a loop needs."""
    return abs(plant.gain) * (4 / plant.critical_frequency) ** plant.integrators


def choose_load(given: float | None, span: float, needed: bool) -> float | None:
    if given is None:
        return LOAD_SHARE * span if needed else None
    if finite("--load", given) == 0:
        raise InputError("--load is 0, which tests nothing. Give its size, in the input's units.")
    return float(given)


def noise_gain_limit(noise: float | None, span: float | None) -> float | None:
    if noise is None or finite("--noise", noise) == 0:
        return None
    if span is None:
        raise InputError("--noise is judged against the output's range. Give --limits too.")
    return NOISE_SHARE * span / above("--noise", noise, 0)
