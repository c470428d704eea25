"""A motor with friction in place of a linear model, where it follows the log clearly better."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from plants.record import Record
from tuner.logs.shorter import condensed
from tuner.measuring.noise import sensor_step
from tuner.models.crossover import band
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.friction.search import (
    CLEARLY,
    completed,
    family_of,
    with_friction,
    without_drift,
)
from tuner.models.families.linear import description
from tuner.models.families.linear.family import LinearFamily
from tuner.models.families.mechanism.search import SLOWEST_MOTOR
from tuner.models.family import Fit
from tuner.models.noise import is_white
from tuner.models.selection import best_of, is_patterned, leading
from tuner.notices import Notice, note

_MOST_ROWS = 5000
"""The search runs on this many of a record's rows."""

_CLOSE_FIT, _PATTERN = 95.0, 3.0
"""A speed must be followed to this percentage, or to within this many times its noise."""

_PLAY_LAG = 0.12
"""In radians: the lag of backlash's describing function, for a swing of ten times the play."""

_STANDSTILL = 0.02
"""A speed within this share of its span from 0 has stopped. Only there does friction show."""


def by_friction(estimate: Estimate) -> Estimate | None:
    if not _may_rub(estimate):
        return None
    records, leader = [condensed(record, _MOST_ROWS) for record in estimate.clean], estimate.chosen
    stops = any(np.nanmin(np.abs(r.output)) < _STANDSTILL * r.output_span for r in records)
    longest, at_rest = max(r.duration for r in estimate.clean), estimate.request.start == "rest"
    for reads_position in (True, False) if stops and not leader.plant.integrators else (True,):
        fit = with_friction(records, reads_position, leader.plant.direction, at_rest, longest)
        if fit and _beats(fit, estimate.simulations) and (found := completed(fit)):
            final = without_drift(estimate.on_every_row(found))
            if _explains(final, leader):
                return replace(
                    estimate,
                    predictors=[],
                    baseline=leading(estimate.simulations),
                    chosen=final if found.records == final.records else found,
                    final=final,
                    describe=_describe,
                )
    return None


CHALLENGER = by_friction


def _may_rub(estimate: Estimate) -> bool:
    leader = estimate.chosen
    return (
        estimate.request.model == "auto"
        and isinstance(leader.family, LinearFamily)
        and not estimate.faults
        and all(record.is_one_pair and not record.input_assumed for record in estimate.records)
        and leader.step < SLOWEST_MOTOR / 10
        and not is_white(best_of(estimate.simulations))
    )


def _beats(fit: Fit, linear: list[Fit]) -> bool:
    """Return whether a friction fit clearly beats the best linear one.

    They are compared under the friction fit's own weighting, on the linear models' rows.
    """
    best = best_of(linear)
    own = fit if fit.records == best.records else fit.on(best.records)
    return CLEARLY * own.error < np.sqrt(np.mean(own.weighted(best.residuals) ** 2))


def _explains(fit: Fit, leader: Fit) -> bool:
    """Return whether a friction fit follows the whole log well enough to replace the leader.

    A load that changes makes a position's simulation drift, and then a predictor serves better. A
    position that a spring or gravity holds back can pass for a speed, but not closely. Backlash
    can make a position look slightly unstable, but what really is unstable soon parts from a
    simulation without feedback.
    """
    if leader.plant.growth:
        return family_of(fit).reads_position and fit.fit_percent > _CLOSE_FIT
    if family_of(fit).reads_position:
        return fit.rmse < leader.rmse
    return fit.fit_percent > _CLOSE_FIT or not is_patterned(fit, _PATTERN)


def _describe(estimate: Estimate) -> Description:
    fit, usual = estimate.final, description.describe(estimate)
    family, found = family_of(fit), fit.parameters
    # Whether a loop hunts depends on the sensor's steps, within which its integral stands still.
    sensor = {"reads_load": float(family.reads_load), "quantisation": sensor_step(fit.records[0])}
    return replace(
        usual,
        rest=(_holding_input(found), float(fit.curves[0][0]) if family.reads_position else 0.0),
        fixed={name: value for name, value in sensor.items() if value},
        unseen=usual.unseen | dict(_small_motions(fit)),
        notices=[*usual.notices, *_notes(fit, estimate.records[0])],
    )


def _holding_input(found: dict[str, float]) -> float:
    """Return the input that holds the motor against its steady load: 0 if friction holds that."""
    load = found.get("load", 0.0)
    if abs(load) <= found["friction"]:
        return 0.0
    return load + float(np.sign(load)) * found.get("dead_band", 0.0)


def _small_motions(fit: Fit) -> Iterator[tuple[str, LinearPlant]]:
    """Yield the linear plant that the loop meets within the gears' backlash, near rest."""
    family, found = family_of(fit), fit.parameters
    if family.reads_load:
        lag = _PLAY_LAG / band(fit.plant, fit.step)[0]
        yield f"{family.name}, with its backlash as dead time", fit.plant.later(lag)
    elif "load_share" in found:
        alone = fit.values.copy()
        alone[family.names.index("time_constant")] *= 1 - found["load_share"]
        yield f"{family.name}, within its play", fit.at(alone).plant


def _notes(fit: Fit, record: Record) -> Iterator[Notice]:
    (drive, output), found = record.labels, fit.parameters
    friction, dead = found["friction"], found.get("dead_band", 0.0)
    text = f"Friction takes {friction:.3g} of {drive}"
    if dead:
        text += f", beyond a dead band of {dead:.3g}, so it sticks below {friction + dead:.3g}."
    else:
        text += ", and below that it sticks."
    if "creep" in found:
        text += f" There it still creeps, at {100 * found['creep']:.2g}% of its free speed."
    text += " The gain is that in motion, and one loop is tuned with the friction."
    yield note("friction", text, friction=friction)
    if "play" in found:
        side = "load" if family_of(fit).reads_load else "motor"
        text = (
            f"The gears have a play (backlash) of {found['play']:.2g} in {output}, which is "
            f"read on the {side}'s side. One loop is tuned with the play."
        )
        if family_of(fit).reads_load:
            text += " With an integral, the loop may hunt by about that much, whatever its gains."
        yield note("play", text, play=found["play"])
