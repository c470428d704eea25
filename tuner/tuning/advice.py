"""What the user should know before trusting a design."""

from collections.abc import Iterator

import numpy as np

from tuner.results.metrics import Metrics
from tuner.results.model import Model
from tuner.tuning.firmware import about_firmware
from tuner.tuning.judging.metrics import run_long
from tuner.tuning.judging.problem import Problem
from tuner.tuning.judging.study import Study
from tuner.tuning.judging.trials import widest_steps


def advise(
    problem: Problem, gains: np.ndarray, metrics: Metrics, model: Model | None
) -> Iterator[str]:
    plant, period, asked = problem.plant, problem.period, problem.requirements
    if plant.delay < 0.01 * period and problem.sampled.delay == 0 and plant.period is None:
        yield (
            "The model has no dead time, so only the period and its own lags bound the gains. "
            "A real loop has more lag than that: add what you know of it, or use a longer --period."
        )
    if model:
        yield from _about_the_log(problem, model)
    if asked.ms > 2:
        yield f"An Ms limit of {asked.ms:g} leaves little room for model error. 1.2 to 2 is usual."
    if metrics.setpoint_iae is None:
        yield (
            "Within the output limits, the setpoint step never comes to rest. Ramp the setpoint, "
            "or tune with --goal balanced."
        )
    elif metrics.settling_time is None:
        yield (
            "After a setpoint step the output keeps straying by over 2% of it, from noise, "
            "friction or the sensor's steps. If that matters, tune with --max-settling-time."
        )
    if metrics.load_iae is None:
        yield "The response to a load does not come to rest. Tune with --goal balanced."
    elif asked.goal == "setpoint" and problem.integrates and metrics.settling_time:
        recovery = abs(gains[0] / gains[1])
        if recovery > 10 * metrics.settling_time:
            yield (
                f"Tuned for setpoints alone, the loop takes about {recovery:.2g} s to work off a "
                "load. If loads occur, use --goal balanced."
            )
    errors = metrics.setpoint_steady_error, (metrics.load_steady_error or 0) * abs(asked.load or 1)
    if problem.integrates and (left := max(error or 0 for error in errors)):
        yield (
            f"The loop does not come fully to rest: it goes on straying by up to {left:.2g}. "
            "Friction, play or a steep spot in the plant can do that. See the report's responses."
        )
    if not problem.integrates:
        lasting = metrics.load_steady_error or 0.0
        bias = asked.firmware.bias.format(name="controller", output=asked.operating_input)
        start = f" {bias}" * bool(asked.operating_input)
        yield f"With no integral, a unit of load leaves a lasting error of {lasting:.3g}.{start}"
    yield from about_firmware(asked, period, tuple(gains.tolist()), metrics)


def about_large_steps(study: Study, gains: np.ndarray, hint: int) -> list[str]:
    """A rate limit or a nonlinearity can turn a large step into a swing that never ends."""
    if not (study.is_sized and study.requirements.limits):
        return []
    return [
        f"After a setpoint step of {trial.size:.3g}, larger than those tuned for, the loop never "
        "comes to rest. Ramp large changes of setpoint, or tune with that --step."
        for trial in widest_steps(study, gains, hint)
        if not run_long(study, study.loop(study.problem.law, trial), trial, gains).bounded
    ][:1]


def _about_the_log(problem: Problem, model: Model) -> Iterator[str]:
    limits, (least, most) = problem.requirements.limits, model.input_range
    if limits is None:
        yield (
            "No --limits were given, so the output is unbounded, "
            "the integral is never unwound, and "
            "noise is judged against the logged input's range. Give the actuator's limits."
        )
    elif least < limits[0] or most > limits[1]:
        yield (
            f"The logged input runs from {least:g} to {most:g}, outside --limits {limits[0]:g} "
            f"{limits[1]:g}. The gains are in the log's units: "
            "check that your output uses the same."
        )
    if problem.period < model.period / 2 and model.delay < model.period:
        yield (
            f"The period is shorter than the log's {model.period:g} s, which cannot show a dead "
            "time that short. Log at the controller's own period."
        )
