"""The figures by which a user judges one controller."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.runs import Scenario
from tuner.loop.margins import margins, speeds
from tuner.loop.settling import Settled, settle
from tuner.results.design import Case
from tuner.results.metrics import RECOVERED, Metrics
from tuner.results.plant import StoredPlant

Figures = dict[str, Any]
"""Some of the fields of Metrics."""

OPENING_STEPS = 4096
"""How many samples at the start of a long, decimated response are simulated again in full.

Beyond these, the decimated samples are close enough together for its figures.
"""

_OWN_FIGURES = {
    Kind.SETPOINT: ("overshoot_percent", "settling_time"),
    Kind.LOAD: ("load_peak", "load_recovery"),
}
_MORE_IS_BETTER = "gain_margin", "phase_margin", "delay_margin", "crossover", "bandwidth"

_UNNOTICED_SWING = 0.5
"""The share of a stated tolerance within which a lasting oscillation counts as rest."""


def measure(problem: Problem, values: np.ndarray) -> Metrics | None:
    """Return one candidate's worst-case metrics, or None if the loop is unstable."""
    return measure_cases(problem, values)[0]


def measure_cases(problem: Problem, values: np.ndarray) -> tuple[Metrics | None, list[Case]]:
    """Return one candidate's worst-case metrics, and those of each operating point.

    The list is empty for a single linear plant. The metrics are None if the loop is unstable.
    """
    spec, (peaks, by_model) = problem.spec, frequency_figures(problem, values)
    if len(by_model) < len(spec.own_models):
        return None, []
    in_time = time_figures(problem, values)
    known = [peak if math.isfinite(peak) else None for peak in peaks]
    metrics = Metrics(
        **worst(by_model.values()),
        **worst(in_time),
        **tracking_figures(problem, values),
        rival_ms=known[1 : 1 + len(spec.alternatives)],
        strained_ms=known[len(known) - len(spec.strained) :],
    )
    at_point = {id(spec.models[index]): figures for index, figures in by_model.items()}
    cases = [
        Case(
            *(StoredPlant.of(point.name, point.linear), point.output, point.input),
            Metrics(**figures, **at_point[id(point)], rival_ms=[]),
        )
        for point, figures in zip(spec.points, in_time, strict=True)
        if len(spec.points) > 1 or point.is_nonlinear
    ]
    return metrics, cases


def frequency_figures(
    problem: Problem, values: np.ndarray
) -> tuple[list[float], dict[int, Figures]]:
    """Ms on every model, and the figures on those of the spec's own that are stable.

    Ms and noise gain are the worst over a nonlinear law's probes, and margins those of the first.
    """
    found = problem.feedback(values[None])
    grids, by_model = problem.grids(found), {}
    peaks = [float(grid.ms(rows).max()) for grid, rows in zip(grids, found, strict=True)]
    for at in (at for at in problem.spec.own_models if math.isfinite(peaks[at])):
        grid, row, loudness = grids[at], found[at][0, 0], float(problem.noise_gain(found[at]).max())
        figures = worst(
            _margins(partial(grid.open_loops, row, at=i), grid) for i in range(grid.breaks)
        )
        by_model[at] = figures | {"ms": peaks[at], "noise_gain": loudness}
        if problem.is_linear:
            error = settled(problem, problem.small_step(at), values).error
            by_model[at]["small_step_overshoot_percent"] = 100 * max(0.0, float(-error.min()))
    return peaks, by_model


def _margins(response: Any, grid: Any) -> Figures:
    values = response()
    found = {name: float(hertz) for name, hertz in speeds(grid.frequencies, values).items()}
    return found | margins(response, grid.frequencies, values)._asdict()


def tracking_figures(problem: Problem, values: np.ndarray) -> Figures:
    """Return the largest and the mean error along the profile, or no figures if there is none."""
    profiles = [each for each in problem.spec.scenarios if each.kind is Kind.PROFILE]
    return worst(_tracking(problem, each, values) for each in profiles)


def _tracking(problem: Problem, scenario: Scenario, values: np.ndarray) -> Figures:
    error = problem.loop(scenario).sketch(values, scenario.stimulus, scenario.steps).error
    figures = {"tracking_error": np.abs(error).max(), "mean_tracking_error": np.abs(error).mean()}
    return {name: float(value) if value < 1e100 else None for name, value in figures.items()}


def time_figures(problem: Problem, values: np.ndarray) -> list[Figures]:
    """Return each operating point's time-domain figures: the worst over its steps and loads."""
    steps = [each for each in problem.spec.scenarios if each.main and each.kind is not Kind.PROFILE]
    return [
        worst(_figures(problem, each, values) for each in steps if each.point is point)
        for point in problem.spec.points
    ]


def settled(problem: Problem, scenario: Scenario, values: np.ndarray) -> Settled:
    return settle(problem.loop(scenario), values, scenario.stimulus)


def run_long(problem: Problem, scenario: Scenario, values: np.ndarray) -> Settled:
    """Simulate a scenario for three times its length, and judge whether the loop comes to rest.

    Noise never lets a response settle exactly. The IAE is that of the first two thirds, and the
    rest tells whether the loop still oscillates.
    """
    sketch = problem.loop(scenario).sketch(values, scenario.stimulus, 3 * scenario.steps)
    spec, trace, stride, error = problem.spec, sketch.trace, sketch.stride, sketch.error
    if not np.abs(error).max() < 1e100:
        return Settled(trace, error, math.inf, bounded=False, stride=stride)
    counted, late = np.split(error, [2 * len(error) // 3])
    grain = spec.sensor_grain(scenario.point)
    peak = np.abs(counted[: len(error) // 3]).max()
    lasting = 0.0 if problem.integrates else float(late.mean())
    left = float(np.abs(late - lasting).max())
    iae = stride * spec.period * float(np.abs(counted).sum())
    hunting = left * (left > 0.05 * peak + 2 * grain)
    unnoticed = _UNNOTICED_SWING * (spec.requirements.tolerance or 0.0)
    bounded = bool(left <= max(0.25 * peak + 2 * grain, unnoticed))
    return Settled(trace, error, iae, bounded, lasting, hunting, stride, sketch.sizes)


def worst(many: Iterable[Figures]) -> Figures:
    """Return the worst value of each figure over several sets of figures.

    None counts as the best value of a margin, and as the worst of any other figure.
    """
    columns: dict[str, list[float | None]] = {}
    for figures in many:
        for name, value in figures.items():
            columns.setdefault(name, []).append(value)

    def pick(name: str, values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        if name.endswith("margin"):
            return (min if name in _MORE_IS_BETTER else max)(known, default=None)
        return (
            (min if name in _MORE_IS_BETTER else max)(known) if len(known) == len(values) else None
        )

    return {name: pick(name, values) for name, values in columns.items()}


def _figures(problem: Problem, scenario: Scenario, values: np.ndarray) -> Figures:
    """Simulate one scenario, and return its time-domain figures.

    Errors are scaled to a unit load, or to a step of the size in the requirements.
    """
    spec, kind, step = problem.spec, scenario.kind, scenario.size
    response = (run_long if spec.sized else settled)(problem, scenario, values)
    if not spec.sized and problem.integrates:
        response = response._replace(lasting=0.0)
    elif not spec.sized:  # The error lasts, so the scenario's own length ends its IAE.
        counted = problem.loop(scenario).sketch(values, scenario.stimulus, scenario.steps).counted
        response = response._replace(iae=counted)
    scale = abs((spec.requirements.step if kind is Kind.SETPOINT else 1.0) / step)
    if kind is Kind.DISTURBANCE:
        return {"disturbance_iae": scale * response.iae if response.bounded else None}
    if not response.bounded:
        return dict.fromkeys([f"{kind}_iae", f"{kind}_steady_error", *_OWN_FIGURES[kind]])
    lasting = abs(response.lasting) * (abs(response.lasting) > 1e-5 * np.abs(response.error).max())
    figures = {
        f"{kind}_iae": scale * response.iae,
        f"{kind}_steady_error": scale * float(lasting + response.hunting),
    }
    # A load may move another loop's output most.
    by_size = kind is Kind.LOAD and problem.law.outputs > 1
    views = [
        each._replace(error=each.sizes) if by_size and each.sizes is not None else each
        for each in (response, *_opening(problem, scenario, values, response))
    ]
    if kind is Kind.SETPOINT:
        unsettled = _steps_to_within(views, spec.requirements.band(step))
        overshoot = max(float((-each.error / step).max()) for each in views)
        figures["overshoot_percent"] = 100 * max(0.0, overshoot)
        # One that is still leaving the band near the end would go on doing so.
        settles = unsettled < 0.9 * response.steps
        figures["settling_time"] = spec.period * unsettled if settles else None  # type: ignore[assignment]
    else:
        peak = max(float(np.abs(each.error).max()) for each in views)
        late = views[0].error[-len(views[0].error) // 3 :]
        figures["load_peak"] = scale * peak
        band = RECOVERED * peak + np.ptp(late) / 2
        figures["load_recovery"] = spec.period * _steps_to_within(views, band)
    return figures


def _opening(
    problem: Problem, scenario: Scenario, values: np.ndarray, response: Settled
) -> list[Settled]:
    """Return the start of a decimated response at every sample; nothing if it is not decimated.

    With a very slow tail, the whole transient can lie between two of the samples that were kept.
    """
    if response.stride == 1:
        return []
    sketch = problem.loop(scenario).sketch(values, scenario.stimulus, OPENING_STEPS)
    return [response._replace(error=sketch.error, sizes=sketch.sizes, stride=sketch.stride)]


def _steps_to_within(views: list[Settled], band: float) -> int:
    return max(each.steps_to_within(band) for each in views)
