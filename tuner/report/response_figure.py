"""Simulated responses: a column for each kind of scenario, and a colour for each controller."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tuner.analysis.evidence import OTHERS
from tuner.report.drawing import BAD, DATA, MUTED, OURS, RULE_COLOURS
from tuner.results.design import Response
from tuner.results.requirements import Requirements


def response_figure(responses: Sequence[Response], asked: Requirements) -> Figure:
    """The first label leads, and sets the frames."""
    absolute = any(each.measured[0] for each in responses)  # A linear plant's start from 0.
    titles = {
        "setpoint": "Setpoint steps" if absolute else f"Setpoint step of {asked.step:.3g}",
        "load": f"Load{'s' * absolute} of {asked.load or 1:.3g} at the plant's input",
        "profile": "Your profile",
    }
    goals = [goal for goal in titles if any(r.goal == goal for r in responses)]
    figure = Figure(figsize=(9.4, 5.0))
    axes = figure.subplots(2, len(goals), sharex="col", height_ratios=[3, 2], squeeze=False)
    leader, *others = dict.fromkeys(r.label for r in responses if r.label != OTHERS)
    looks: dict[str, dict[str, Any]] = {
        leader: {"color": OURS, "linewidth": 1.8, "zorder": 3},
        OTHERS: {"color": MUTED},
        **{k: {"color": c, "linewidth": 0.9} for k, c in zip(others, RULE_COLOURS, strict=False)},
    }
    for (top, bottom), goal in zip(axes.T, goals, strict=True):
        frames = []
        for leading in (True, False):
            for r in (r for r in responses if r.goal == goal and (r.label == leader) == leading):
                top.plot(r.time, r.measured, label=r.label, **looks[r.label])
                bottom.step(r.time, r.output, where="post", **looks[r.label])
                if leading:
                    top.plot(r.time, r.setpoint, color=DATA, linewidth=0.8, linestyle="--")
            frames.append([axis.get_ylim() for axis in (top, bottom)])
        for limit in asked.limits if asked.limits and (goal != "load" or asked.load) else ():
            bottom.axhline(limit, color=BAD, linewidth=0.8, linestyle=":", label="output limit")
        for axis, (low, high) in zip((top, bottom), frames[0], strict=True):
            # One that swings wildly may leave the frame.
            axis.set_ylim(np.clip(axis.get_ylim(), 2 * low - high, 2 * high - low))
        top.set(title=titles[goal], ylabel="measurement" if absolute else "change in measurement")
        bottom.set(xlabel="time (s)", ylabel="controller output")
    entries = [zip(*axis.get_legend_handles_labels(), strict=True) for axis in axes.flat]
    unique = {label: handle for entry in entries for handle, label in entry}
    figure.legend(unique.values(), unique.keys(), loc="outside lower center", ncols=6)
    return figure
