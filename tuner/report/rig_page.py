"""The report on trials: what the rig measured, beside what a model predicted."""

import numpy as np
from matplotlib.figure import Figure

from hil.rig import Settings
from tuner.report.drawing import BAD, DATA, OURS, RULE_COLOURS, embedded, style
from tuner.report.page import render
from tuner.results.design import Design
from tuner.rigs.procedures.on_rig import candidate_of
from tuner.rigs.procedures.planning import predict
from tuner.rigs.procedures.scores import operating_input
from tuner.rigs.procedures.session import Refined, Trial


def render_trials(
    refined: Refined, settings: Settings, port: str, name: str = "controller", force: bool = False
) -> str:
    """Return the HTML report on a rig's trials.

    It plots the last trial of the design's own candidate, and the first trial of all.
    """
    design, trials = refined.design, [trial for trial in refined.trials if trial.outcome.plan]
    last = refined.trials[-1].candidate
    chosen = (last if refined.pid else candidate_of(design)).key
    own = [trial for trial in trials if trial.candidate.key == chosen]
    with style():
        figure = trials and embedded(
            _trial_figure(refined.pid or design, settings, (own or trials)[-1], trials[0])
        )
    return render(
        refined.model,
        design,
        "rig.html",
        name,
        force,
        trials=refined.trials,
        chosen=chosen,
        trial_figure=figure,
        port=port,
    )


def _trial_figure(design: Design, settings: Settings, shown: Trial, first: Trial) -> Figure:
    figure = Figure(figsize=(9.4, 4.8))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    plan, setpoint, period = shown.outcome.plan, settings.setpoint, settings.period
    assert plan and setpoint is not None

    def draw(first_row: int, readings: np.ndarray, outputs: np.ndarray, **look: object) -> None:
        rows = np.arange(len(readings)) - first_row
        inside = (rows > -0.2 * plan.step_rows) & (rows < plan.step_rows + plan.load_rows)
        top.plot(period * rows[inside], readings[inside], **look)
        bottom.step(period * rows[inside], outputs[inside], where="post", **look)

    earlier = [(first, RULE_COLOURS[0])] if first.candidate.key != shown.candidate.key else []
    for trial, colour in [*earlier, (shown, DATA)]:
        outcome = trial.outcome
        label = f"measured, trial {outcome.number}"
        draw(
            outcome.first,
            np.array(outcome.readings),
            np.array(outcome.outputs),
            color=colour,
            label=label,
        )
    if design.metrics.ms is not None:
        operating = operating_input(shown.outcome)
        trace = predict(design, shown.candidate, plan, operating, setpoint)
        draw(
            0,
            setpoint + trace.measured,
            operating + trace.output,
            color=OURS,
            linestyle="--",
            label="predicted",
        )
    top.axhline(setpoint + plan.step, color=DATA, linewidth=0.6)
    for axis in (top, bottom):
        axis.axvline(
            period * plan.step_rows, color=BAD, linewidth=0.8, linestyle=":", label="load added"
        )
    top.set_ylabel("reading")
    bottom.set(xlabel="time from the setpoint step (s)", ylabel="plant input")
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure
