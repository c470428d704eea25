"""What a design holds beside its controller: figures, advice, and responses to draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tuner.analysis.advice import advise
from tuner.analysis.metrics import measure_cases, settled
from tuner.analysis.problem import Problem
from tuner.analysis.recovery import about_recovery
from tuner.analysis.spec import Scenario
from tuner.notices import told
from tuner.results.design import Response

OTHERS = "on other models"
MAX_OTHERS = 8
ROWS = 300


def evidence(problem: Problem, values: np.ndarray, label: str = "tuned") -> dict[str, Any] | None:
    """Those fields of a design. None if the loop is unstable."""
    metrics, cases = measure_cases(problem, values)
    if metrics is None:
        return None
    advice = *advise(problem, values, metrics), *about_recovery(problem, values)
    shown = [] if problem.spec.is_plain else list(responses(problem, values, label))
    return {
        "metrics": metrics,
        "cases": cases,
        "responses": shown,
        **told(*problem.spec.notices, *advice),
    }


def responses(
    problem: Problem, values: np.ndarray, label: str, others: int = MAX_OTHERS
) -> Iterator[Response]:
    """Of the nominal plant, and of some `others`."""
    plants = list(dict.fromkeys(point.dynamics for point in problem.spec.points))[: 1 + others]
    for scenario in problem.spec.scenarios:
        if scenario.main and scenario.point.dynamics in plants:
            yield response(problem, scenario, values, label)


def until_quiet(problem: Problem, values: np.ndarray) -> dict[str, Scenario]:
    """A linearised problem's scenarios by goal, each as long as is worth drawing."""
    found = {}
    for scenario in problem.spec.scenarios:
        ours = settled(problem, scenario, values)
        quiet = ours.steps_to_within(0.02 * np.abs(ours.error).max()) if ours.bounded else 0
        found[scenario.goal] = scenario._replace(steps=3 * quiet // 2 + 10) if quiet else scenario
    return found


def response(problem: Problem, scenario: Scenario, values: np.ndarray, label: str) -> Response:
    spec, point, rows = problem.spec, scenario.origin, few(scenario.steps, ROWS)
    trace = problem.loop(scenario).trace(values, scenario.stimulus, scenario.steps)
    trace.output[:] += point.input - scenario.stimulus.operating_input
    series = np.nan_to_num([spec.period * rows, *np.array(trace)[:, rows]]).clip(-1e30, 1e30)
    label = label if point.dynamics is spec.nominal.dynamics else OTHERS
    return Response(scenario.goal, label, *([float(f"{v:.7g}") for v in each] for each in series))


def few(count: int, rows: int) -> np.ndarray:
    """About this many indices, enough to draw a long series, and close together at its start."""
    early = np.geomspace(1, count, rows // 5).astype(int) - 1
    return np.union1d(np.linspace(0, count - 1, min(count, rows)).astype(int), early)
