"""Results in the terms of python-control, NumPy, Matplotlib and Jupyter."""

import html
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.laws.linear import linearised, linked
from tuner.designs.base.lookup import reviewed, running, structure_of
from tuner.designs.evaluation.evidence import until_quiet
from tuner.designs.evaluation.kinds import Kind
from tuner.errors import one_of
from tuner.report import wording
from tuner.report.headline import design_headline
from tuner.results.design import Design
from tuner.results.model import Model


class Arrays(NamedTuple):
    """A simulated response as NumPy arrays, with `time` in seconds and the controller's `output`.

    A linear plant's `setpoint` and `measured` count from rest, unless a move was stated.
    """

    time: np.ndarray
    setpoint: np.ndarray
    measured: np.ndarray
    output: np.ndarray


def controller_system(design: Design) -> Any:
    import control

    structure_of(design).check_small_signal("A state-space form")
    (problem, values), step = running(design), design.requirements.step
    law, rest = problem.law.recording, problem.spec.nominal
    fixed, level = (problem.law.settings, values.tolist()), rest.output
    setpoints = [level] * law.outputs + [0.0] * (law.setpoints - law.outputs)
    state = law.start(fixed, [level] * law.measurements, [rest.input] * law.outputs)
    with np.errstate(all="ignore"):  # A little off the rest, where a nonlinear law may have a kink.
        readings = [level - 1e-9 * abs(step)] * law.measurements
        matrix = np.array(linearised(law).slopes(fixed, state, setpoints, readings), float).T
    count = law.states
    for place, periods in law.delay_lines:  # Each period of dead time becomes a state.
        matrix = np.insert(matrix, [count] * periods, 0.0, axis=1)
        newest = matrix[law.outputs + place].copy()
        shifts = np.eye(periods, matrix.shape[1], count)
        matrix[law.outputs + place] = shifts[-1]
        matrix, count = np.vstack([matrix, newest, *shifts[:-1]]), count + periods
    columns = matrix.T.tolist()
    kept = linked(columns[:count], columns[count:], law.outputs)
    a, b = np.split(matrix[law.outputs :][kept], [count], axis=1)
    c, d = np.split(matrix[: law.outputs], [count], axis=1)
    follows = ["velocity", "acceleration"] if law.setpoints > law.outputs else []
    inputs = [*_named("setpoint", law.outputs), *follows, *_named("measured", law.measurements)]
    names = {"inputs": inputs, "outputs": _named("output", law.outputs)}
    return control.ss(a[:, kept], b, c[:, kept], d, problem.law.period, **names)


def _named(signal: str, count: int) -> list[str]:
    return [signal] if count == 1 else [f"{signal}[{at}]" for at in range(count)]


def response_arrays(design: Design, goal: str) -> Arrays:
    found, move = _simulated(design, goal), design.requirements.move
    level = move.end - found.setpoint[-1] if move and move.stated and goal != Kind.PROFILE else 0.0
    return found._replace(setpoint=found.setpoint + level, measured=found.measured + level)


def _simulated(design: Design, goal: str) -> Arrays:
    goals = ["setpoint", "load"]
    if design.requirements.profile:
        goals.append("profile")
    one_of("goal", goal, goals)
    if goal == Kind.PROFILE or design.cases or design.requirements.load is not None:
        for stored in (each for each in design.responses if each.goal == goal):
            return Arrays(*(np.array(getattr(stored, name)) for name in Arrays._fields))
    problem, values = running(design)
    scenario = until_quiet(problem, values)[Kind(one_of("goal", goal, ("setpoint", "load")))]
    setpoint, measured, output = problem.loop(scenario).trace(
        values, scenario.stimulus, scenario.steps
    )
    base = scenario.origin.input - scenario.stimulus.operating_input
    return Arrays(
        problem.spec.period * np.arange(scenario.steps), setpoint, measured, base + output
    )


def plot(result: Any, ax: Any) -> Any:
    import matplotlib.pyplot as plt

    top, *below = np.array(plt.gca() if ax is None else ax).ravel()
    if isinstance(result, Model):
        record = result.records[0]
        time, drive, labels = record.time, record.input, (record.output_label, record.input_label)
        top.plot(time, record.output, ".", markersize=3, label="measured")
        top.plot(time, record.model, label="model")
    else:
        (time, setpoint, measured, drive), labels = result.response(), ("measurement", "output")
        (line,) = top.plot(time, measured, label=wording.kind(result))
        top.plot(time, setpoint, "--", color=line.get_color(), linewidth=0.8)
    for axes in below:
        axes.step(time, drive, where="post")
    for axes, label in zip([top, *below], labels, strict=False):
        axes.set_ylabel(label, parse_math=False)
    [top, *below][-1].set_xlabel("time (s)")
    top.legend()
    return top if ax is None else ax


def summary_text(result: Any) -> str:
    return "\n".join(f"{label:<11} {text}" for label, text in _rows(result))


def summary_html(result: Any) -> str:
    row = '<tr><th style="text-align: left">{}</th><td style="text-align: left">{}</td></tr>'
    return (
        f"<table>{''.join(row.format(*map(html.escape, each)) for each in _rows(result))}</table>"
    )


def _rows(result: Any) -> list[tuple[str, str]]:
    if isinstance(result, Model):
        rows = [("Model", wording.model_headline(result)[1]), *wording.model_rows(result)]
        return rows + [("Warning", warning) for warning in result.warnings]
    headline = design_headline(design := reviewed(result))
    rows = [("Design", headline.text), *wording.design_rows(design)]
    return rows + [("Warning", warning) for warning in headline.warnings]
