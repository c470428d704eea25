"""Simulated responses: a column for each kind of trial, and a colour for each controller."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from plants.sampling import sample
from tuner.loop.settling import settle
from tuner.loop.simulation import Loop
from tuner.report.drawing import BAD, DATA, MUTED, OURS, RULE_COLOURS
from tuner.results.design import Design, Response
from tuner.results.requirements import Requirements
from tuner.tuning.judging.evidence import OTHERS, response
from tuner.tuning.judging.problem import Problem


def linear_responses(
    design: Design, problem: Problem, rules: dict[str, np.ndarray]
) -> Iterator[Response]:
    """For a design that stores none: its own, those on its rivals, and those of other gains."""
    gains, period = np.array(design.controller.gains), problem.period
    for goal, (loop, scenario) in problem.trials.items():
        ours = settle(loop, gains, scenario)
        quiet = ours.steps_to_within(0.02 * np.abs(ours.error).max()) if ours.bounded else 0
        steps = 3 * quiet // 2 + 10 if quiet else round(design.search.horizon / period)
        curves = [("tuned", loop, gains)]
        curves += [
            (OTHERS, Loop.linear(loop.law, sample(m, period)), gains) for m in problem.models[1:]
        ]
        curves += [(name, loop, theirs) for name, theirs in rules.items()]
        base = design.requirements.operating_input - scenario.operating_input
        for label, each, row in curves:
            yield response(goal, label, each.trace(row, scenario, steps), period, base)


def response_figure(responses: Sequence[Response], asked: Requirements, absolute: bool) -> Figure:
    """The first label leads, and sets the frames. `absolute` readings are not changes from rest."""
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
            # A rival that swings wildly may leave the frame.
            axis.set_ylim(np.clip(axis.get_ylim(), 2 * low - high, 2 * high - low))
        top.set(title=titles[goal], ylabel="measurement" if absolute else "change in measurement")
        bottom.set(xlabel="time (s)", ylabel="controller output")
    entries = [zip(*axis.get_legend_handles_labels(), strict=True) for axis in axes.flat]
    unique = {label: handle for entry in entries for handle, label in entry}
    figure.legend(unique.values(), unique.keys(), loc="outside lower center", ncols=6)
    return figure
