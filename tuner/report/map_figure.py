"""An exploration over the model's stable region."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tuner.designs.base.lookup import baseline
from tuner.designs.explore import scaled
from tuner.report.drawing import BAD, DATA, RULE_COLOURS
from tuner.report.ticks import label_plainly
from tuner.results.design import Design
from tuner.results.exploration import Exploration

GRID = 160
_STABLE, _ROBUST = "#e8f0fa", "#bfe3c9"
_FAILURES = {"unstable": ("x", BAD), "stopped": ("+", BAD), "refused": ("1", DATA)}


def map_figure(design: Design, exploration: Exploration) -> Figure:
    figure = Figure(figsize=(9.4, 6.2))
    axis = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    problem, values = tuned = baseline(design)
    columns = [problem.law.names.index(name) for name in exploration.plane]
    centre = values[columns]

    line = np.geomspace(1 / exploration.span, exploration.span, GRID)
    factors = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    peaks = (
        problem.grid(0)
        .ms(problem.feedback(scaled(tuned, exploration.plane, factors))[0])
        .max(axis=0)
    )
    limit = design.requirements.ms
    axis.contourf(
        *np.outer(np.abs(centre), line),
        1 / peaks.reshape(GRID, GRID),
        levels=[1e-3, 1 / limit, np.inf],
        colors=[_STABLE, _ROBUST],
    )

    def places(status: str) -> np.ndarray:
        chosen = [visit.gains for visit in exploration.visits if visit.outcome.status == status]
        return np.abs(np.reshape(chosen, (-1, len(values)))[:, columns]).T

    if costs := [v.outcome.iae or np.nan for v in exploration.visits if v.outcome.status == "ok"]:
        known = [cost for cost in costs if cost > 0] or [1.0]
        scale = LogNorm(min(known), max(*known, 3 * min(known)))
        x, y = places("ok")
        dots = axis.scatter(x, y, c=costs, s=16, norm=scale, label="works", plotnonfinite=True)
        label_plainly(figure.colorbar(dots, label="IAE").ax.yaxis)
    for status, (marker, colour) in _FAILURES.items():
        if places(status).size:
            axis.plot(*places(status), marker, color=colour, markersize=5, label=status)
    axis.plot(*np.abs(centre), "*", color=RULE_COLOURS[0], mec="black", ms=16, label="the design")
    label_plainly(axis.xaxis, axis.yaxis)
    labels = [
        f"−{name}" if g < 0 else name for name, g in zip(exploration.plane, centre, strict=True)
    ]
    axis.set(xlabel=labels[0], ylabel=labels[1])
    regions = [
        Patch(color=_STABLE, label="stable on the model"),
        Patch(color=_ROBUST, label=f"Ms within {limit:g} on the model"),
    ]
    handles = [*axis.get_legend_handles_labels()[0], *regions]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
