"""The figures by which a user judges one controller."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from plants.sampling import sample
from tuner.loop.margins import margins, open_loop
from tuner.loop.robustness import noise_gain
from tuner.loop.settling import Settled, settle
from tuner.loop.simulation import Loop, Scenario
from tuner.results.metrics import Metrics
from tuner.tuning.judging.limits import SETTLING_BAND
from tuner.tuning.judging.problem import Problem
from tuner.tuning.judging.study import Study, Trial

Figures = dict[str, Any]
"""Some of the fields of Metrics."""

_MORE_IS_BETTER = "gain_margin", "phase_margin", "delay_margin"


def measure(problem: Problem, gains: np.ndarray, horizon: int) -> Metrics | None:
    """None if the loop is unstable. `horizon` ends the IAE of a controller whose error lasts."""
    if (by_model := figures_by_model(problem, gains)) is None:
        return None
    figures = worst(by_model.values())
    for goal, (loop, scenario) in problem.trials.items():
        response = _until_settled(loop, scenario, gains, problem.integrates, horizon)
        figures |= _time_figures(goal, response, scenario.setpoint, problem.period)
    return Metrics(**figures, rival_ms=rival_peaks(problem, gains))


def figures_by_model(problem: Problem, gains: np.ndarray) -> dict[int, Figures] | None:
    """On the plant and its peers. None if any of those loops is unstable."""
    found = {}
    for index in problem.own_models:
        if (figures := model_figures(problem, index, gains)) is None:
            return None
        found[index] = figures
    return found


def rival_peaks(problem: Problem, gains: np.ndarray) -> list[float | None]:
    peaks = (float(problem.fine[index].ms(gains[None])[0]) for index in problem.rival_models)
    return [peak if math.isfinite(peak) else None for peak in peaks]


def model_figures(problem: Problem, index: int, gains: np.ndarray) -> Figures | None:
    """On one of the problem's models."""
    check = problem.fine[index]
    if math.isinf(ms := float(check.ms(gains[None])[0])):
        return None
    response = open_loop(problem.law, gains, sample(problem.models[index], problem.period))
    found = margins(response, check.frequencies, check.open_loops(gains[None])[0])._asdict()
    found |= {"ms": ms, "noise_gain": noise_gain(problem.law, gains)}
    return found | {"small_step_overshoot_percent": small_step_overshoot(problem, index, gains)}


def small_step_overshoot(problem: Problem, index: int, gains: np.ndarray) -> float:
    loop, scenario = problem.small_steps[index]
    return 100 * max(0.0, float(-settle(loop, gains, scenario).error.min()))


def trial_figures(study: Study, law: Any, gains: np.ndarray, trial: Trial) -> Figures:
    """IAE is per unit of load, or as for a step of the size in the requirements."""
    loop = study.loop(law, trial)
    if study.is_sized:
        response = run_long(study, loop, trial, gains)
    else:
        response = _until_settled(
            loop, trial.scenario, gains, study.problem.integrates, trial.steps
        )
    scale = abs((study.requirements.step if trial.goal == "setpoint" else 1.0) / trial.size)
    return _time_figures(trial.goal, response, trial.size, study.period, scale)


def run_long(study: Study, loop: Loop, trial: Trial, gains: np.ndarray) -> Settled:
    """Noise never lets a response settle, so this runs for three times the trial's steps.

    The IAE is that of the first two thirds. The rest tells whether the loop still swings.
    """
    sketch = loop.sketch(gains, trial.scenario, 3 * trial.steps)
    trace, stride, error = sketch.trace, sketch.stride, sketch.error
    if not np.abs(error).max() < 1e100:
        return Settled(trace, error, math.inf, bounded=False, stride=stride)
    counted, late = np.split(error, [2 * len(error) // 3])
    grain = trial.site.dynamics.effect("quantisation") + 3 * (study.requirements.noise or 0.0)
    peak = np.abs(counted[: len(error) // 3]).max()
    lasting = 0.0 if study.problem.integrates else float(late.mean())
    left = float(np.abs(late - lasting).max())
    iae = stride * study.period * float(np.abs(counted).sum())
    hunting = left * (left > 0.05 * peak + 2 * grain)
    return Settled(
        trace, error, iae, bool(left <= 0.25 * peak + 2 * grain), lasting, hunting, stride
    )


def worst(many: Iterable[Figures]) -> Figures:
    """Of each figure. For a margin, None is the best there is; for the others, the worst."""
    columns: dict[str, list[float | None]] = {}
    for figures in many:
        for name, value in figures.items():
            columns.setdefault(name, []).append(value)

    def pick(name: str, values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        if name.endswith("margin"):
            return (min if name in _MORE_IS_BETTER else max)(known, default=None)
        return max(known) if len(known) == len(values) else None

    return {name: pick(name, values) for name, values in columns.items()}


def _until_settled(
    loop: Loop, scenario: Scenario, gains: np.ndarray, integrates: bool, horizon: int
) -> Settled:
    response = settle(loop, gains, scenario)
    if integrates or not response.bounded:
        return response._replace(lasting=0.0)
    return response._replace(iae=float(loop.iae(gains[None], scenario, horizon)[0]))


def _time_figures(
    goal: str, response: Settled, step: float, period: float, scale: float = 1.0
) -> Figures:
    if not response.bounded:
        of_steps = ["overshoot_percent", "settling_time"] * (goal == "setpoint")
        return dict.fromkeys([f"{goal}_iae", f"{goal}_steady_error", *of_steps])
    lasting = abs(response.lasting) * (abs(response.lasting) > 1e-5 * np.abs(response.error).max())
    figures = {
        f"{goal}_iae": scale * response.iae,
        f"{goal}_steady_error": scale * float(lasting + response.hunting),
    }
    if goal == "setpoint":
        unsettled = response.steps_to_within(SETTLING_BAND * abs(step))
        figures["overshoot_percent"] = 100 * max(0.0, float((-response.error / step).max()))
        # One that is still leaving the band near the end would go on doing so.
        settles = unsettled < 0.9 * response.steps
        figures["settling_time"] = period * unsettled if settles else None  # type: ignore[assignment]
    return figures
