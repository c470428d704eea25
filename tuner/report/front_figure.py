"""The front, and every point's responses. The page shows those of the point that was clicked."""

import io
import itertools

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tuner.designs.base.lookup import running
from tuner.designs.evaluation.evidence import response, until_quiet
from tuner.designs.evaluation.kinds import Kind
from tuner.options.names import OBJECTIVES
from tuner.report.drawing import DATA, MUTED, OURS, RULE_COLOURS
from tuner.report.ticks import label_plainly
from tuner.report.units import Units
from tuner.results.design import Design, Front


def front_svg(design: Design, front: Front) -> str:
    """Draw the Pareto front and its responses as inline SVG.

    The page's script finds "point-N" and "response-N-…" in it by id.
    """
    figure = Figure(figsize=(9.4, 5.2))
    axes = figure.subplot_mosaic([["front", "setpoint"], ["front", "output"], ["noise", "load"]])
    draw = _draw_objectives if front.objectives else _draw_points
    draw(axes["front"], axes["noise"], design, front)
    _draw_responses(axes, design, front)
    svg = io.StringIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return svg.getvalue()[svg.getvalue().index("<svg") :]


def _draw_points(top: Axes, bottom: Axes, design: Design, front: Front) -> None:
    shares = sorted({point.noise_share for point in front.points}, reverse=True)
    for share, colour in zip(shares, itertools.cycle((OURS, *RULE_COLOURS[1:]))):
        curve = {n: p for n, p in enumerate(front.points, 1) if p.noise_share == share}
        ms = [point.ms for point in curve.values()]
        label = "fastest" if share == 1 else f"{share:.0%} of its noise gain"
        for axis, name, values in (
            (top, "point", [point.relative_iae for point in curve.values()]),
            (bottom, "noise", [point.metrics.noise_gain for point in curve.values()]),
        ):
            axis.plot(ms, values, color=colour, linewidth=0.8, label=label)
            for number, x, y in zip(curve, ms, values, strict=True):
                axis.plot(x, y, "o", color=colour, markersize=6, gid=f"{name}-{number}")
    _mark_knee(top, front, "ms", "iae")
    for axis in (top, bottom):
        axis.axvline(design.metrics.ms or 0, color=DATA, linewidth=0.8, linestyle=":", zorder=1)
    bottom.set_yscale("log")
    label_plainly(bottom.yaxis)
    top.set(title="Click a point", ylabel=f"IAE over the design's ({design.requirements.goal})")
    bottom.set(xlabel="Ms", ylabel="noise gain")
    top.legend(loc="upper right")


def _draw_objectives(top: Axes, bottom: Axes, design: Design, front: Front) -> None:
    """Plot a front's first and third objectives against its second.

    If it has only two, noise gain, Ms or IAE is the third.
    """
    first, across, third, *_ = dict.fromkeys([*front.objectives, "noise", "ms", "iae"])
    for axis, mark, name in ((top, "point", first), (bottom, "noise", third)):
        for number, point in enumerate(front.points, 1):
            place = point.score(across), point.score(name)
            axis.plot(*place, "o", color=OURS, markersize=6, gid=f"{mark}-{number}")
        axis.set(ylabel=OBJECTIVES[name][1])
    _mark_knee(top, front, across, first)
    top.set(title="Click a point")
    bottom.set(xlabel=OBJECTIVES[across][1])


def _mark_knee(axis: Axes, front: Front, across: str, up: str) -> None:
    bend = front.points[front.knee - 1]
    arrow = {"arrowstyle": "->", "color": DATA, "shrinkB": 5}
    place = bend.score(across), bend.score(up)
    axis.annotate("knee", place, (-38, -26), textcoords="offset points", arrowprops=arrow)


def _draw_responses(axes: dict[str, Axes], design: Design, front: Front) -> None:
    looks = [{"color": MUTED, "label": "the design"}] + [
        {"color": OURS, "linewidth": 2} for _ in front.points
    ]
    candidates = [running(design), *(running(design.pick(n + 1)) for n in range(len(front.points)))]
    responses = [
        response(problem, scenario._replace(steps=4 * scenario.steps // 3), values, "")
        for scenario in until_quiet(*candidates[0]).values()
        for problem, values in candidates
    ]
    for panel in Units.of(design).panels(responses, unit_load=True):
        axes[panel.goal].set(title=panel.title, ylabel=panel.measured[:24])
        for number, (shown, look) in enumerate(zip(panel.responses, looks, strict=True)):
            drive = {"output": shown.output} if panel.goal == Kind.SETPOINT else {}
            for name, curve in {panel.goal: shown.measured, **drive}.items():
                gid = f"response-{number}-{name}" if number else None
                axes[name].plot(shown.time, curve, gid=gid, **look)
    axes["setpoint"].legend(loc="lower right")
    axes["output"].set(title="The drive in that move", ylabel=panel.drive[:24])
    axes["load"].set(xlabel="time (s)")
