"""What a cascade's inner signals do in a move, and what the user should know of that."""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.messages import option
from tuner.controllers.nested.braking import Capability, longest_move
from tuner.controllers.nested.problem import CascadeProblem, names_of
from tuner.designs.evaluation.kinds import Kind
from tuner.notices import Notice, note, warning
from tuner.results.signal import SignalLabel

BEYOND_BOUND = 0.15
"""The share of its room by which a signal may pass its setpoint's bound without a warning."""

LONGER = 2.0
"""A drive's long move is shown beside the tuned one if it is at least this many times as long."""


def moves(problem: CascadeProblem, values: np.ndarray) -> list[np.ndarray]:
    """Return every loop's signal in the tuned move, and in a long one of a position."""
    tuned = next(each for each in problem.spec.scenarios if each.kind is Kind.SETPOINT)
    step = tuned.size
    if not problem.layout.has_position:
        return [problem.signals(values, step, problem.horizon, tuned.origin)]
    capability = Capability.of(problem, values[0])
    longest = longest_move(problem, capability)
    sizes = [step, longest] if longest > LONGER * abs(step) else [step]
    return [
        problem.signals(values, s, capability.steps(abs(s), problem.spec.period)) for s in sizes
    ]


def about_inner_signals(problem: CascadeProblem, values: np.ndarray) -> Iterator[Notice]:
    """Yield what was assumed of the inner signals, and where one goes well beyond its bounds."""
    layout = problem.layout
    outer, *labels = map(SignalLabel.of, names_of(problem.spec))
    is_choice = problem.spec.requirements.target == "native" and "i" not in layout.terms[0]
    if layout.has_position and is_choice:
        yield note(
            "position-loop",
            f"{outer.name} is the integral of {labels[0].name}, so its loop needs no integral of "
            f"its own. If anything else moves it, give that loop the type pi with "
            f"{option('loop')}.",
        )
    if not layout.ends():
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
