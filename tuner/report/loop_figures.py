"""The loop in frequency, and the search that found it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from tuner.report.drawing import BAD, MUTED, OURS, RULE_COLOURS
from tuner.results.design import Design
from tuner.tuning.judging.problem import Problem


def nyquist_figure(problem: Problem, candidates: dict[str, np.ndarray]) -> Figure:
    """The first of the named gains is drawn on every model, and the others on the nominal one."""
    figure = Figure(figsize=(4.7, 4.3))
    axis = figure.subplots()
    rows, names = np.array([*candidates.values()]), list(candidates)
    for model, check in enumerate(problem.fine):
        loops = check.open_loops(rows[:1] if model else rows)[:, : check.followed]
        loops[~(np.abs(loops) < 20)] = np.nan
        for values, name, colour in zip(loops, names, (OURS, *RULE_COLOURS), strict=False):
            look = {"color": colour, "linewidth": 2, "zorder": 3, "label": name}
            axis.plot(values.real, values.imag, **({"color": MUTED} if model else look))
    limit = problem.requirements.ms
    axis.add_patch(Circle((-1, 0), 1 / limit, color=BAD, alpha=0.12, label=f"Ms above {limit:g}"))
    axis.plot(-1, 0, "+", color=BAD, markersize=10)
    axis.set(xlim=(-2.6, 1), ylim=(-2.1, 1.1), aspect="equal", xlabel="real", ylabel="imaginary")
    axis.set_title("Nyquist plot of the open loop")
    axis.legend(loc="upper left")
    return figure


def convergence_figure(design: Design) -> Figure:
    figure = Figure(figsize=(4.7, 4.3))
    axis = figure.subplots()
    if history := design.search.history:
        evaluations, costs = np.array(history).T
        axis.step(evaluations, costs, where="post", color=OURS, linewidth=2)
        axis.plot(evaluations[-1], costs[-1], "o", color=OURS)
    axis.set(xlabel="evaluations", ylabel=f"best cost ({design.requirements.goal})")
    axis.set_title(f"Convergence of the {design.search.optimizer} search")
    return figure
