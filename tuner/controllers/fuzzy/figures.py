"""A fuzzy controller in pictures and tables, in the plant's own units."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from firmware_bridge.fuzzy.rule_base import SET_NAMES, Level, RuleBase
from tuner.report.drawing import BAD, DATA, OURS, RULE_COLOURS, embedded, style
from tuner.report.ticks import label_plainly
from tuner.results.design import Design
from tuner.results.fuzzy import Equivalent
from tuner.results.metrics import number

_TITLES = {
    "error": "error",
    "rate": "the error's rate, per second",
    "action": "action: added to the output",
    "trim": "trim: the output's change per second",
}
_CROWDED = 0.1
"""Sets are also shown magnified if the innermost is narrower than this share of the range."""


class RuleTable(NamedTuple):
    """A rule table for the report. Each row is an error set's name and peak, then its outputs."""

    title: str
    columns: list[tuple[str, float]]
    rows: list[tuple[str, float, list[str]]]


def about_fuzzy(design: Design) -> dict[str, Any]:
    """The variables of fuzzy.html and design.html. A schedule is drawn at its middle level."""
    assert design.fuzzy
    rules, equivalents = design.fuzzy.rules, design.fuzzy.equivalents
    level = rules.levels[len(rules.levels) // 2]
    with style():
        return {
            "section": "fuzzy.html",
            "beside": "best PID",
            "comparison": [
                ("Fuzzy", (), design.metrics),
                ("Best PID", design.controller.gains.terms, design.fuzzy.pid_metrics),
            ],
            "nyquist_note": "This is the PID that the rules started from.",
            "rules": rules,
            "drawn_level": level,
            "rule_tables": [_table(rules, level, output) for output in rules.outputs],
            "fuzzy_sets": embedded(_sets_figure(rules, level)),
            "fuzzy_surfaces": embedded(_surface_figure(rules, level, design.controller.period)),
            "fuzzy_gains": equivalents
            and embedded(_equivalents_figure(equivalents, design.requirements.ms)),
        }


def _input_peaks(rules: RuleBase, level: Level, name: str) -> np.ndarray:
    return np.array(getattr(rules, f"{name}_peaks")) / (getattr(level, name) or 1)


def _table(rules: RuleBase, level: Level, output: str) -> RuleTable:
    def cell(value: float) -> str:
        if rules.inference == "mamdani":
            return rules.output_sets(output)[value]
        return number(getattr(level, output) * value)

    errors, rates = (_input_peaks(rules, level, name).tolist() for name in ("error", "rate"))
    cells = [[cell(value) for value in row] for row in getattr(rules, output)]
    names = SET_NAMES[rules.sets]
    return RuleTable(
        _TITLES[output].capitalize(),
        list(zip(names, rates, strict=True)),
        list(zip(names, errors, cells, strict=True)),
    )


def _sets_figure(rules: RuleBase, level: Level) -> Figure:
    """Draw the membership functions.

    The inputs' outermost sets are open-ended; outputs' are not.
    """
    families = {
        name: (SET_NAMES[rules.sets], _input_peaks(rules, level, name))
        for name in ("error", "rate")
    }
    for output in rules.outputs if rules.inference == "mamdani" else ():
        sets = rules.output_sets(output)
        families[output] = tuple(sets.values()), getattr(level, output) * np.array(list(sets))

    figure = Figure(figsize=(9.4, 1.7 * len(families)))
    grid = figure.add_gridspec(len(families), 2)
    for row, (name, (labels, peaks)) in enumerate(families.items()):
        is_input, inner = name in ("error", "rate"), abs(peaks[len(peaks) // 2 + 1])
        corners = np.pad(peaks, 1, "reflect", reflect_type="odd")
        reach = 1.15 * abs(peaks[-1]) if is_input else abs(corners[-1])
        if is_input:
            corners[[0, -1]] = 2 * peaks[[0, -1]]
        views = {_TITLES[name]: reach}
        if inner < _CROWDED * reach:
            views["its centre, magnified"] = inner / _CROWDED / 2
        for column, (title, half_width) in enumerate(views.items()):
            axis = figure.add_subplot(grid[row, column if len(views) > 1 else slice(None)])
            _draw_sets(axis, labels, corners, is_input, half_width)
            axis.set_title(title)
    return figure


def _draw_sets(
    axis: Axes, labels: tuple[str, ...], corners: np.ndarray, open_ended: bool, half_width: float
) -> None:
    centre, last_named = len(labels) // 2, 0.0
    shapes = np.pad(np.eye(len(labels)), ((0, 0), (1, 1)), "edge" if open_ended else "constant")
    for away in range(centre + 1):
        colour, peak = (DATA, OURS, *RULE_COLOURS)[away % 5], abs(corners[centre + away + 1])
        has_room = not away or last_named + 0.11 * half_width < peak < half_width
        last_named = peak if has_room else last_named
        for at in sorted({centre - away, centre + away}):
            outline = corners[at : at + 3], shapes[at, at : at + 3]
            axis.fill_between(*outline, color=colour, alpha=0.08, linewidth=0)
            axis.plot(*outline, color=colour)
            if has_room:
                axis.text(corners[at + 1], 1.05, labels[at], color=colour, ha="center")
    axis.set(xlim=(-half_width, half_width), ylim=(0, 1.25), yticks=[0, 1])


def _surface_figure(rules: RuleBase, level: Level, period: float) -> Figure:
    """Draw the control surfaces as contours over the error and its rate.

    The axes give each pair of neighbouring sets the same room, however close they are.
    """
    law, numbers = rules.law(period, -np.inf, np.inf), np.arange(rules.sets)
    errors, rates = (_input_peaks(rules, level, name) for name in ("error", "rate"))
    fine = np.linspace(0, numbers[-1], 12 * numbers[-1] + 1)
    grid = np.meshgrid(np.interp(fine, numbers, errors), np.interp(fine, numbers, rates))
    action, trim, _ = law.respond(law.coefficients(rules.gains), level.setpoint, *grid)

    figure = Figure(figsize=(9.4, 4.2))
    axes = figure.subplots(1, len(rules.outputs), squeeze=False)[0]
    for axis, output in zip(axes, rules.outputs, strict=True):
        surface = {"action": action, "trim": trim}[output]
        heights = _contour_heights(surface)
        norm = BoundaryNorm(heights, colormaps["RdBu_r"].N, extend="both")
        filled = axis.contourf(
            fine, fine, surface, heights, cmap="RdBu_r", norm=norm, extend="both"
        )
        figure.colorbar(filled, ticks=heights, format=lambda value, _: number(value))
        axis.set_xticks(numbers, map(number, errors), rotation=45)
        axis.set_yticks(numbers, map(number, rates))
        axis.set(title=_TITLES[output], xlabel=_TITLES["error"], ylabel=_TITLES["rate"])
        axis.set_box_aspect(1 if len(axes) > 1 else 0.7)
    return figure


def _contour_heights(surface: np.ndarray) -> np.ndarray:
    """Return round contour levels, chosen so that each band covers a like share of the picture."""
    sizes = np.abs(surface[np.abs(surface) > 1e-9 * np.abs(surface).max()])
    found = np.quantile(sizes, np.linspace(0.04, 0.93, 7)) if len(sizes) else [1.0]
    upper = np.unique([float(f"{height:.2g}") for height in found])
    return np.concatenate([-upper[::-1], upper])


def _equivalents_figure(equivalents: list[Equivalent], limit: float) -> Figure:
    figure = Figure(figsize=(9.4, 3.2))
    axis, setpoints = figure.subplots(), sorted({row.setpoint for row in equivalents})
    for index, setpoint in enumerate(setpoints):
        points = sorted((row.amplitude, row.ms) for row in equivalents if row.setpoint == setpoint)
        axis.semilogx(
            *np.transpose(points),
            marker="o",
            markersize=3,
            color=(OURS, *RULE_COLOURS, DATA)[index % 5],
            label=f"setpoint {setpoint:.4g}" if len(setpoints) > 1 else "the equivalent gains",
        )
    axis.axhline(limit, color=BAD, linestyle="--", label=f"your limit, {limit:g}")
    axis.set(xlabel="amplitude of the error", ylabel="Ms", ylim=(1, 1.08 * axis.get_ylim()[1]))
    label_plainly(axis.xaxis)
    figure.legend(loc="outside upper right", ncols=6)
    return figure
