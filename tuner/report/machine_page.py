"""The report on trials under a firmware's own loop."""

from matplotlib.figure import Figure

from tuner.options.names import FIGURES
from tuner.report.drawing import DATA, OURS, embedded, style
from tuner.report.page import render
from tuner.rigs.procedures.stock.search import Found


def render_runs(found: Found, port: str, name: str = "controller", force: bool = False) -> str:
    """Return the HTML report on trials under stock firmware, plotting the last finished one."""
    last, picture = next((each for each in reversed(found.trials) if each.curves), None), None
    if last and last.curves:
        with style():
            figure = Figure(figsize=(9.4, 3.6))
            axis, (time, measured, predicted) = figure.subplots(), last.curves
            axis.plot(time, measured, color=DATA, label=f"measured, run {last.ran.number}")
            axis.plot(time, predicted, color=OURS, linestyle="--", label="predicted")
            axis.set(xlabel="time (s)", ylabel="reading" if last.ran.drives else "mean step")
            axis.legend()
            picture = embedded(figure)
    headings = {key: FIGURES[key] for key in (last and last.measured) or ()}
    more = {"trials": found.trials, "last": last, "headings": headings, "trial_figure": picture}
    return render(found.model, found.design, "machine.html", name, force, port=port, **more)
