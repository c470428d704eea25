"""Plants that a log leaves open for reasons that no statistics of its errors show."""

from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from tuner.fitting.families.linear.causes import GAP_ROWS
from tuner.fitting.families.linear.family import LinearFamily, linear
from tuner.fitting.families.linear.levels import gains_by_level
from tuner.fitting.feedback import Feedback
from tuner.fitting.fitted import Fit
from tuner.fitting.limits import RIVAL_RMSE
from tuner.fitting.noise import jitter
from tuner.fitting.quick import quick_fit

_MASKED = 1.45
"""The gain, had a signal that switched with the input taken three tenths off the response."""


def possibilities(fit: Fit, loop: Feedback | None) -> dict[str, LinearPlant]:
    plant, name, found = fit.plant, fit.family.name, {}
    if loop and loop.unexplained > 1e-4:
        found[f"{name}, driven between the rows"] = _between_rows(fit, loop)
    if not isinstance(fit.family, LinearFamily):
        return found
    if levels := gains_by_level(fit):
        most = max(gain for gain, _, _ in levels)
        found[f"{name}, where its gain is most"] = replace(plant, c=most * plant.c)
        if not fit.family.predicts and (straight := _without_curvature(fit, levels)):
            found[f"{straight.family.name}, refitted where its gain is most"] = straight.plant
    if late := _unseen_delay(fit):
        found[f"{name}, stepped in a lost row"] = replace(plant, delay=plant.delay + late)
    for signal, (share, since) in masking_signals(fit).items():
        # Taking from the late response, it also makes the early one seem to come sooner.
        masked = replace(plant, c=_MASKED * (1 + share) * plant.c, delay=plant.delay + since / 5)
        found[f"{name}, masked by {signal}"] = masked
    return found


def _without_curvature(fit: Fit, levels: list[tuple[float, float, float]]) -> Fit | None:
    """A fit to the input as the bands' gains bend it, if that is clearly better.

    A changing gain leaves errors so large that they hide a second lag, or ringing.
    """
    gains, lows, highs = np.transpose(levels)
    knots = np.append(lows, highs[-1])
    effects = np.append(0, np.cumsum(gains / gains.max() * (highs - lows)))
    bent = []
    for record in fit.records:
        before = record.input_before
        before = None if before is None else float(np.interp(before, knots, effects))
        bent.append(
            replace(record, input=np.interp(record.input, knots, effects), input_before=before)
        )
    if not all(len(record.moves) for record in bent):  # One lies in a band with no gain.
        return None
    found = quick_fit(bent, predicts=False)
    is_alike = found.plant.direction == fit.plant.direction
    return found if is_alike and RIVAL_RMSE * found.error < fit.error else None


def masking_signals(fit: Fit) -> dict[str, tuple[float, float]]:
    """Other signals that switch only early in a response, and so may be part of it.

    Each comes with the response that the fit has laid on it, as a share of the input's, and with
    its time after the step. One that is seen to oppose the input has shown its own effect.
    """
    record, plant, paths = fit.records[0], fit.plant, linear(fit).paths(fit.values)
    reach = plant.delay + 0.6 * np.sum(1 / np.abs(plant.poles[plant.poles != 0]))
    found = {}
    for index, other in enumerate(record.others):
        switches = np.flatnonzero(np.diff(other.values)) + 1
        if not 0 < len(switches) == len(record.steps) == len(record.moves) < 5:
            continue
        since = record.time[switches] - record.time[record.steps]
        ratio = (other.values[switches[0]] - other.values[0]) / (
            record.input[record.steps[0]] - record.resting_input
        )
        share = paths[index].gain * ratio / plant.gain if index in paths else 0.0
        if share >= 0 and ((since > 0) & (since < reach)).all():
            found[other.name] = float(share), float(since.max())
    return found


def _between_rows(fit: Fit, loop: Feedback) -> LinearPlant:
    """A controller that outruns its log holds no output for a row, and its noise averages out."""
    plant, record = fit.plant, fit.records[0]
    noise = min(jitter(record.input) ** 2 / record.input.var(), loop.unexplained, 1 / 3)
    return replace(plant, c=plant.c / (1 - noise), delay=plant.delay + record.logged_step / 2)


def _unseen_delay(fit: Fit) -> float:
    """How much earlier every step may have come, in rows that were lost just before it."""
    lost = [np.diff(r.time, prepend=r.time[0])[r.steps] / r.step for r in fit.records]
    rows = np.concatenate(lost).min(initial=np.inf)
    return float((rows - 1) * fit.step) if 1.7 < rows <= GAP_ROWS else 0.0
