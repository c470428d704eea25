"""Friction first, then each further effect that earns its place: a dead band, creep and play."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from plants.friction import steps_in
from plants.record import Record
from tuner.measuring.noise import sensor_step
from tuner.models.descent import descend
from tuner.models.families.friction.family import FrictionFamily
from tuner.models.families.mechanism.search import FEWEST_MOVING_ROWS, SLOWEST_MOTOR, Motion
from tuner.models.family import Fit
from tuner.models.selection import best_of, improves

_HORIZON_ROWS, _HORIZON_LAGS = 10, 0.2
"""The horizon of a position's errors, in rows and in time constants, of which the longer holds.

That is about as long as a loop takes to act.
"""

_MOST_STEPS_TO_A_ROW, _MOST_STEPS = 8, 2_000_000
"""The most simulation steps in a row and in a record, which bound a simulation's time."""

_ROUGH_STEPS = 8
"""The steps of the first descent, which is short since most logs have no friction to find."""

CLEARLY = 1.5
"""The factor by which friction must lessen the error. Other flaws gain less from it."""

_EARNS = 1.1
"""The factor by which a further effect must lessen an error that still holds a pattern."""

_USUAL_LOAD_SHARE, _USUAL_MESH_SHARE, _USUAL_CREEP = 0.3, 0.05, 0.01
"""Starting values for the load's share, the mesh's share of the motor's friction, and creep."""


def family_of(fit: Fit) -> FrictionFamily:
    assert isinstance(fit.family, FrictionFamily)
    return fit.family


def with_friction(
    records: list[Record], reads_position: bool, direction: float, at_rest: bool, longest: float
) -> Fit | None:
    """Fit a motor with friction alone, roughly, starting from a regression.

    Return None where that shows no such motor. `longest` is the duration of the longest record that
    it will be run on.
    """
    forwards = [replace(record, input=direction * record.input) for record in records]
    motion, row = Motion(forwards, not reads_position), records[0].step
    if len(motion.speed) < FEWEST_MOVING_ROWS:
        return None
    # One that never turns back cannot tell a steady load from friction.
    loaded = motion.speed.min() < 0 < motion.speed.max()
    guess = motion.guess("elevator" if loaded else "simple-motor", 0.0)
    gain, lag, drive = 1 / guess["kv"], guess["ka"] / guess["kv"], motion.top_drive / 10
    if lag > SLOWEST_MOTOR:
        return None
    scales = {"gain": gain, "time_constant": lag, "delay": row, "speed": motion.top_speed}
    scales |= {"friction": drive, "dead_band": drive, "load": drive, "mesh_friction": drive}
    scales |= {"play": motion.top_speed * lag / 30, "load_share": _USUAL_LOAD_SHARE}
    scales |= {"creep": _USUAL_CREEP}
    extras = {"friction": max(guess["ks"], drive / 10)}
    if loaded:
        extras["load"] = direction * guess["kg"]
    step = max(row / min(steps_in(row, lag), _MOST_STEPS_TO_A_ROW), longest / _MOST_STEPS)
    horizon = max(_HORIZON_ROWS * row, _HORIZON_LAGS * lag)
    family = FrictionFamily(reads_position, scales, step, horizon, tuple(extras))
    speeds = [0.0 if reads_position else record.output[record.kept][0] for record in records]
    values = [direction * gain, lag, guess["delay"], *extras.values(), *([] if at_rest else speeds)]
    rough = Fit(family, records, np.array(values))
    sizes, (low, high) = family.sizes(rough), family.bounds(len(values))

    def errors(points: np.ndarray) -> np.ndarray:
        return np.array([rough.at(sizes * point).errors for point in points]) / rough.spread

    box = low / sizes, high / sizes
    return rough.at(sizes * descend(errors, rough.values / sizes, *box, _ROUGH_STEPS, 1e-2)[1])


def completed(rubbing: Fit) -> Fit | None:
    """Polish a friction fit, and add the dead band, creep and backlash that earn their place.

    Return None where nothing shows that it is friction: a steady load, or a dead band, does as
    well.
    """
    size = rubbing.parameters["friction"]
    if _changed(rubbing, {"friction": None}).error < CLEARLY * rubbing.error:
        return None
    banded = _changed(rubbing, {"friction": None, "dead_band": size})
    best = _changed(rubbing, {"friction": size / 2, "dead_band": size / 2})
    if all(record.setpoint is not None for record in best.records):
        delay = best.parameters["delay"] + best.step / 2
        best = _preferred(_changed(best, {"delay": delay}, outruns_log=True), best, by=1.02)
    if family_of(best).reads_position:
        best = _changed(best, {"creep": _USUAL_CREEP})
        if loose := _with_play(best):
            best = _preferred(loose, best)
        best = _preferred(best, _changed(best, {"creep": None}))
    if not improves(best, banded, _EARNS):
        return None
    total = best.parameters["friction"] + best.parameters["dead_band"]
    return _preferred(best, _changed(best, {"friction": total, "dead_band": None}))


def without_drift(fit: Fit) -> Fit:
    """Return the fit with only its steady load refitted, to follow the whole log without drift."""
    family = family_of(fit)
    if "load" not in family.names:
        return fit
    change = family.scales["load"] * np.eye(len(fit.values))[family.names.index("load")]

    def residuals(points: np.ndarray) -> np.ndarray:
        return np.array([fit.at(fit.values + x * change).residuals for x in points]) / fit.spread

    free = np.array([np.inf])
    return fit.at(fit.values + change * descend(residuals, np.zeros(1), -free, free, 5, 1e-3)[1])


def _preferred(richer: Fit, simpler: Fit, by: float = _EARNS) -> Fit:
    return richer if improves(richer, simpler, by) else simpler


def _with_play(tight: Fit) -> Fit | None:
    """Return the best fit with backlash, read on a load that stays put or coasts, or on the motor.

    Friction in the gears can imitate a smaller play and a heavier load, so it must clearly help.
    """
    play = {"play": family_of(tight).scales["play"]}
    coasting = play | {"load_share": _USUAL_LOAD_SHARE}
    rubbing = coasting | {"mesh_friction": _USUAL_MESH_SHARE * tight.parameters["friction"]}
    least = max(map(sensor_step, tight.records))

    def fitted(*forms: tuple[Mapping[str, float], bool]) -> list[Fit]:
        return [_changed(tight, changes, reads_load=side) for changes, side in forms]

    def with_seen_play(fits: list[Fit]) -> list[Fit]:
        return [fit for fit in fits if fit.parameters["play"] > least]

    tried = fitted((play, True), (coasting, True), (coasting, False))
    simpler, to_beat = with_seen_play(tried), best_of([tight, *tried]).error / _EARNS
    richer = with_seen_play(fitted((rubbing, True), (rubbing, False)))
    richer = [fit for fit in richer if fit.error < to_beat]
    return best_of(richer or simpler) if richer or simpler else None


def _changed(fit: Fit, changes: Mapping[str, float | None], **form: bool) -> Fit:
    """Refit from the fit's values with these changes. A parameter set to None is dropped."""
    family = family_of(fit)
    values = {name: v for name, v in {**fit.parameters, **changes}.items() if v is not None}
    changed = replace(family, extras=tuple(values)[3:], **form)  # type: ignore[arg-type]
    return changed.polish(fit.records, np.append([*values.values()], fit.values[family.shared :]))
