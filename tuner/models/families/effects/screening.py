"""A quick look, on few rows, at which effects of an actuator would explain a fit's errors."""

from dataclasses import replace

import numpy as np

from plants.forms import STANDARD, Form
from plants.record import Record
from tuner.logs.shorter import condensed, thinned
from tuner.models.descent import descend
from tuner.models.families.effects.actuator import Bend, CurrentLimit, Effect, possible_effects
from tuner.models.families.effects.family import actuated, effects_of
from tuner.models.families.linear.family import PREDICTED_ROWS, SEARCH_ROWS, LinearFamily, linear
from tuner.models.families.linear.growth import INVERSE
from tuner.models.families.linear.hints import hints, polished_from
from tuner.models.families.linear.projection import Projection
from tuner.models.families.linear.terms import LoadStep, SteadyDrift
from tuner.models.family import Fit
from tuner.models.limits import UNDISTURBED_FIT

_WORTH = {False: 1.15, True: 1.02}
"""The factor by which each effect must lessen the errors, by whether they are a predictor's."""

_SIZES, _STEPS = 9, 8
"""So many sizes of an effect are tried, and the best then gets so many steps downhill."""

_MOST_EFFECTS = 3

_QUICKER = 3.0, 6.0, 12.0
"""Factors by which the plant behind a limit may be quicker than it seems through that limit."""

_USUAL = STANDARD["ipdt-lag"], STANDARD["sopdt"], INVERSE


def screened(leader: Fit) -> Fit | None:
    """A rough fit with the effects that help, by stepwise selection. None if none does."""
    if not (possible := possible_effects(leader.records)):
        return None
    structure = linear(leader).structure  # A further lag may have stood in for an effect.
    if structure.integrating < 2 and not structure.unstable:
        structure = STANDARD["ipdt-lag" if structure.integrating else "sopdt"]
    best = _stepwise(leader, structure, possible)
    is_poor = not best.family.predicts and best.fit_percent < UNDISTURBED_FIT
    if (effects_of(best) or is_poor) and structure in _USUAL:
        # On the wrong structure an effect can hide, pass for another, or mimic what that lacks.
        others = (_stepwise(leader, other, possible) for other in _USUAL if other != structure)
        worth = _WORTH[leader.family.predicts]
        best = min([best, *others], key=lambda fit: fit.error * worth ** len(fit.family.names))
    return best if effects_of(best) else None


def is_shown(fit: Fit, records: list[Record]) -> bool:
    """Whether the drive in these records determines each of the fit's effects."""
    effects = effects_of(fit)
    # The back EMF follows the poles alone, so a zero would leave a current limit's size open.
    if linear(fit).structure.zeros and any(isinstance(each, CurrentLimit) for each in effects):
        return False
    return all(effect.is_shown(records, size) for effect, size in effects.items())


def _stepwise(leader: Fit, structure: Form, possible: list[Effect]) -> Fit:
    best, worth = _without_guesses(leader, structure), _WORTH[leader.family.predicts]
    for _ in range(_MOST_EFFECTS):
        tried = [_with_effect(best, each) for each in possible if each not in effects_of(best)]
        shown = [fit for fit in tried if is_shown(fit, leader.records)]
        better = min(shown, key=lambda fit: fit.error, default=best)
        is_smooth = any(isinstance(effect, Bend) for effect in effects_of(better))
        if is_smooth or not worth * better.error < best.error:
            break
        best = pruned(better)
    return best


def _without_guesses(leader: Fit, structure: Form) -> Fit:
    """Refit on few rows, with this structure and without any guessed load or drift.

    Those may have stood in for an actuator's effect.
    """
    own = linear(leader)
    terms = tuple(term for term in own.terms if not isinstance(term, SteadyDrift | LoadStep))
    family, records = replace(own, structure=structure, terms=terms), leader.records
    if family.predicts:
        short = [condensed(record, PREDICTED_ROWS) for record in records]
        family = family.moved(records, short)
    else:
        short = [thinned(record, SEARCH_ROWS) for record in records]
    return _descended(family, short, np.array(hints(leader, family)))


def _with_effect(fit: Fit, effect: Effect) -> Fit:
    """Refit with one more actuator effect, starting from several sizes of it.

    A limit passes for lag and dead time, so each size is tried on quicker plants too.
    """
    family = actuated(linear(fit), [*effects_of(fit), effect])
    own, axis = hints(fit, family)[0], effect.axis
    quicker = np.tile(own, (len(_QUICKER), 1))
    quicker[:, family.dynamics_places[0]] /= np.array(_QUICKER)[:, None]
    if family.structure.order > 1:
        quicker[:, 1] = max(own[1], 1.5)
    spaced = np.geomspace if axis.kind == "log" else np.linspace
    sizes = spaced(axis.low, axis.high, _SIZES + 2)[1:-1]
    starts = np.repeat([own, *quicker], len(sizes), axis=0)
    place = family.dynamics_places[1 + family.terms.index(effect)].start
    starts[:, place] = np.resize(sizes, len(starts))
    return _descended(family, fit.records, starts)


def pruned(fit: Fit) -> Fit:
    """Drop each actuator effect without which the fit is about as good, but keep at least one.

    An effect that was taken early may only have mimicked later ones, or a better structure.
    """
    effects = [*effects_of(fit)]
    for effect in effects if len(effects) > 1 else ():
        family = actuated(linear(fit), [other for other in effects if other != effect])
        leaner = polished_from(family, fit.records, [fit])
        if leaner.error < _WORTH[family.predicts] * fit.error:
            return pruned(leaner)
    return fit


def _descended(family: LinearFamily, records: list[Record], starts: np.ndarray) -> Fit:
    """Return the fit after a few least-squares steps from the best of these starting dynamics."""
    projection = Projection(family, records)
    scale = projection.scale
    points = scale.encode(starts)
    start = points[projection.costs(points).argmin()]
    point = descend(projection.residuals, start, scale.low, scale.high, _STEPS, 3e-3)[1]
    return family.solved(records, scale.decode(point))
