"""The leading estimate, fitted again with what its actuator and its sensor are seen to do."""

import math
from dataclasses import replace
from functools import partial

from tuner.models.bad_samples import REPEATED
from tuner.models.cleaning import working
from tuner.models.estimate import Estimate
from tuner.models.families.effects.description import with_actuator
from tuner.models.families.effects.family import effects_of
from tuner.models.families.effects.screening import is_shown, pruned, screened
from tuner.models.families.effects.sensor import reading_period, repeated_rows
from tuner.models.families.linear.candidates import FormSearch
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.families.linear.hints import polished_from
from tuner.models.families.linear.proposal import GENERAL
from tuner.models.family import Fit
from tuner.models.feedback import feedback_of
from tuner.models.limits import EVIDENCE
from tuner.models.noise import is_white
from tuner.models.selection import advantage, best_of, in_order, leading, starts_in_motion
from tuner.models.starts import rest_of

_CLEARLY = {False: 2.0, True: 1.05}
"""The factor by which effects must lessen errors that stay patterned, by whether those are a
predictor's. Any freedom mops up some of a pattern."""

_STRONG_EVIDENCE = 4 * EVIDENCE
"""The chi-square that actuator effects must earn.

Several are each tried at many sizes, so chance gives the best of them more than usual.
"""


def by_effects(estimate: Estimate) -> Estimate | None:
    """Refit a linear estimate for a held reading and actuator nonlinearities, or return None.

    Named equations have effects of their own, and other families a drive that is logged as it acts,
    so those are not refitted.
    """
    if estimate.request.equations or not isinstance(estimate.baseline.family, LinearFamily):
        return None
    found, periods = estimate, [reading_period(record) for record in estimate.clean]
    if any(periods) and not estimate.faults:
        found = _on_new_readings(found, periods)
    found = _behind_an_actuator(found) or found
    return None if found is estimate else found


CHALLENGER = by_effects


def _on_new_readings(estimate: Estimate, periods: list[float | None]) -> Estimate:
    """Fit again on one row for each new reading of a sample-and-hold sensor.

    A hold's stairs are a pattern in the errors, and its repeats pass for further evidence.
    """
    reasons = [
        own | {REPEATED: repeated_rows(record, period)} if period else own
        for own, record, period in zip(estimate.reasons, estimate.clean, periods, strict=True)
    ]
    leader = leading(estimate.simulations)
    return _searched_again(replace(estimate, reasons=reasons), linear(leader), leader)


def _behind_an_actuator(estimate: Estimate) -> Estimate | None:
    simulation = leading(estimate.simulations)
    if is_white(best_of(estimate.simulations)) or estimate.records[0].relay_period:
        return None
    if estimate.faults:
        # A dead band or a rate limit can pass for a valve that sticks. The fits behind that valve
        # stay as the ones to beat.
        loop = feedback_of(estimate.logs, estimate.request.is_unstable)
        estimate = replace(estimate, feedback=loop, faults=[])
        simulation = simulation.on(working(estimate.clean))
    first = _promising(simulation, estimate.simulations)
    if first and _is_judged_by_prediction(estimate) and not _predicts_better(first, estimate):
        first = None
    if not first and estimate.baseline.family.predicts:  # A load can hide it from a simulation.
        first = _promising(estimate.baseline, estimate.predictors)
    if not first:
        return None
    family = replace(linear(first), free=linear(simulation).free, predicts=False, hums=())
    found = _searched_again(estimate, family, first)
    if (
        effects_of(found.chosen)
        and is_shown(found.chosen, estimate.clean)
        and _wins(found, estimate)
    ):
        return replace(found, describe=partial(with_actuator, found.describe))
    return None


def _promising(leader: Fit, rivals: list[Fit]) -> Fit | None:
    """Return a first fit with actuator effects, if it beats the rivals enough for a full search.

    That search may take seconds, and gain as much again.
    """
    if not (rough := screened(leader)):
        return None
    family = replace(linear(rough), free=linear(leader).free)
    fit = polished_from(family, leader.records, [rough])
    factor = 1.0 if is_white(fit) else math.sqrt(_CLEARLY[family.predicts])
    return fit if factor * fit.error < best_of(rivals).error else None


def _is_judged_by_prediction(estimate: Estimate) -> bool:
    """Return whether effects must be judged by prediction error, as under feedback or a drift.

    There an effect can mop up a load's share of a simulation's errors.
    """
    return bool(estimate.predictors and (estimate.feedback or estimate.baseline.family.predicts))


def _predicts_better(simulation: Fit, estimate: Estimate) -> bool:
    if is_white(simulation):
        return True
    rival = best_of(estimate.predictors)
    family = replace(
        linear(simulation), predicts=True, free=linear(rival).free, hums=linear(rival).hums
    )
    return advantage(polished_from(family, rival.records, [simulation]), rival) > EVIDENCE


def _searched_again(estimate: Estimate, family: LinearFamily, near: Fit) -> Estimate:
    """Repeat the linear search from its standard structures, as the best one often changes."""
    search, records = FormSearch.of(estimate.request), working(estimate.clean)
    closed = bool(estimate.feedback)

    def standard(start: LinearFamily) -> list[Fit]:
        families = (replace(start, structure=s) for s in search.structures([family.structure]))
        return in_order(polished_from(each, records, [near]) for each in families)

    fits, at_rest = standard(family), tuple(rest_of(record, closed) for record in records)
    if family.free != at_rest and estimate.request.start != "free":
        resting = standard(replace(family, free=at_rest))
        fits = fits if starts_in_motion(resting, fits) else resting
    if (leaner := pruned(best := best_of(fits))) is not best:
        fits = standard(linear(leaner))
    if not closed or is_white(best_of(fits)):
        fits = search.grown(fits, with_causes=True)
    fits = [fit for fit in fits if is_shown(fit, records)] or fits
    return GENERAL.choose(replace(estimate, simulations=fits, predictors=[]))


def _wins(found: Estimate, plain: Estimate) -> bool:
    """Return whether the estimate with effects clearly beats the plain one.

    The best fits of the same kind are compared, with whatever causes the plain one has guessed.
    """
    if found.predictors and _is_judged_by_prediction(plain):
        fit, rival = best_of(found.predictors), best_of(plain.predictors)
    else:
        fit, rival = best_of(found.simulations), best_of(plain.simulations)
    if rival.error > _CLEARLY[False] * fit.error:
        return True
    is_clear = is_white(fit) or rival.error > _CLEARLY[fit.family.predicts] * fit.error
    return is_clear and advantage(fit, rival) > _STRONG_EVIDENCE
