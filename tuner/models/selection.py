"""Choosing between fits: the simplest that the data supports."""

from collections.abc import Iterable

import numpy as np

from plants.forms import DOUBLE, STANDARD, UNSTABLE, Form
from tuner.measuring.noise import roughness, sensor_step
from tuner.models.families.linear.family import linear
from tuner.models.families.linear.projection import regress
from tuner.models.family import Fit
from tuner.models.limits import (
    DECISIVE_EVIDENCE,
    EVIDENCE,
    OVER_STANDARD,
    OVERWHELMING,
    RIVAL_PREDICTION,
    RIVAL_RMSE,
)
from tuner.models.noise import is_white
from tuner.models.starts import is_busy, may_be_moving

PLAIN = [*STANDARD.values(), *UNSTABLE, *DOUBLE]

_TELLING_ROWS = 300
"""The fewest rows on which to trust the test for whiteness, which passes too much on fewer."""

_NEGLIGIBLE_FIT = 99.0
"""The fit, in percent, above which no pattern in the residuals matters to a loop."""

_FAIR_FIT = 80.0
"""The fit, in percent, below which a model that starts at rest is taken to be wrong.

One that starts in motion is then believed, even if that motion mimics the response.
"""

_SEEN_MOTION, _SPEEDS_UP, _MATTERS = 4.0, 1.5, 0.05
"""An initial motion is seen if it spans `_SEEN_MOTION` RMSEs.

It mimics the response if it later speeds up by the factor `_SPEEDS_UP`, and covers the share
`_MATTERS` of the output's span.
"""

_TINY = 1e-200


def advantage(fit: Fit, other: Fit) -> float:
    """How much better a fit is than another on the same rows, as a chi-square."""
    difference = other.errors - fit.errors
    gained = len(difference) * (other.error**2 - fit.error**2)
    if not np.isfinite(gained):
        return gained
    # The floor under the errors counts as noise too.
    rounding = 1 - np.mean(fit.errors**2) / fit.error**2
    evidence = (
        fit.spectrum.evidence(difference) * (1 - rounding) / (difference @ difference + _TINY)
    )
    # What only a few wild rows gain is weak evidence, however large.
    by_row = gained / (np.sum((difference * fit.errors) ** 2) + _TINY)
    return gained * min(evidence, abs(by_row))


def improves(richer: Fit, simpler: Fit, by: float = RIVAL_PREDICTION) -> bool:
    """Whether the richer fit is better by more than noise would make it.

    Unless it leaves nothing but noise, it must also be better `by` that factor.
    """
    if not simpler.error > richer.error * (1 if is_white(richer) else by):
        return False
    return simpler.error > OVERWHELMING * richer.error or advantage(richer, simpler) > EVIDENCE


def best_of(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.error)


def in_order(fits: Iterable[Fit]) -> list[Fit]:
    """Return the best fit of each linear structure, from the simplest to the richest."""
    best: dict[Form, Fit] = {}
    for fit in fits:
        structure = linear(fit).structure
        best[structure] = best_of([best.get(structure, fit), fit])
    return [
        best[key]
        for key in sorted(best, key=lambda one: (len(one.names), one.unstable, one.integrating > 1))
    ]


def simplest(fits: list[Fit]) -> Fit:
    """Of fits that run from simple to rich, the first that no other clearly beats."""
    best = best_of(fits)
    rivals = (fit for fit in fits if fit.error <= RIVAL_RMSE * best.error)
    return next((fit for fit in rivals if not (improves(best, fit) or _refutes(best, fit))), best)


def _refutes(richer: Fit, simpler: Fit) -> bool:
    """Whether a simulation leaves only noise, where a simpler one leaves a marked pattern.

    A sensor's steps make slow errors on a slow ramp, which weaken the chi-square of `improves`.
    """
    if richer.family.predicts or len(richer.errors) < _TELLING_ROWS:
        return False
    is_marked = simpler.error > OVER_STANDARD["simulation", "white"] * richer.error
    return is_marked and is_white(richer) and not is_white(simpler)


def plainest(fits: list[Fit]) -> Fit:
    return simplest([fit for fit in fits if linear(fit).structure in PLAIN])


def leading(fits: list[Fit]) -> Fit:
    """Return the simplest fit that the data supports; any doubt goes to standard structures."""
    free, standard = simplest(fits), [fit for fit in fits if linear(fit).structure in PLAIN]
    kind = "predictor" if free.family.predicts else "simulation"
    left = "white" if is_white(free) and len(free.errors) >= _TELLING_ROWS else "patterned"
    if standard and (plain := simplest(standard)).error < OVER_STANDARD[kind, left] * free.error:
        return plain
    return free


def is_patterned(fit: Fit, by: float) -> bool:
    """Whether the residuals matter, and are this many times the sample-to-sample noise."""
    noise = max(roughness(fit.residuals), *(sensor_step(r) / 2 for r in fit.records))
    return bool(fit.fit_percent < _NEGLIGIBLE_FIT and fit.rmse > by * noise)


def starts_in_motion(resting: list[Fit], moving: list[Fit]) -> bool:
    """Return whether to believe the fits with a free initial state over those from rest."""
    at_rest, in_motion = best_of(resting), simplest(moving)
    records = at_rest.records
    if not any(map(may_be_moving, records)):
        return False
    if all(map(is_busy, records)):
        return True  # From rest, a wrong model's transient could pass for a start that is none.
    return improves(in_motion, at_rest, by=RIVAL_RMSE) and (
        at_rest.fit_percent < _FAIR_FIT or not _mimics(in_motion)
    )


def _mimics(fit: Fit) -> bool:
    """Whether a start in motion stands in for the response: it hardly shows before that begins."""
    for index, record in enumerate(fit.records):
        unforced = fit.family.curve(fit.values, record.undriven(), index)
        speeds = np.abs(np.diff(unforced)) / np.maximum(np.diff(record.time), record.step / 2)
        begins = record.time[record.moves[0]] + min(fit.plant.delay, 10 * record.step)
        lead = slice(max(int(np.searchsorted(record.time, begins)), 1))
        seen = record.output[lead][record.kept[lead]]
        shown = speeds[lead].max() * (len(seen) and np.ptp(seen) > _SEEN_MOTION * fit.rmse)
        if speeds.max() > _SPEEDS_UP * shown and np.ptp(unforced) > _MATTERS * record.output_span:
            return True
    return False


def input_matters(fit: Fit, least: float = DECISIVE_EVIDENCE) -> bool:
    """Whether the input's effect stands out from what an offset, a start or a drift explains."""
    family = linear(fit)
    numerator, solved = family.column_places[0], family.coefficients(np.arange(len(fit.values)))
    effect = fit.slopes[:, numerator] @ fit.values[numerator]
    unexplained = regress(np.vstack([fit.slopes.T[solved[numerator.stop :]], effect])[None])[1][0]
    by_row = np.sum(unexplained**2) ** 2 / (np.sum((unexplained * fit.errors) ** 2) + _TINY)
    return bool(min(fit.spectrum.evidence(unexplained), by_row) > least)
