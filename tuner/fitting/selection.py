"""Choosing between fits: the simplest that the data supports."""

from collections.abc import Iterable

import numpy as np

from plants.structures import DOUBLE, STANDARD, UNSTABLE, Structure
from tuner.fitting.families.linear.family import linear
from tuner.fitting.families.linear.projection import regress
from tuner.fitting.fitted import Fit
from tuner.fitting.limits import EVIDENCE, RIVAL_RMSE
from tuner.fitting.noise import is_white, roughness, sensor_step
from tuner.fitting.starts import is_busy, may_be_moving

_CLEARLY = {(False, True): 1.1, (False, False): 3.0, (True, True): 1.01, (True, False): 1.2}
"""How much a richer structure must win by, by whether it predicts and leaves mere noise."""

PLAIN = [*STANDARD.values(), *UNSTABLE, *DOUBLE]
_TELLING_ROWS = 300
_TINY = 1e-200

_LEAST_EVIDENCE = 30.0
"""The chi-square that the input's effect must reach. A search over lags finds some in any noise."""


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


def improves(richer: Fit, simpler: Fit, by: float = 1.02) -> bool:
    """Whether the richer fit is better by more than noise would make it.

    Unless it leaves nothing but noise, it must also be better `by` that factor.
    """
    if not simpler.error > richer.error * (1 if is_white(richer) else by):
        return False
    return simpler.error > 3 * richer.error or advantage(richer, simpler) > EVIDENCE


def best_of(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.error)


def in_order(fits: Iterable[Fit]) -> list[Fit]:
    """Each structure once, at its best, from simple to rich."""
    best: dict[Structure, Fit] = {}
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
    return next((fit for fit in rivals if not improves(best, fit)), best)


def plainest(fits: list[Fit]) -> Fit:
    return simplest([fit for fit in fits if linear(fit).structure in PLAIN])


def leading(fits: list[Fit]) -> Fit:
    """The simplest, with the benefit of any doubt going to the standard structures."""
    free, standard = simplest(fits), [fit for fit in fits if linear(fit).structure in PLAIN]
    clearly = _CLEARLY[free.family.predicts, is_white(free) and len(free.errors) >= _TELLING_ROWS]
    if standard and (plain := simplest(standard)).error < clearly * free.error:
        return plain
    return free


def is_patterned(fit: Fit, by: float) -> bool:
    """Whether the residuals matter, and are this many times the sample-to-sample noise."""
    noise = max(roughness(fit.residuals), *(sensor_step(r) / 2 for r in fit.records))
    return bool(fit.fit_percent < 99 and fit.rmse > by * noise)


def starts_in_motion(resting: list[Fit], moving: list[Fit]) -> bool:
    """Of models fitted both ways, whether to believe those with a start of their own."""
    at_rest, in_motion = best_of(resting), simplest(moving)
    records = at_rest.records
    if not any(map(may_be_moving, records)):
        return False
    if all(map(is_busy, records)):
        return True  # From rest, a wrong model's transient could pass for a start that is none.
    return improves(in_motion, at_rest, by=RIVAL_RMSE) and (
        at_rest.fit_percent < 80 or not _mimics(in_motion)
    )


def _mimics(fit: Fit) -> bool:
    """Whether a start in motion stands in for the response: it hardly shows before that begins."""
    for index, record in enumerate(fit.records):
        unforced = fit.family.curve(fit.values, record.undriven(), index)
        speeds = np.abs(np.diff(unforced)) / np.maximum(np.diff(record.time), record.step / 2)
        begins = record.time[record.moves[0]] + min(fit.plant.delay, 10 * record.step)
        lead = slice(max(int(np.searchsorted(record.time, begins)), 1))
        seen = record.output[lead][record.kept[lead]]
        shown = speeds[lead].max() * (len(seen) and np.ptp(seen) > 4 * fit.rmse)
        if speeds.max() > 1.5 * shown and np.ptp(unforced) > 0.05 * record.output_span:
            return True
    return False


def input_matters(fit: Fit, least: float = _LEAST_EVIDENCE) -> bool:
    """What an offset, a transient or a drift could equally explain is no effect of the input's."""
    family = linear(fit)
    numerator, solved = family.column_places[0], family.coefficients(np.arange(len(fit.values)))
    effect = fit.slopes[:, numerator] @ fit.values[numerator]
    unexplained = regress(np.vstack([fit.slopes.T[solved[numerator.stop :]], effect])[None])[1][0]
    by_row = np.sum(unexplained**2) ** 2 / (np.sum((unexplained * fit.errors) ** 2) + _TINY)
    return bool(min(fit.spectrum.evidence(unexplained), by_row) > least)
