"""Plants that a log leaves open for reasons that no statistics of its errors show."""

from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from tuner.fitting.feedback import Feedback
from tuner.fitting.fitted import Fit
from tuner.fitting.linear.causes import GAP_ROWS
from tuner.fitting.linear.family import LinearFamily, linear
from tuner.fitting.linear.levels import gains_by_level
from tuner.fitting.noise import jitter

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
    if late := _unseen_delay(fit):
        found[f"{name}, stepped in a lost row"] = replace(plant, delay=plant.delay + late)
    for signal in masking_signals(fit):
        found[f"{name}, masked by {signal}"] = replace(plant, c=_MASKED * plant.c)
    return found


def masking_signals(fit: Fit) -> list[str]:
    """Other logged signals that switch only just as a response begins, and so may be part of it."""
    record, plant, taken = fit.records[0], fit.plant, linear(fit).paths(fit.values)
    reach = plant.delay + 0.15 / np.abs(plant.poles[plant.poles != 0]).min(initial=np.inf)
    names = []
    for index, other in enumerate(record.others):
        switches = record.time[1:][np.diff(other.values) != 0]
        if index not in taken and len(switches) == len(record.steps) == len(record.moves) < 5:
            since = switches - record.time[record.steps]
            names += [other.name] * bool(((since > 0) & (since < reach)).all())
    return names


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
