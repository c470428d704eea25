"""What the user did not give, worked out from the plant and the limits."""

import math
from typing import Any

import numpy as np

from firmware_bridge import targets
from firmware_bridge.messages import option
from plants.dynamics import Dynamics, OperatingPoint
from plants.linear import LinearPlant
from tuner.errors import InputError, above, finite
from tuner.notices import Notice, note
from tuner.results.model import Model
from tuner.results.requirements import check_limits

NOISE_SHARE = 0.1
"""The share of the controller's output range that noise of one standard deviation may move."""

STEP_SHARE, LOAD_SHARE = 0.25, 0.1
"""The shares of the input range that the usual step and load take."""

Limits = tuple[float, float] | None


def choose_period(plant: LinearPlant) -> float:
    """Return a round sample period in seconds that costs little phase, or a sampled plant's own."""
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


def usual_period(
    target: str, points: list[OperatingPoint], models: list[Model]
) -> tuple[float, Notice]:
    suggested = min([m.period for m in models] or [choose_period(p.linear) for p in points])
    if abs((whole := float(f"{suggested:.2g}")) / suggested - 1) < 0.005 and models:
        suggested = whole  # A loop that waits 500 ms logs every 501.
    period = targets.load(target).period(suggested)
    origin = "the log's own" if models else "chosen from the plant"
    origin = origin if period == suggested else f"chosen for {target}"
    text = f"The period of {period:g} s is {origin}; {option('period')} changes it."
    return period, note("period-chosen", text, period=period)


def choose_operating_input(given: float | None, limits: Limits, at_limit: bool = False) -> float:
    """Return the steady input to work at: the `given` one, checked, or else 0 or mid-range.

    It may lie on a limit only with `at_limit`, as where a heater's move starts from cold.
    """
    low, high = check_limits(limits)
    if given is None:
        return 0.0 if low < 0 < high else (low + high) / 2
    if not (
        low < finite(option("operating_input"), given) < high or (at_limit and given in (low, high))
    ):
        raise InputError(
            f"{option('operating_input', given)} leaves no room to act both ways. Choose a value "
            f"strictly between the limits, {low:g} and {high:g}."
        )
    return float(given)


def choose_safe_output(
    given: float | None, limits: Limits, point: OperatingPoint, model: Model | None
) -> float:
    """Return the output to apply on a fault: the `given` one, or else 0 or the nearest limit.

    An integrating plant would run on under that limit, as a servo does under its shortest pulse. It
    gets the input that holds it still.
    """
    low, high = check_limits(limits)
    if given is not None:
        return finite(option("safe_output"), given)
    if low <= 0 <= high or not point.linear.integrators:
        return min(max(0.0, low), high)
    return min(max(model.rest[0] if model and model.rest else point.input, low), high)


def choose_step(given: float | None, point: OperatingPoint, limits: Limits) -> float:
    """Return the setpoint step: the `given` one, or one that takes a quarter of the input range.

    The default is smaller for an unstable plant or near a limit, and 1 where there are no limits.
    """
    low, high = check_limits(limits)
    if given is not None:
        if finite(option("step"), given) == 0:
            raise InputError(
                f"{option('step')} is 0, which tests nothing. Give the size of a setpoint change."
            )
        if not low < (needed := point.input_after(given)) < high:
            amount = f"of {needed:.4g}, " if math.isfinite(needed) else ""
            raise InputError(
                f"{option('step', given)} needs a steady input {amount}outside the limits. Choose "
                f"a smaller step, or another {option('operating_input')}."
            )
        return float(given)
    if limits is None:
        return 1.0
    size = abs((plant := point.linear).reach) * STEP_SHARE * (high - low)
    if plant.growth:
        # Once saturated it may be lost. So the step is one that the nearer limit can answer at the
        # loop's own pace, less what the plant runs away by in its dead time.
        quick = min(abs(plant.response(plant.critical_frequency)), abs(plant.reach))
        room = min(point.input - low, high - point.input)
        size = 2 * STEP_SHARE * room * quick * math.exp(-2 * plant.growth * plant.delay) or size
    steps = (way * size / 2**halved for halved in range(12) for way in (1, -1))
    return next((s for s in steps if low < point.input_after(1.2 * s) < high), size)


def choose_load(
    given: float | None, span: float, needed: bool, point: OperatingPoint
) -> float | None:
    """Return the load's size: the `given` one, or if one is `needed` a tenth of the input range.

    A load adds to the drive, so from a rest inside a dead band it must first cross that.
    """
    width = point.dynamics.effect("dead_band")
    band = width + abs(point.input) if abs(point.input) <= width else 0.0
    if given is None:
        return LOAD_SHARE * span + band if needed else None
    if finite(option("load"), given) == 0:
        raise InputError(
            f"{option('load')} is 0, which tests nothing. Give its size, in the input's units."
        )
    if abs(given) <= band:
        raise InputError(
            f"{option('load', given)} may not leave the dead band, and then tests nothing. Give "
            f"more than {band:.3g}, or leave it out."
        )
    return float(given)


def choose_relay(given: float | None, model: Model | None) -> dict[str, Any]:
    """Return a time-proportioned relay's window, and the delay that it adds to the model's.

    A relay answers a new duty half a window late. A log of the duty has that in it already.
    """
    logged = model.relay_period if model else None
    window = logged if given is None else finite(option("relay_period"), given) or None
    fitted = logged / 2 - model.relay_delay if model and logged else 0.0
    return {"relay_period": window, "relay_delay": max((window or 0.0) / 2 - fitted, 0.0)}


def span_and_noise(
    limits: Limits,
    models: list[Model],
    plants: list[Dynamics],
    nominal: OperatingPoint,
    step: float,
    given: float | None,
) -> tuple[float, float | None, list[float | None]]:
    """Return the input's span, the noise level, and two limits on noise gain.

    The limits come from the noise and from quantisation. The span is that of the limits, or else of
    the logs, or else a stand-in from the step.
    """
    ranges = [limits] if limits else [model.input_range for model in models]
    known = max((high - low for low, high in ranges), default=None)
    span = known or abs(step) / STEP_SHARE / abs(nominal.linear.reach)
    noise = (
        max((m.noise for m in models), default=None)
        if given is None
        else finite(option("noise"), given)
    )
    quantum = max(plant.effect("quantisation") for plant in plants) if given != 0 else 0
    return span, noise, [noise_gain_limit(noise, known), noise_gain_limit(quantum, span)]


def noise_gain_limit(noise: float | None, span: float | None) -> float | None:
    if noise is None or finite(option("noise"), noise) == 0:
        return None
    if span is None:
        raise InputError(
            f"{option('noise')} is judged against the output's range. Give {option('limits')} too."
        )
    return NOISE_SHARE * span / above(option("noise"), noise, 0)
