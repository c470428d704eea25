"""The tuned loop in time and in frequency, and the search that found it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from plants.sampling import sample
from tuner.loop.margins import open_loop
from tuner.loop.settling import settle
from tuner.loop.simulation import Loop
from tuner.report.drawing import BAD, DATA, MUTED, OURS, RULE_COLOURS, few
from tuner.results.design import Design
from tuner.tuning.problem import Problem


def response_figure(design: Design, problem: Problem, rules: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(9.4, 5.0))
    axes = figure.subplots(2, 2, sharex="col", height_ratios=[3, 2])
    gains, asked = np.array(design.controller.gains), design.requirements
    rivals = [sample(rival.linear(), problem.period) for rival in design.rivals]
    titles = {
        "setpoint": f"Setpoint step of {asked.step:.3g}",
        "load": "Load of 1 at the plant's input",
    }
    for (top, bottom), (name, title) in zip(axes.T, titles.items(), strict=True):
        loop, scenario = problem.trials[name]
        ours = settle(loop, gains, scenario)
        quiet = ours.steps_to_within(0.02 * np.abs(ours.error).max()) if ours.bounded else 0
        steps = 3 * quiet // 2 + 10 if quiet else round(design.search.horizon / problem.period)
        shown, base = few(steps), asked.operating_input - scenario.operating_input
        curves = [(loop, gains, {"color": OURS, "linewidth": 2, "zorder": 3, "label": "tuned"})]
        for rival in rivals:
            curves.append(
                (
                    Loop.linear(loop.law, rival),
                    gains,
                    {"color": MUTED, "label": "on other plausible models"},
                )
            )
        for (rule, theirs), colour in zip(rules.items(), RULE_COLOURS, strict=False):
            curves.append((loop, theirs, {"color": colour, "linewidth": 0.9, "label": rule}))
        for index, (each, candidate, look) in enumerate(curves):
            trace = each.trace(candidate, scenario, steps)
            series = np.nan_to_num([trace.measured[shown], base + trace.output[shown]]).clip(
                -1e30, 1e30
            )
            top.plot(shown * problem.period, series[0], **look)
            bottom.step(shown * problem.period, series[1], where="post", **look)
            if index == 0:
                own = [np.array(axis.get_ylim()) for axis in (top, bottom)]
        for axis, (low, high) in zip((top, bottom), own, strict=True):
            # A rule that swings wildly may leave the frame.
            axis.set_ylim(np.clip(axis.get_ylim(), 2 * low - high, 2 * high - low))
        top.axhline(scenario.setpoint, color=DATA, linewidth=0.8, linestyle="--")
        for limit in asked.limits if asked.limits and name == "setpoint" else ():
            bottom.axhline(limit, color=BAD, linewidth=0.8, linestyle=":", label="output limit")
        top.set(title=title, ylabel="change in measurement")
        bottom.set(xlabel="time (s)", ylabel="controller output")
    handles, labels = axes[1, 0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    figure.legend(unique.values(), unique.keys(), loc="outside lower center", ncols=6)
    return figure


def nyquist_figure(design: Design, problem: Problem) -> Figure:
    figure = Figure(figsize=(4.7, 4.3))
    axis = figure.subplots()
    gains = np.array(design.controller.gains)
    for index, (model, check) in enumerate(zip(problem.models, problem.fine, strict=True)):
        response = open_loop(problem.law, gains, sample(model, problem.period))
        values = response(check.frequencies[: check.followed])
        values[~(np.abs(values) < 20)] = np.nan
        look = {"color": MUTED} if index else {"color": OURS, "linewidth": 2, "zorder": 3}
        axis.plot(values.real, values.imag, **look)
    limit = design.requirements.ms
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
