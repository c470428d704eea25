"""The search for a model by its errors one step ahead."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.forms import STANDARD, UNSTABLE
from plants.record import Record
from tuner.logs.shorter import condensed
from tuner.models.crossover import resonances
from tuner.models.families.linear.candidates import FormSearch
from tuner.models.families.linear.family import LinearFamily, linear, simulating
from tuner.models.families.linear.growth import INVERSE, is_credible, with_second_store
from tuner.models.families.linear.hints import delayed, hints, polished_from
from tuner.models.families.linear.resonance import resonant
from tuner.models.families.linear.whitening import find_hums
from tuner.models.family import Fit
from tuner.models.limits import OVER_STANDARD, RIVAL_PREDICTION
from tuner.models.selection import best_of, improves, in_order, leading, plainest, simplest
from tuner.models.starts import Start

_LADDER_ROWS, _FINALISTS = 4000, 3
"""Structures are compared on this many rows, and so many of the best then fitted on all."""

_APART = 0.15
"""A hum within this share of a resonance's frequency is that resonance, and is not notched."""


def by_prediction(
    search: FormSearch, records: list[Record], simulated: list[Fit], closed: bool
) -> list[Fit]:
    base = replace(linear(leading(simulated)), predicts=True)
    if closed and search.start != "rest" and Start.ANY_INPUT not in base.free:
        free = (Start.REST if r.input_before is not None else Start.ANY_PAST for r in records)
        base = replace(base, free=tuple(free))
    short = [condensed(record, max(_LADDER_ROWS // len(records), 600)) for record in records]
    fits = _ladder(search, base.moved(records, short), short, simulated, closed)
    fits = search.grown(search.seen(_recoloured(fits, leading(simulated))), with_causes=closed)
    if closed and not all(hum.steady for hum in linear(fits[0]).hums):
        fits = search.seen(_without_hums(fits))
    if short == records:
        return fits
    first = leading(fits)
    near = [fit for fit in fits if fit.error < RIVAL_PREDICTION * best_of(fits).error][:_FINALISTS]
    asked = [fit for fit in fits if linear(fit).structure == search.asked]
    runner_up = best_of([fit for fit in fits if fit.family.name != first.family.name])
    return [
        polished_from(replace(linear(fit), free=base.free), records, [fit])
        for fit in in_order([*near, first, runner_up, *asked])
    ]


def _ladder(
    search: FormSearch,
    family: LinearFamily,
    records: list[Record],
    simulated: list[Fit],
    closed: bool,
) -> list[Fit]:
    """Fit each usual structure as a predictor, with any hums notched out.

    Under feedback the `simulated` fits may be far off, so the search begins afresh.
    """
    best, find = leading(simulated), search.find if closed else _prompt_too
    family = replace(family, structure=STANDARD["ipdt-lag"])
    fits, ringing = [find(family, records, [best])], resonances(best.plant)
    hums = find_hums(fits[0].errors, records[0].step)
    if hums := tuple(hum for hum in hums if all(np.abs(ringing / hum.pole.imag - 1) > _APART)):
        family = replace(family, hums=hums)
        fits = [find(family, records, fits)]
    known = {linear(fit).structure: fit for fit in simulated}
    under_feedback = [*UNSTABLE, INVERSE] if closed else []
    structures = search.structures([linear(best).structure, *under_feedback])
    structures.remove(family.structure)
    for count, structure in enumerate(structures, 1):
        near = [best_of(fits), known.get(structure, best)]
        if closed:  # A simulation knows the lags better, and a predictor the dead time.
            near.append(delayed(near[1], near[0].plant.delay))
        fits.append(find(replace(family, structure=structure), records, near))
        search.done(0.5 + count / len(structures) / 2)
    return in_order([*fits, *(_inverse(plainest(fits)) if closed else ())])


def _inverse(plain: Fit) -> Iterator[Fit]:
    """Yield predictors with a zero, started with a shorter dead time than the plain fit's.

    Too few rows may show an inverse response for a search to tell it from dead time.
    """
    family = replace(linear(plain), structure=INVERSE)
    start, delay = hints(plain, family)[0], max(plain.plant.delay, plain.step)
    slowest = 1 / np.abs(plain.plant.poles).min().clip(0.1 / delay)
    for share in (0.5, 0.2):
        start[:3] = np.sqrt(slowest * delay / 2), 1.2, share * delay
        yield family.polished(plain.records, [start], plain.error)


def _prompt_too(family: LinearFamily, records: list[Record], near: list[Fit]) -> Fit:
    """Polish from the `near` fits, and also from the last with a dead time of one row.

    A simulation that follows a drift may have taken it for a long dead time.
    """
    return polished_from(family, records, [*near, delayed(near[-1], records[0].step)])


def _recoloured(fits: list[Fit], simulation: Fit) -> list[Fit]:
    """Refit the predictors from other noise models, and keep whichever fits better.

    A load that fades, or a slow sensor's noise, lies in another basin than a wandering load.
    """
    best = simplest(fits)
    fading = linear(best).dynamics(best.values)
    fading[-2:] = np.exp(-best.step / fading[-3] / np.array([1, 30]))
    family = replace(linear(best), structure=linear(simulation).structure)
    slow = hints(simulation, family)[0]
    slow[-3:] = best.records[0].duration, 0.9, 0.0
    pairs = (linear(best), fading), (family, slow)
    found = best_of([each.polished(best.records, [start]) for each, start in pairs])
    if len(found.errors) * np.log(best.error / found.error) < 2:
        return fits
    return [best_of([fit, polished_from(linear(fit), fit.records, [found])]) for fit in fits]


def _without_hums(fits: list[Fit]) -> list[Fit]:
    """Return refits with a resonance in place of the hums' notches, if that is better.

    A resonance that the loop keeps ringing looks like an unsteady hum, and so was notched.
    """

    def bare(fit: Fit) -> Fit:
        return replace(linear(fit), hums=()).polish(fit.records, fit.values)

    # A polish lets the noise and the dead time take up the ringing, so start without one too.
    plain = plainest(fits)
    polished = bare(plain)
    unpolished = Fit(polished.family, plain.records, plain.values)
    found = [*resonant([polished]), *resonant([unpolished])]
    if found and improves(best_of(found), best_of(fits), OVER_STANDARD["predictor", "white"]):
        return [*map(bare, fits), *found]
    return fits


def over_the_horizon(predictors: list[Fit], records: list[Record]) -> tuple[list[Fit], list[Fit]]:
    """Return simulations of the `records`, and predictors, that add a slow lag and zero.

    Each is started from the other kind. One row ahead, a slow mode passes for a wandering load. A
    simulation shows it, but under feedback its own search may end at the controller's inverse.
    """
    plain = plainest(predictors)
    if plain.plant.growth:
        return [], []
    start = simulating(plain.on(records))
    stores = [fit for fit in with_second_store(start) if is_credible(fit, start)]
    again = (
        polished_from(replace(linear(plain), structure=linear(fit).structure), plain.records, [fit])
        for fit in stores
    )
    return stores, [fit for fit in again if is_credible(fit, plain)]
