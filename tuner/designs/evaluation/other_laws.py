"""How the design would do under the other control laws that the firmware may be running."""

import math
from collections.abc import Iterator

import numpy as np

from tuner.designs.evaluation.metrics import time_figures, worst
from tuner.designs.evaluation.problem import Problem
from tuner.notices import Notice, note, warning
from tuner.results.metrics import Metrics, number


def about_other_laws(problem: Problem, values: np.ndarray, shown: Metrics) -> Iterator[Notice]:
    """Yield a notice of the worst settling time and overshoot under the firmware's other laws.

    It is a warning if one never settles, or overshoots by over one tolerance more than `shown`.
    """
    if not (problem.other_laws and problem.spec.sized):
        return
    asked, times, overshoots = problem.spec.requirements, {}, {}
    for other in problem.other_laws:
        figures = worst(time_figures(problem.under(other), values))
        times[other.variant] = figures["settling_time"] or math.inf
        percent = figures["overshoot_percent"]
        overshoots[other.variant] = math.inf if percent is None else abs(asked.step) * percent / 100
    slowest, highest = (
        max(times, key=times.__getitem__),
        max(overshoots, key=overshoots.__getitem__),
    )
    time, overshoot = times[slowest], overshoots[highest]
    text = (
        "The firmware may act in more than one way. Ms is the worst of them all, and the other "
        "figures are those of the likeliest. In the others, the move "
    )
    text += f"takes up to {number(time, ' s')}" if math.isfinite(time) else "may never settle"
    text += f", with {slowest}"
    if math.isfinite(overshoot):
        cause = "" if highest == slowest else f", with {highest}"
        text += f". It overshoots by up to {asked.output.amount(overshoot, digits=2)}{cause}"
    expected = abs(asked.step) * (shown.overshoot_percent or 0.0) / 100
    is_worse = overshoot > expected + asked.band(asked.step) or math.isinf(time)
    unknown = asked.settings.keys() - asked.known_settings.keys() - {*asked.firmware.circumstances}
    facts = {"settling_time": time, "overshoot": overshoot}
    yield (warning if is_worse else note)(
        "other-laws",
        f"{text}. {asked.firmware.narrowing}" if unknown else f"{text}.",
        **{name: value for name, value in facts.items() if math.isfinite(value)},
    )
