"""From a printer's records to the likeliest heater."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from plants.heater import Heater
from plants.record import Record
from tuner.models.families.heater.family import (
    TERMS,
    HeaterFamily,
    heater_family,
    with_changes_of_cooling,
)
from tuner.models.families.heater.snapshots import snapshots_of
from tuner.models.family import Fit
from tuner.models.limits import DECISIVE_EVIDENCE, EVIDENCE, RIVAL_RMSE

ROOM, WARM = 25.0, 35.0
"""In °C. A heater that never starts below WARM is taken to stand in a room at ROOM."""

WANDERS = 0.0, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2
"""The loads that are tried, from none to a strong draught."""

_FIRST_WANDERS = 1e-3, 3e-2
"""The search begins from each. Under a weak draught a fan that is not yet found misleads it. Under
a strong one it may take the controller's answer to noise for a heater with too little lag."""

NOISE_SHARES = 1.0, 0.6, 0.3, 0.1, 0.03
"""The shares of the readings' roughness that are tried as the sensor's noise."""

EVIDENCE_FOR = {"soak": DECISIVE_EVIDENCE, "droop": DECISIVE_EVIDENCE, "radiation": EVIDENCE}
"""The deviance that each term must save. A false soak or droop bends the lags, and needs more."""

_DROOP_BIAS = 0.1
"""The deviance that a false droop saves on each noisy snapshot: with less gain at the target, the
model follows less of that noise. Gains that were tuned on it would be too high."""

USUAL_RADIATION = 5e-4
"""In 1/s: that of a light hot end, of 10 J/K, with 8 cm² of black surface. More needs evidence."""

_SLIGHT_EVIDENCE = 1.0
"""The deviance that any parameter saves by chance, on average. Usual radiation needs no more."""

_LAG_SHARES = (0.3, 1.5, 0.05), (0.1, 0.5, 1.0)
"""Starts for the two lags and the dead time, in first guesses: mostly lag, or mostly dead time."""

_EVEN_LAGS = 0.35, 0.55, 0.1
"""A later start for them, as shares of their sum."""

_SOAK_TIMES = 3, 20
"""Starts for a second mass's time, in first guesses of the lag."""

_ROUNDS = 2
"""How often the loads and the heater are fitted in turn, each for the other."""


def likeliest(records: list[Record]) -> Fit:
    """The best heater, by backward elimination: each term must pass a likelihood-ratio test.

    The fan's changes are sought with every term in, lest they stand in for one.
    """
    coldest = min(snapshots_of(record).first_reading for record in records)
    ambient = coldest if coldest < WARM else ROOM
    fit = min((_richest(records, ambient, wander) for wander in _FIRST_WANDERS), key=_deviance)
    fit = _settled(fit)
    bias = _DROOP_BIAS * sum(snapshots_of(record).noisy_rows for record in records)
    for term, evidence in (EVIDENCE_FOR | {"droop": EVIDENCE_FOR["droop"] + bias}).items():
        # One heat-up hardly shows how the losses split, so free radiation may fit the errors in
        # the logged drive. Yet every heater radiates a little, and to omit that biases its lags.
        if term == "radiation" and fit.parameters[term] <= USUAL_RADIATION:
            evidence = _SLIGHT_EVIDENCE
        simpler = _settled(with_terms(fit, heater_family(fit).terms - {term}))
        # A strong draught can stand in for a soak from row to row, but not through a heat-up.
        is_missed = term == "soak" and simpler.rmse > RIVAL_RMSE * fit.rmse
        if _deviance(simpler) < _deviance(fit) + evidence and not is_missed:
            fit = simpler
    return _cooled_as_in_the_heat_ups(fit)


def with_terms(fit: Fit, terms: frozenset[str], **changes: float) -> Fit:
    """Refit the heater with these optional terms, starting from the fit with these `changes`."""
    family = replace(heater_family(fit), terms=terms)
    start = family.values_of(heater_family(fit).heater(fit.values)._replace(**changes))
    return family.polish(fit.records, start)


def _richest(records: list[Record], ambient: float, wander: float) -> Fit:
    """Fit the heater with every optional term: to the first record under `wander`, then to all."""
    log, first = snapshots_of(records[0]), records[:1]
    heating, loss, lag = log.first_guess
    starts = [
        Heater(heating, loss, quick * lag, slow * lag, delay * lag, ambient=ambient)
        for quick, slow, delay in _LAG_SHARES
    ]
    families = [HeaterFamily(log, start, {}, wander=wander) for start in starts]
    plain = min((f.polish(first, f.values_of(f.assumed)) for f in families), key=_deviance)
    soak, every = heater_family(plain).usual.soak, frozenset(TERMS)
    rich = [with_terms(plain, every, soak=soak, soak_time=times * lag) for times in _SOAK_TIMES]
    fit = min(rich, key=_deviance).on(records)
    for _ in range(_ROUNDS):
        fit = _polished(_with_best_loads(fit))
    return fit


def _polished(fit: Fit) -> Fit:
    return fit.family.polish(fit.records, fit.values)


def _settled(fit: Fit) -> Fit:
    """Refit the noise model and the parameters, keeping the terms and the steps in cooling."""
    return _with_best_lags(_polished(_with_best_noise(fit)))


def _with_best_lags(fit: Fit) -> Fit:
    """Refit from an even split of the two lags and the dead time, and keep the likelier fit.

    The three mimic each other, so a local fit may stall with one of them at zero.
    """
    family = heater_family(fit)
    heater = family.heater(fit.values)
    total = heater.quick_lag + heater.slow_lag + heater.delay
    shares = dict(
        zip(("quick_lag", "slow_lag", "delay"), total * np.array(_EVEN_LAGS), strict=True)
    )
    return min(fit, with_terms(fit, family.terms, **shares), key=_deviance)


def _with_best_loads(fit: Fit) -> Fit:
    """Estimate the drifting load and the fan's steps in cooling.

    A strong drift hides those steps, so they are also sought under the next weaker one.
    """
    family = heater_family(fit := _with_best_noise(fit))
    weaker = replace(family, wander=WANDERS[max(WANDERS.index(family.wander) - 1, 0)])
    found = (with_changes_of_cooling(replace(fit, family=each)) for each in (family, weaker))
    return min(map(_with_best_noise, found), key=_deviance)


def _with_best_noise(fit: Fit) -> Fit:
    """Choose the load's drift, and then the sensor's noise, by maximum likelihood on a grid."""
    fit = _best_of(fit, (replace(heater_family(fit), wander=each) for each in WANDERS))
    return _best_of(fit, (replace(heater_family(fit), noise_share=each) for each in NOISE_SHARES))


def _best_of(fit: Fit, families: Iterable[HeaterFamily]) -> Fit:
    return min((replace(fit, family=family) for family in families), key=_deviance)


def _cooled_as_in_the_heat_ups(fit: Fit) -> Fit:
    """Move the median added cooling during the climbs at full power into `convection`.

    The curves stay the same. Each row is weighted by its rise above the room, as cooling is.
    """
    family = heater_family(fit)
    heater, least = family.heater(fit.values), family.bounds(len(fit.values))[0][1]
    climbs = fit.at_kept([snapshots_of(record).at_full_power for record in fit.records])
    coolings = fit.at_kept([family.known(record).cooling_at(record.time) for record in fit.records])
    rises = np.maximum(fit.measured - heater.ambient, 1.0)
    added = float(np.quantile(coolings, 0.5, weights=climbs * rises, method="inverted_cdf"))
    added = max(added, least - heater.convection)
    for record in fit.records:
        known = family.known(record)
        family = family.knowing(record, known._replace(coolings=known.coolings - added))
    heater = heater._replace(convection=heater.convection + added)
    return Fit(replace(family, assumed=heater), fit.records, family.values_of(heater))


def _deviance(fit: Fit) -> float:
    return heater_family(fit).deviance(fit)
