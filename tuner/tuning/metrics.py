"""The figures by which a user judges one set of gains."""

import math

import numpy as np

from tuner.loop.margins import margins, open_loop
from tuner.loop.settling import Settled, settle
from tuner.results.metrics import Metrics
from tuner.tuning.problem import Problem

SETTLING_BAND = 0.02


def measure(problem: Problem, gains: np.ndarray, horizon: int) -> Metrics | None:
    """None if the loop is unstable. `horizon` ends the IAE of a controller whose error lasts."""
    ms, *rival_ms = (float(check.ms(gains[None])[0]) for check in problem.fine)
    if math.isinf(ms):
        return None
    load_iae, load_error, _ = _scores(problem, gains, "load", horizon)
    setpoint_iae, setpoint_error, response = _scores(problem, gains, "setpoint", horizon)
    step = problem.requirements.step
    overshoot = settling_time = None
    if response.bounded:
        overshoot = 100 * max(0.0, float((-response.error / step).max()))
        settling_time = problem.period * response.steps_to_within(SETTLING_BAND * abs(step))
    check = problem.fine[0]
    return Metrics(
        ms=ms,
        rival_ms=[peak if math.isfinite(peak) else None for peak in rival_ms],
        load_iae=load_iae,
        setpoint_iae=setpoint_iae,
        overshoot_percent=overshoot,
        settling_time=settling_time,
        load_steady_error=load_error,
        setpoint_steady_error=setpoint_error,
        noise_gain=float(problem.noise_gain(gains)),
        **margins(open_loop(problem.law, gains, problem.sampled), check.frequencies)._asdict(),
    )


def _scores(
    problem: Problem, gains: np.ndarray, name: str, horizon: int
) -> tuple[float | None, float | None, Settled]:
    """A scenario's IAE, its lasting error and its response."""
    loop, scenario = problem.trials[name]
    response = settle(loop, gains, scenario)
    if not response.bounded:
        return None, None, response
    if problem.integrates:
        return response.iae, 0.0, response
    lasting = abs(float(response.error[-1]))
    lasting *= lasting > 1e-5 * float(np.abs(response.error).max())
    return float(loop.iae(gains[None], scenario, horizon)[0]), lasting, response
