"""How large and how quick the error can be, which the sets must cover and the checks must probe."""

from typing import NamedTuple

import numpy as np

from tuner.tuning.judging.problem import Problem
from tuner.tuning.judging.study import Study
from tuner.tuning.pid.optimum import Optimum
from tuner.tuning.posing.defaults import STEP_SHARE, reach


class Ranges(NamedTuple):
    """`frequencies` are the PID's crossover, its peak of sensitivity and one above, in rad/s."""

    error: float
    rate: float
    frequencies: np.ndarray


def ranges_of(study: Study, pid: Optimum) -> Ranges:
    asked, problem = study.requirements, study.problem
    # A nonlinear plant's slope at one point says little of its whole range.
    steps = [abs(trial.size) for trial in pid.trials if trial.goal == "setpoint"]
    spreads = [np.ptp([site.point.output for site in study.sites]), 0.5 * max(steps) / STEP_SHARE]
    spreads += [np.ptp(asked.profile.setpoint)] if asked.profile else []
    spreads += [] if study.is_nonlinear else [study.span * reach(problem.plant)]
    # What the PID sees, were each of its trials of the whole range.
    window, rate = 1 + int(pid.gains[3] / study.period), 0.0
    wholes = {"setpoint": max(spreads), "load": 0.5 * study.span, "profile": 1.0}
    for trial in pid.trials:
        closed = study.loop(problem.law, trial)
        setpoint, measured, _ = closed.trace(pid.gains, trial.scenario, trial.steps + window)
        scale = max(wholes[trial.goal] / abs(trial.size), 1.5)
        change = np.abs(measured[window:] - measured[:-window]).max()
        rate = max(rate, scale * change / (window * study.period))
        spreads += [2 * np.abs(setpoint - measured).max()] * (trial.goal == "load")
    error = float(max(spreads))
    grain = 5 * (asked.noise or 0.0) + 2 * study.nominal.dynamics.effect("quantisation")
    rate += grain / (study.period + pid.gains[3])

    low, peak, high = telling_frequencies(problem, pid.gains)
    return Ranges(error, rate, np.array([low, peak, max(high, rate / error)]))


def telling_frequencies(problem: Problem, pid: np.ndarray) -> tuple[float, float, float]:
    check = problem.coarse[0]
    loop = check.open_loops(pid[None])[0, : check.followed]
    peak = check.frequencies[np.nanargmin(np.abs(1 + loop))]
    crossover = check.frequencies[: check.followed][np.abs(loop) > 1].max(initial=peak / 4)
    return min(crossover, peak / 2), peak, 2.5 * peak
