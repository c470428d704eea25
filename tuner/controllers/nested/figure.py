"""A cascade's signals in one move, for the report."""

import numpy as np
from matplotlib.figure import Figure

from tuner.controllers.nested.problem import CascadeProblem, names_of
from tuner.designs.evaluation.evidence import ROWS, few
from tuner.report.drawing import BAD, HALF, OURS
from tuner.report.ticks import label_time
from tuner.results.signal import SignalLabel


def move_figure(problem: CascadeProblem, signals: np.ndarray) -> Figure:
    """Draw each loop's signal in one move, with the bounds of its setpoint."""
    labels = [*map(SignalLabel.of, names_of(problem.spec))]
    distance = np.abs(signals[0] - signals[0, -1])
    shown = signals[:, : 2 + 3 * np.flatnonzero(distance >= 0.01 * distance.max())[-1] // 2]
    rows = np.union1d(few(shown.shape[1], ROWS), [shown.argmin(axis=1), shown.argmax(axis=1)])
    figure = Figure(figsize=HALF)
    axes = figure.subplots(len(signals), sharex=True)
    for axis, label, signal in zip(axes, labels, shown, strict=True):
        axis.plot(problem.spec.period * rows, signal[rows], color=OURS)
        axis.set_ylabel(label.label[:20])
    for axis, bounds in zip(axes[1:], problem.layout.bounds, strict=True):
        for end in bounds[:2] if bounds.binds else ():
            axis.axhline(end, color=BAD, linewidth=0.8, linestyle=":")
    axes[0].set_title(f"A move by {labels[0].amount(signals[0, -1], digits=2)}")
    label_time(axes[-1].xaxis)
    figure.align_ylabels()
    return figure
