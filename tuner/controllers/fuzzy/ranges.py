"""How large and how quick the error can be, which the sets must cover and the checks must probe."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.laws.pid import Gains
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.request.defaults import STEP_SHARE


class InputRanges(NamedTuple):
    """The largest error and error rate to expect, and the frequencies at which to probe the rules.

    `frequencies` are the PID's crossover, its peak of sensitivity and one above, in rad/s.
    """

    error: float
    rate: float
    frequencies: np.ndarray


def ranges_of(problem: Problem, gains: np.ndarray) -> InputRanges:
    spec, asked, tf = problem.spec, problem.spec.requirements, Gains(*gains).tf
    # A nonlinear plant's slope at one point says little of its whole range.
    steps = [abs(scenario.size) for scenario in spec.scenarios if scenario.kind is Kind.SETPOINT]
    spreads = [np.ptp([point.output for point in spec.points]), 0.5 * max(steps) / STEP_SHARE]
    spreads += [np.ptp(asked.profile.setpoint)] if asked.profile else []
    spreads += [] if spec.nominal.is_nonlinear else [spec.span * abs(problem.plant.reach)]
    # What the PID sees, were each of its scenarios of the whole range.
    window, rate = 1 + int(tf / spec.period), 0.0
    wholes = {Kind.SETPOINT: max(spreads), Kind.LOAD: 0.5 * spec.span, Kind.PROFILE: 1.0}
    for scenario in spec.scenarios:
        closed = problem.loop(scenario)
        setpoint, measured, _ = closed.trace(gains, scenario.stimulus, scenario.steps + window)
        scale = max(wholes[scenario.kind] / abs(scenario.size), 1.5)
        change = np.abs(measured[window:] - measured[:-window]).max()
        rate = max(rate, scale * change / (window * spec.period))
        if scenario.kind is Kind.LOAD:
            spreads.append(2 * np.abs(setpoint - measured).max())
    error = float(max(spreads))
    grain = 5 * (asked.noise or 0.0) + 2 * spec.nominal.dynamics.effect("quantisation")
    rate += grain / (spec.period + tf)

    low, peak, high = telling_frequencies(problem, gains)
    return InputRanges(error, rate, np.array([low, peak, max(high, rate / error)]))


def telling_frequencies(problem: Problem, pid: np.ndarray) -> tuple[float, float, float]:
    check = problem.grid(0, fine=False)
    loop = check.open_loops(problem.feedback(pid[None])[0][0, 0])[: check.followed]
    peak = check.frequencies[np.nanargmin(np.abs(1 + loop))]
    crossover = check.frequencies[: check.followed][np.abs(loop) > 1].max(initial=peak / 4)
    return min(crossover, peak / 2), peak, 2.5 * peak
