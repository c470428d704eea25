"""Simulated responses of one kind: a colour and a dash for each controller."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tuner.designs.evaluation.evidence import OTHERS
from tuner.report.drawing import BAD, DATA, HALF, MUTED, OURS, RULE_COLOURS
from tuner.report.ticks import label_time
from tuner.report.units import Panel

_DASHES = (5, 2), (6, 2, 1, 2), (2, 1.5)


def response_figure(panel: Panel, limits: tuple[float, float] | None) -> Figure:
    """Draw a panel's measurements above its drives.

    The first label's responses are drawn boldest, and set the axes' ranges.
    """
    figure = Figure(figsize=HALF)
    top, bottom = axes = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    leader, *others = dict.fromkeys(r.label for r in panel.responses if r.label != OTHERS)
    looks: dict[str, dict[str, Any]] = {
        leader: {"color": OURS, "linewidth": 1.8, "zorder": 3},
        OTHERS: {"color": MUTED, "linewidth": 0.9},
    }
    for label, colour, dashes in zip(others, cycle(RULE_COLOURS), cycle(_DASHES)):
        looks[label] = {"color": colour, "dashes": dashes}
    frames = []
    for leading in (True, False):
        for r in (r for r in panel.responses if (r.label == leader) == leading):
            top.plot(r.time, r.measured, label=r.label, **looks[r.label])
            bottom.step(r.time, r.output, where="post", **looks[r.label])
            if leading:
                top.plot(r.time, r.setpoint, color=DATA, linewidth=0.7, label="setpoint")
        frames.append([axis.get_ylim() for axis in axes])
    for axis, (low, high), seen in zip(axes, *frames, strict=True):
        # One that swings wildly may leave the frame.
        axis.set_ylim(np.clip(seen, 3 * low - 2 * high, 3 * high - 2 * low))
    for limit in limits or ():
        if bottom.get_ylim()[0] <= limit <= bottom.get_ylim()[1]:
            bottom.axhline(limit, color=BAD, linewidth=0.8, linestyle=":", label="limit")
    top.set(title=panel.title[:56], ylabel=panel.measured[:32])
    bottom.set_ylabel(panel.drive[:20])
    label_time(bottom.xaxis)
    figure.align_ylabels()
    entries = [zip(*axis.get_legend_handles_labels(), strict=True) for axis in axes]
    unique = {label: handle for entry in entries for handle, label in entry}
    columns = 2 if max(map(len, unique)) > 16 else 4
    figure.legend(unique.values(), unique.keys(), loc="outside lower center", ncols=columns)
    return figure
