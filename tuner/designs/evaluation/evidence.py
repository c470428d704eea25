"""What a design holds beside its controller: figures, advice, and responses to draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plants.network import Network
from tuner.designs.evaluation.advice import advise
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.metrics import measure_cases, settled
from tuner.designs.evaluation.other_laws import about_other_laws
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.recovery import about_recovery
from tuner.designs.evaluation.runs import Scenario
from tuner.notices import told
from tuner.results.design import Response

OTHERS = "on other models"
MAX_OTHERS = 8
ROWS = 300


def evidence(problem: Problem, values: np.ndarray, label: str = "tuned") -> dict[str, Any] | None:
    """Return a design's metrics, cases, responses and notices by field name; None if unstable."""
    metrics, cases = measure_cases(problem, values)
    if metrics is None:
        return None
    advice = [*advise(problem, values, metrics), *about_recovery(problem, values)]
    advice += about_other_laws(problem, values, metrics)
    plain = problem.spec.is_plain and problem.law.recording.is_single
    shown = [] if plain else list(responses(problem, values, label))
    return {
        "metrics": metrics,
        "cases": cases,
        "responses": shown,
        **told(*problem.spec.notices, *advice),
    }


def responses(
    problem: Problem, values: np.ndarray, label: str, others: int = MAX_OTHERS
) -> Iterator[Response]:
    """Yield the main scenarios' responses, on the nominal plant and on up to `others` more."""
    plants = list(dict.fromkeys(point.dynamics for point in problem.spec.points))[: 1 + others]
    for scenario in problem.spec.scenarios:
        if scenario.main and scenario.point.dynamics in plants:
            yield response(problem, scenario, values, label)
            loops = range(problem.law.outputs)
            for other in (at for at in loops if at != scenario.channel < len(loops)):
                yield response(problem, scenario, values, label, other)


def until_quiet(problem: Problem, values: np.ndarray) -> dict[Kind, Scenario]:
    """A linearised problem's scenarios by kind, each as long as is worth drawing."""
    found = {}
    for scenario in (each for each in problem.spec.scenarios if not each.channel):
        ours = settled(problem, scenario, values)
        quiet = ours.steps_to_within(0.02 * np.abs(ours.error).max()) if ours.bounded else 0
        found[scenario.kind] = scenario._replace(steps=3 * quiet // 2 + 10) if quiet else scenario
    return found


def response(
    problem: Problem, scenario: Scenario, values: np.ndarray, label: str, other: int | None = None
) -> Response:
    """Simulate one scenario, and return its response thinned for plotting.

    It shows the scenario's own loop, or else loop number `other`, whose output's name is added to
    the label.
    """
    spec, point, kind, signal = problem.spec, scenario.origin, scenario.kind.value, ""
    sketch = problem.loop(scenario).sketch(values, scenario.stimulus, scenario.steps)
    trace, rows = (
        sketch.trace if other is None else sketch.loops[other],
        few(len(sketch.error), ROWS),
    )
    if isinstance(plant := point.dynamics, Network):
        label = label if other is None else f"{label}: {plant.outputs[other].name}"
        signals = plant.outputs if scenario.kind is Kind.SETPOINT else plant.inputs
        if scenario.channel:
            signal = signals[scenario.channel].name
    trace.output[:] += point.input - scenario.stimulus.operating_input
    series = np.nan_to_num([spec.period * sketch.stride * rows, *np.array(trace)[:, rows]]).clip(
        -1e30, 1e30
    )
    label = label if point.dynamics is spec.nominal.dynamics else OTHERS
    time, setpoint, measured, output = ([float(f"{v:.7g}") for v in each] for each in series)
    goal, is_cross = f"{kind} in {signal}" if signal else kind, other is not None
    return Response(goal, label, time, setpoint, measured, output, kind, signal, is_cross)


def few(count: int, rows: int) -> np.ndarray:
    """Return about `rows` indices into a series of `count`, for plotting, denser at its start."""
    early = np.geomspace(1, count, rows // 5).astype(int) - 1
    return np.union1d(np.linspace(0, count - 1, min(count, rows)).astype(int), early)
