"""A record with the model over it, in time and in frequency."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from tuner.report.drawing import BAD, DATA, HALF, MUTED, OURS
from tuner.report.ticks import label_plainly, label_time
from tuner.results.model import Model, Preview


def record_figure(record: Preview) -> Figure:
    figure = Figure(figsize=HALF)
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
    top.set(ylim=(low, high), ylabel=record.output_label[:32])
    figure.legend(loc="outside lower center", ncols=2)

    middle.axhline(0, color=MUTED)
    middle.plot(record.time, np.subtract(record.output, record.model), color=DATA, linewidth=0.8)
    middle.set_ylabel("residual")
    bottom.step(record.time, record.input, where="post", color=DATA)
    bottom.set_ylabel(record.input_label[:14])
    label_time(bottom.xaxis)
    figure.align_ylabels()
    return figure


def spectra_figure(model: Model) -> Figure:
    logged, figure = model.frequency_response, Figure(figsize=HALF)
    assert logged
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1])
    hertz = np.geomspace(logged.frequency[0], logged.frequency[-1], 300)
    phases = []
    for stored in (model.plant, *model.rivals):
        response = np.array([*map(stored.linear().response, 2 * np.pi * hertz)])
        phases.append(np.degrees(np.unwrap(np.angle(response))))
        own = stored is model.plant
        look = {"color": OURS if own else MUTED, "zorder": 1 + own}
        top.loglog(hertz, np.abs(response), label="model" if own else None, **look)
        middle.plot(hertz, _nearest_turn(phases[-1], phases[0][0], phases[-1][0]), **look)
    near, sure = np.interp(logged.frequency, hertz, phases[0]), np.array(logged.coherence)
    dots = {"color": DATA, "s": 10, "alpha": 0.1 + 0.9 * sure**2, "zorder": 3}
    top.set(ylim=top.get_ylim(), ylabel="gain")
    top.scatter(logged.frequency, logged.gain, **dots)
    top.plot([], [], "o", color=DATA, markersize=3, label="from the log")
    middle.scatter(logged.frequency, _nearest_turn(logged.phase, near, logged.phase), **dots)
    middle.set(ylim=(max(phases[0].min(), phases[0][0] - 400) - 20, phases[0].max() + 20))
    middle.set_ylabel("phase (°)")
    bottom.plot(logged.frequency, sure, color=DATA)
    bottom.set(ylim=(0, 1.05), xlabel="frequency (Hz)", ylabel="coherence")
    if model.uncertainty:
        top.axvline(model.uncertainty.frequency, color=BAD, linestyle=":", label="likely crossover")
    label_plainly(bottom.xaxis, top.yaxis)
    figure.legend(loc="outside lower center", ncols=3)
    figure.align_ylabels()
    return figure


def _nearest_turn(phases: ArrayLike, goal: ArrayLike, now: ArrayLike) -> np.ndarray:
    return phases + 360 * np.round(np.subtract(goal, now) / 360)
