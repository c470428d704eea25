"""A record with the model over it."""

import numpy as np
from matplotlib.figure import Figure

from tuner.report.drawing import BAD, DATA, MUTED, OURS
from tuner.results.model import Preview


def record_figure(record: Preview) -> Figure:
    figure = Figure(figsize=(9.4, 5.2))
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 1, 1])
    if record.low != record.high:
        top.fill_between(
            record.time, record.low, record.high, color=MUTED, label="plausible models"
        )
    top.plot(record.time, record.output, ".", color=DATA, markersize=2.5, label="measured")
    top.plot(record.time, record.model, color=OURS, label="model")
    # An error code or a stray model must not squash the data flat.
    least, most = min(record.output), max(record.output)
    low, high = np.clip(top.get_ylim(), least - (most - least), most + (most - least))
    if record.left_out:
        values = [low if bad.value is None else bad.value for bad in record.left_out]
        times = [bad.time for bad in record.left_out]
        top.plot(times, np.clip(values, low, high), "x", color=BAD, label="left out", clip_on=False)
    top.set(ylim=(low, high), ylabel=record.output_label[:50])
    figure.legend(loc="outside upper right", ncols=4)

    middle.axhline(0, color=MUTED)
    middle.plot(record.time, np.subtract(record.output, record.model), color=DATA, linewidth=0.8)
    middle.set_ylabel("residual")
    bottom.step(record.time, record.input, where="post", color=DATA)
    bottom.set(xlabel="time (s)", ylabel=record.input_label[:18])
    figure.align_ylabels()
    return figure
