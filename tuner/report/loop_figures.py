"""The loop in frequency, and the search that found it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from tuner.designs.base.structure import Tuned
from tuner.report.curves import open_loops
from tuner.report.drawing import BAD, HALF, MUTED, OURS, RULE_COLOURS
from tuner.results.design import Design


def nyquist_figure(candidates: dict[str, Tuned], limit: float) -> Figure:
    """Draw the Nyquist plot with the Ms limit's circle.

    The first candidate is drawn on every model, and the others on the nominal one.
    """
    figure = Figure(figsize=HALF)
    axis = figure.subplots()
    for (name, tuned), colour in zip(candidates.items(), (OURS, *RULE_COLOURS), strict=False):
        for model, (_, loop) in enumerate(open_loops(tuned)[: None if colour == OURS else 1]):
            loop[~(np.abs(loop) < 20)] = np.nan
            look = {"color": colour, "linewidth": 2, "zorder": 3, "label": name}
            look["linestyle"] = "-" if colour == OURS else "--"
            axis.plot(loop.real, loop.imag, **({"color": MUTED} if model else look))
    axis.add_patch(Circle((-1, 0), 1 / limit, color=BAD, alpha=0.12, label=f"Ms above {limit:g}"))
    axis.plot(-1, 0, "+", color=BAD, markersize=10)
    axis.set(xlim=(-2.6, 1), ylim=(-2.1, 1.1), aspect="equal", xlabel="real", ylabel="imaginary")
    axis.set_title("Nyquist plot of the open loop")
    axis.legend(loc="upper left")
    return figure


def convergence_figure(design: Design) -> Figure:
    figure = Figure(figsize=HALF)
    axis = figure.subplots()
    evaluations, costs = np.array(design.search.history).T
    axis.step(evaluations, costs, where="post", color=OURS, linewidth=2)
    axis.plot(evaluations[-1], costs[-1], "o", color=OURS)
    axis.set(xlabel="evaluations", ylabel=f"best cost ({design.requirements.goal})")
    axis.set_title(f"Convergence of the {design.search.optimizer} search")
    return figure
