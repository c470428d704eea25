"""What a cascade's inner signals do in a move: as notices, and as a figure for the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from firmware_bridge.messages import option
from tuner.controllers.nested.braking import Motion, longest_move
from tuner.controllers.nested.problem import CascadeProblem, names_of
from tuner.notices import Notice, note, warning
from tuner.results.signal import SignalLabel

BEYOND_BOUND = 0.15
"""The share of its room by which a signal may pass its setpoint's bound without a warning."""

LONGER = 2.0
"""A drive's long move is shown beside the tuned one if it is at least this many times as long."""


def moves(problem: CascadeProblem, values: np.ndarray) -> list[np.ndarray]:
    """Return every loop's signal in the tuned move, and in a long one of a position."""
    step = problem.spec.requirements.step
    if not problem.layout.has_position:
        return [problem.signals(values, step, problem.horizon)]
    motion = Motion.of(problem, values[0])
    longest = longest_move(problem, motion)
    sizes = [step, longest] if longest > LONGER * abs(step) else [step]
    return [problem.signals(values, s, motion.steps(abs(s), problem.spec.period)) for s in sizes]


def about_inner_signals(problem: CascadeProblem, values: np.ndarray) -> Iterator[Notice]:
    """Yield what was assumed of the inner signals, and where one goes well beyond its bounds."""
    layout = problem.layout
    outer, *labels = map(SignalLabel.of, names_of(problem.spec))
    if layout.has_position and "i" not in layout.terms[0]:
        yield note(
            "position-loop",
            f"{outer.name} is the integral of {labels[0].name}, so its loop needs no integral of "
            f"its own. If anything else moves it, give that loop the type pi with "
            f"{option('loop')}.",
        )
    if not problem.layout.ends():
        return
    signals = np.hstack(moves(problem, values))[1:]
    for label, bounds, signal in zip(labels, layout.bounds, signals, strict=True):
        if bounds.logged:
            yield note(
                "signal-limits-assumed",
                f"The setpoint of {label.name} is kept within ±{label.amount(bounds.high)}, the "
                f"most that the log shows. If the machine can take more, give its "
                f"{option('signal_limits')} for quicker moves.",
                bound=bounds.high,
            )
        beyond = np.maximum(signal - bounds.high, bounds.low - signal)
        if beyond.max() > BEYOND_BOUND * (bounds.high - bounds.low) / 2:
            peak = float(signal[beyond.argmax()])
            yield warning(
                "beyond-signal-limits",
                f"{label.name} reaches {label.amount(peak)} in a move, though its setpoint keeps "
                f"within {bounds.low:g} to {bounds.high:g}. If that is too much, narrow its "
                f"{option('signal_limits')}.",
                peak=peak,
            )


def move_figure(problem: CascadeProblem, signals: np.ndarray) -> Any:
    """Draw each loop's signal in one move, with the bounds of its setpoint."""
    from matplotlib.figure import Figure

    from tuner.designs.evaluation.evidence import ROWS, few
    from tuner.report.drawing import BAD, HALF, OURS
    from tuner.report.ticks import label_time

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
