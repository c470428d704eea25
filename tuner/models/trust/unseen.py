"""Plants that a log leaves open for reasons that no statistics of its errors show."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plants.linear import LinearPlant
from tuner.measuring.noise import jitter
from tuner.models.estimate import Estimate
from tuner.models.families.linear.causes import GAP_ROWS
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.families.linear.levels import gains_by_level
from tuner.models.family import Fit, Plants
from tuner.models.feedback import Feedback
from tuner.models.limits import RIVAL_RMSE
from tuner.models.noise import is_white
from tuner.models.trust.curvature import near_the_last_level, straightened
from tuner.models.trust.hidden_mode import TESTED_PEAK, hidden_mode
from tuner.models.trust.misfit import misfit
from tuner.notices import Notice, note

_MASKED = 1.45
"""The factor on the gain, had a signal that switched with the input taken 30% off the response."""

_MASKED_DELAY = 0.2
"""The dead time that a masking signal may hide, as a share of its own delay after the step."""

_EARLY = 0.6
"""How long after the dead time a switching signal can mask a response, in lags.

Nearly half of the response has come by then, and shows its gain.
"""

_FEW_STEPS = 4
"""A signal that follows more steps than this follows the drive always, and is part of the plant."""

_MOST_NOISE = 1 / 3
"""The most of a drive's variance that is taken for noise, lest a dither pass for it."""

_LOST_ROW = 1.7
"""The interval, in rows, above which a row was lost. It is more than a clock's jitter."""

_EXACT_LAW = 1e-4
"""The most of its drive's noise that a controller running on the logged rows leaves unexplained."""

_LATE_ROWS = 0.85
"""The dead time, in rows, that is added in case the drive was logged late.

A drive may change just after a row, or be printed before it is set, and so show a row late. The
limit on Ms leaves room for the rest of that row.
"""

_DEAD_BAND = 0.5
"""The dead band that one step may hide, as a share of that step.

The slope beyond it is twice the one that the step shows.
"""

_SMALL_MISFIT = 0.1
"""The misfit that needs no rival, as so little extra gain is within every rival's Ms allowance."""

_NEAR_ZERO = 0.03
"""The share of a signal's range that counts as zero, with room for a measured one's noise."""

_ONE_LEVEL = 0.8
"""Drives above this share of the largest lie too close to it to show the slope between them."""

_QUICKER_THAN_HEAT = 2.0
"""The dead time and lags, in seconds, below which an integrator is a moving axis and not heat.

That holds wherever its position starts.
"""


class Unseen(NamedTuple):
    """Plants that a log leaves open though its errors do not show it, with notes on them.

    Only the worst of the `plants` and the plausible ones become rivals. The `assumed` ones are
    added to those, since they have the model's own shape and so cannot stand for another.
    `dead_band` is whether one of them allows for a hidden dead band.
    """

    plants: Plants
    assumed: Plants
    notes: list[Notice]
    dead_band: bool = False


def unseen_in(estimate: Estimate) -> Unseen:
    """Return the plants that allow for a hidden dead band, resonance, mistiming or change of gain.

    A fit to a frequency response gets none: its own family says what lies beyond the sweep.
    """
    fit, loop = estimate.chosen, estimate.feedback
    if not fit.family.in_time:
        return Unseen({}, {}, [])
    plant, name, (drive, _) = fit.plant, fit.family.name, fit.records[0].labels
    assumed, notes = {}, []
    if dead_band := may_hide_dead_band(fit):
        assumed[f"{name}, beyond a dead band"] = _scaled(plant, 1 / (1 - _DEAD_BAND))
        text = (
            "A step from standstill cannot show a dead band, so the gains allow for one of "
            f"{_DEAD_BAND:.0%} of the step. For a quicker loop, log {drive} at a second level too."
        )
        notes.append(note("one-step", text))
    elif not is_white(fit) and misfit(fit) > _SMALL_MISFIT:  # A dead band covers any misfit.
        assumed[f"{name}, with its fit error as extra gain"] = _scaled(plant, 1 + misfit(fit))
    if mode := hidden_mode(fit if fit.family.predicts else estimate.final, loop):
        assumed[f"{name}, with an unseen resonance at {mode.hertz:.2g} Hz"] = mode.on(plant)
        if mode.peak > 2 * TESTED_PEAK:  # A lower one costs too little to ask for another log.
            text = (
                f"{drive} moves too smoothly to show a resonance above {mode.hertz:.2g} Hz, so the "
                "gains allow for one. For a quicker loop, log some sharp steps too."
            )
            notes.append(note("smooth-drive", text, frequency=mode.hertz))
    plants = dict(_mistimed(fit, loop)) | _linear_doubts(fit) | dict(_at_other_levels(estimate))
    return Unseen(plants, assumed, notes, dead_band)


def _at_other_levels(estimate: Estimate) -> Iterator[tuple[str, LinearPlant]]:
    """Yield linear refits that allow for a gain that changes with level.

    Such a gain distorts any model's lags, even one of nonlinear equations.
    """
    straight = straightened(estimate.baseline)
    if straight and straight.error < RIVAL_RMSE * estimate.chosen.error:
        yield f"{straight.family.name}, refitted at its highest local gain", straight.plant
    if near := near_the_last_level(estimate.chosen):
        yield f"{near.family.name}, refitted near the log's final output", near.plant


def _scaled(plant: LinearPlant, factor: float) -> LinearPlant:
    return replace(plant, c=factor * plant.c, d=factor * plant.d)


def _mistimed(fit: Fit, loop: Feedback | None) -> Iterator[tuple[str, LinearPlant]]:
    """Yield plants with more dead time, in case the drive acted before the row that logs it.

    A controller that is seen to run on these very rows rules that out, and so does a family that
    rebuilds the drive between them. A firmware's own file is known to stamp the drive in time.
    """
    name, record = fit.family.name, fit.records[0]
    if fit.family.rebuilds_drive or (loop and loop.unexplained <= _EXACT_LAW):
        return
    if loop:
        yield f"{name}, if its loop ran faster than the log", _between_rows(fit, loop)
    if not record.machine:
        yield (
            f"{name}, if the drive was logged late",
            fit.plant.later(_LATE_ROWS * record.logged_step),
        )


def _linear_doubts(fit: Fit) -> Plants:
    """Return a linear fit's rivals for its highest local gain, lost rows and masking signals."""
    plant, name = fit.plant, fit.family.name
    found: Plants = {}
    if not isinstance(fit.family, LinearFamily):
        return found
    if levels := gains_by_level(fit):
        most = max(gain for gain, _, _ in levels)
        found[f"{name}, at its highest local gain"] = _scaled(plant, most)
    if late := _unseen_delay(fit):
        found[f"{name}, if the drive stepped in a missing row"] = plant.later(late)
    for signal, (share, since) in masking_signals(fit).items():
        # Taking from the late response, it also makes the early one seem to come sooner.
        masked = _scaled(plant, _MASKED * (1 + share)).later(_MASKED_DELAY * since)
        found[f"{name}, if {signal} masked the response"] = masked
    return found


def may_hide_dead_band(fit: Fit) -> bool:
    """Whether the drive goes from zero to one level only, on a machine that stood still.

    A heater starts at the room's temperature, and a process at a working drive. Neither has
    friction to break or a driver's threshold to pass. A firmware's own test is fitted with its
    friction, or drives an inner loop.
    """
    plant, record = fit.plant, fit.records[0]
    sizes = np.abs(np.concatenate([[record.resting_input], *(r.input for r in fit.records)]))
    sizes = sizes / sizes.max()
    between = (sizes > _NEAR_ZERO) & (sizes < _ONE_LEVEL)
    if record.machine or sizes[0] > _NEAR_ZERO or between.mean() > _NEAR_ZERO:
        return False
    if plant.integrators and plant.delay + plant.lateness < _QUICKER_THAN_HEAT:
        return True
    return bool(abs(fit.predicted[0]) < _NEAR_ZERO * record.output_span)


def masking_signals(fit: Fit) -> dict[str, tuple[float, float]]:
    """Other signals that switch only early in a response, and so may be part of it.

    Each comes with the response that the fit has laid on it, as a share of the input's, and with
    its time after the step. One that is seen to oppose the input has shown its own effect.
    """
    record, plant, paths = fit.records[0], fit.plant, linear(fit).paths(fit.values)
    reach = plant.delay + _EARLY * np.sum(1 / np.abs(plant.poles[plant.poles != 0]))
    found = {}
    for index, other in enumerate(record.others):
        switches = np.flatnonzero(np.diff(other.values)) + 1
        if not 0 < len(switches) == len(record.steps) == len(record.moves) <= _FEW_STEPS:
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
    """Return the plant with half a row more delay and more gain, for a loop faster than its log.

    Such a controller holds no output for a whole row, and its noise averages out.
    """
    plant, record = fit.plant, fit.records[0]
    noise = min(jitter(record.input) ** 2 / record.input.var(), loop.unexplained, _MOST_NOISE)
    return _scaled(plant, 1 / (1 - noise)).later(record.logged_step / 2)


def _unseen_delay(fit: Fit) -> float:
    """How much earlier every step may have come, in rows that were lost just before it."""
    lost = [np.diff(r.time, prepend=r.time[0])[r.steps] / r.step for r in fit.records]
    rows = np.concatenate(lost).min(initial=np.inf)
    return float((rows - 1) * fit.step) if _LOST_ROW < rows <= GAP_ROWS else 0.0
