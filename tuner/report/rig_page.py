"""The report on trials: what the rig measured, beside what a model predicted."""

from typing import Any

from matplotlib.figure import Figure

from tuner.options.names import FIGURES
from tuner.report.drawing import BAD, DATA, OURS, RULE_COLOURS, embedded, style
from tuner.report.page import render
from tuner.results.trials import Exhibit, RigResult, TrialChart

_LOOKS: dict[str, dict[str, Any]] = {
    "measured": {"color": DATA},
    "earlier": {"color": RULE_COLOURS[0]},
    "predicted": {"color": OURS, "linestyle": "--"},
}


def render_trials(
    result: RigResult, exhibit: Exhibit, port: str, name: str = "controller", force: bool = False
) -> str:
    """Return the HTML report on the trials of the rig at `port`, and on their design and model."""
    with style():
        figure = exhibit.chart and embedded(_trial_figure(exhibit.chart))
    return render(
        result.model,
        result.design,
        "rig.html",
        name,
        force,
        port=port,
        trials=result.trials,
        exhibit=exhibit,
        headings={key: FIGURES[key] for trial in result.trials for key in trial.measured or ()},
        has_costs=any(trial.cost is not None for trial in result.trials),
        trial_figure=figure,
    )


def _trial_figure(chart: TrialChart) -> Figure:
    """Plot the readings, and below them the plant's inputs if the chart has any."""
    heights = [3, 2] if any(line.inputs is not None for line in chart.lines) else [3]
    figure = Figure(figsize=(9.4, 1.8 + 0.6 * sum(heights)))
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    top, bottom = axes[0], axes[-1]
    for line in chart.lines:
        top.plot(line.time, line.readings, label=line.label, **_LOOKS[line.role])
        if line.inputs is not None:
            bottom.step(line.time, line.inputs, where="post", **_LOOKS[line.role])
    if chart.setpoint is not None:
        top.axhline(chart.setpoint, color=DATA, linewidth=0.6)
    for axis, label in zip(axes, (chart.reading_label, "plant input"), strict=False):
        axis.set_ylabel(label)
        if chart.load_time is not None:
            axis.axvline(
                chart.load_time, color=BAD, linewidth=0.8, linestyle=":", label="load added"
            )
    bottom.set_xlabel(chart.time_label)
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure
