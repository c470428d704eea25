"""How large and how quick the error can be, which the sets must cover and the checks must probe."""

from typing import NamedTuple

import numpy as np

from tuner.tuning.defaults import STEP_SHARE, reach
from tuner.tuning.study import Study


class Ranges(NamedTuple):
    """`frequencies` are the PID's crossover, its peak of sensitivity and one above, in rad/s."""

    error: float
    rate: float
    frequencies: np.ndarray


def ranges_of(study: Study, pid: np.ndarray) -> Ranges:
    asked, problem, period = study.requirements, study.problem, study.period
    # A nonlinear plant's slope at one point says little of its whole range.
    steps = [abs(trial.size) for trial in study.trials if trial.goal == "setpoint"]
    spreads = [np.ptp([site.point.output for site in study.sites]), 0.5 * max(steps) / STEP_SHARE]
    spreads += [np.ptp(asked.profile.setpoint)] if asked.profile else []
    spreads += [] if study.is_nonlinear else [study.span * reach(problem.plant)]
    error = float(max(spreads))

    rate = 0.0
    for check in problem.coarse:
        differences = -np.expm1(-1j * check.frequencies * period)
        rates = np.abs(check.plant_response * differences / (period + pid[3] * differences))
        rate = max(rate, study.span * np.nanmax(rates))
    jump = 1 / (period + pid[3])
    grain = max(5 * (asked.noise or 0.0), 2 * study.nominal.dynamics.effect("quantisation"))

    check = problem.coarse[0]
    loop = check.open_loops(pid[None])[0, : check.followed]
    peak = check.frequencies[np.nanargmin(np.abs(1 + loop))]
    crossover = check.frequencies[: check.followed][np.abs(loop) > 1].max(initial=peak / 4)
    frequencies = np.array([min(crossover, peak / 2), peak, 2.5 * peak])
    return Ranges(error, min(rate, 2 * error * jump) + grain * jump, frequencies)
