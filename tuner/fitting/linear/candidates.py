"""The search for a model: the standard structures first, then whatever the errors call for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from plants.logs.record import Record
from plants.logs.shorter import condensed
from plants.structures import STANDARD, UNSTABLE, Structure
from tuner.fitting.crossover import resonances
from tuner.fitting.fitted import Fit
from tuner.fitting.linear import causes
from tuner.fitting.linear.family import LinearFamily, linear
from tuner.fitting.linear.growth import (
    INVERSE,
    doubly_integrating,
    is_credible,
    is_seen,
    leaner,
    richer,
)
from tuner.fitting.linear.hints import hints
from tuner.fitting.linear.predictor import find_hums
from tuner.fitting.linear.resonance import resonant
from tuner.fitting.noise import is_white
from tuner.fitting.selection import (
    PLAIN,
    best_of,
    improves,
    in_order,
    leading,
    simplest,
    starts_in_motion,
)
from tuner.fitting.starts import Start, is_busy, rest_of, start_of

_ROUNDS, _FINALISTS = 6, 3
_LADDER_ROWS = 4000
"""Structures are compared by prediction on this many rows, and the best then fitted on all."""


@dataclass(frozen=True)
class Search:
    """Each list of fits runs from simple to rich, shares its terms, and has any `asked` one."""

    asked: Structure | None
    start: str
    method: str
    seed: int
    done: Callable[[float], object]

    def by_simulation(self, records: list[Record], closed: bool) -> list[Fit]:
        """All from rest, or all in motion. Under feedback, a pattern is for a predictor to explain."""
        at_rest = tuple(rest_of(record, closed) for record in records)
        in_motion = tuple(start_of(record, self.start, closed) for record in records)
        structures, terms = self._structures([]), causes.known_terms(records)
        fits: dict[tuple[Start, ...], list[Fit]] = {in_motion: []}
        if self.start != "free":
            fits[at_rest] = []
        for count, structure in enumerate(structures, 1):
            for free, found in fits.items():
                found.append(self._search(LinearFamily(structure, free, terms), records, found))
            self.done(count / len(structures) / 2)

        @cache
        def grown(free: tuple[Start, ...]) -> list[Fit]:
            found = in_order(fits[free])
            if closed and not is_white(best_of(found)):
                found = in_order([*found, *doubly_integrating(best_of(found))])
                found = in_order([*found, *resonant(_plainest(found))])
            return found if closed and not is_white(best_of(found)) else self._grown(found, True)

        if len(fits) == 1:
            return grown(in_motion)
        if Start.ANY_INPUT in at_rest:  # A start in motion could mimic all of the response.
            return grown(at_rest if best_of(fits[at_rest]).fit_percent > 90 else in_motion)
        if all(map(is_busy, records)):
            return grown(in_motion if starts_in_motion(fits[at_rest], fits[in_motion]) else at_rest)
        # A drift before the first step looks like a start in motion, so each gets its causes first.
        if is_white(best_of(fits[at_rest])):
            return grown(at_rest)
        return grown(in_motion if starts_in_motion(grown(at_rest), grown(in_motion)) else at_rest)

    def by_prediction(self, records: list[Record], simulated: list[Fit], closed: bool) -> list[Fit]:
        """Under feedback the `simulated` fits may be far off, so the search begins afresh."""
        best = leading(simulated)
        base = replace(linear(best), predicts=True)
        if closed and self.start != "rest" and Start.ANY_INPUT not in base.free:
            free = (Start.REST if r.input_before is not None else Start.ANY_PAST for r in records)
            base = replace(base, free=tuple(free))
        short = [condensed(record, max(_LADDER_ROWS // len(records), 600)) for record in records]
        find = self._search if closed else _prompt_too
        plain = replace(base.moved(records, short), structure=STANDARD["ipdt-lag"])
        fits = [find(plain, short, [best])]
        hums = find_hums(fits[0].errors, short[0].step)
        if hums := tuple(hum for hum in hums if not _rings_near(best, hum.pole.imag)):
            plain = replace(plain, hums=hums)
            fits = [find(plain, short, fits)]
        known = {linear(fit).structure: fit for fit in simulated}
        structures = self._structures([linear(best).structure, *[*UNSTABLE, INVERSE] * closed])
        for count, structure in enumerate(structures, 1):
            if structure != plain.structure:
                near = [best_of(fits), known.get(structure, best)]
                # Under feedback, a simulation knows the lags better, and a predictor the dead time.
                near += [_delayed(near[1], near[0].plant.delay)] * closed
                fits.append(find(replace(plain, structure=structure), short, near))
            self.done(0.5 + count / len(structures) / 2)
        fits = self._grown(self._seen(_recoloured(fits, best)), closed)
        if hums and closed:
            fits = self._without_hums(fits)
        if short == records:
            return fits
        best, first = best_of(fits), leading(fits)
        near = [fit for fit in fits if fit.error < 1.02 * best.error][:_FINALISTS]
        asked = [fit for fit in fits if linear(fit).structure == self.asked]
        others = [fit for fit in fits if fit.family.name != first.family.name]
        return [
            _polished(replace(linear(fit), free=base.free), records, [fit])
            for fit in in_order([*near, first, best_of(others), *asked])
        ]

    def _grown(self, fits: list[Fit], with_causes: bool) -> list[Fit]:
        """Each round takes the one richer structure or further cause that helps most."""
        fits, fresh = in_order([*fits, *doubly_integrating(best_of(fits))]), True
        for _ in range(_ROUNDS):
            leader = simplest(fits)
            stalled = leader is not leading(fits)  # The last round gained little.
            more = [*richer(leader), *(resonant(_plainest(fits)) if fresh else ())]
            if not leader.family.predicts and not is_white(best_of([leader, *more])):
                family = replace(linear(leader), structure=INVERSE)
                inverse = self._search(family, leader.records, [leader])
                if not is_seen(inverse):  # Its zero has gone to mimic a drift.
                    inverse = _polished(
                        family, leader.records, [_delayed(leader, leader.plant.delay / 2)]
                    )
                more += [inverse] * is_credible(inverse, leader)
            fits = in_order([*fits, *more])
            explained = with_causes and causes.best_explained(leader, fits, self.seed)
            fresh = bool(explained and causes.is_preferred(explained, best_of(fits)))
            if explained and fresh:
                kept = [linear(fit).structure for fit in (explained, *fits)]
                near = {linear(fit).structure: [fit] for fit in fits}
                family, records = linear(explained), leader.records
                fits = self._seen(
                    _polished(replace(family, structure=s), records, [explained, *near.get(s, [])])
                    for s in self._structures(kept)
                )
            elif linear(simplest(fits)).structure == linear(leader).structure or stalled:
                break
        if linear(leader := leading(fits)).structure not in PLAIN:
            return self._seen([*fits, *leaner(leader)])
        return fits

    def _without_hums(self, fits: list[Fit]) -> list[Fit]:
        """A resonance that the loop keeps ringing looks like a hum, whose notch would hide it."""
        plain = _plainest(fits)
        bare = replace(linear(plain), hums=())
        found = list(resonant(_polished(bare, plain.records, [plain])))
        if not found or not improves(best_of(found), best_of(fits), 1.01):
            return fits
        again = (replace(linear(fit), hums=()).polish(fit.records, fit.values) for fit in fits)
        return self._seen([*again, *found])

    def _seen(self, fits: Iterable[Fit]) -> list[Fit]:
        return in_order(fit for fit in fits if is_seen(fit) or linear(fit).structure == self.asked)

    def _structures(self, more: list[Structure]) -> list[Structure]:
        return list(dict.fromkeys([*STANDARD.values(), *more, *filter(None, [self.asked])]))

    def _search(self, family: LinearFamily, records: list[Record], near: list[Fit]) -> Fit:
        starts = [hint for fit in near[-3:] for hint in hints(fit, family)]
        return family.search(records, self.method, self.seed, starts)


def _polished(family: LinearFamily, records: list[Record], near: list[Fit]) -> Fit:
    return family.polished(records, [hint for fit in near for hint in hints(fit, family)])


def _prompt_too(family: LinearFamily, records: list[Record], near: list[Fit]) -> Fit:
    """A simulation that follows a drift may have taken it for a long dead time."""
    starts = np.array([hint for fit in near for hint in hints(fit, family)])
    prompt = starts[-1:].copy()
    prompt[:, family.dynamics_places[0].stop - 1] = records[0].step
    return family.polished(records, np.vstack([starts, prompt]))


def _delayed(fit: Fit, delay: float) -> Fit:
    values = fit.values.copy()
    values[fit.family.shared - 1] = delay
    return fit.at(values)


def _plainest(fits: list[Fit]) -> Fit:
    return simplest([fit for fit in fits if linear(fit).structure in PLAIN])


def _rings_near(fit: Fit, frequency: float) -> bool:
    return bool(any(np.abs(resonances(fit.plant) / frequency - 1) < 0.15))


def _recoloured(fits: list[Fit], simulation: Fit) -> list[Fit]:
    """A load that fades, or a slow sensor's noise, lies in another basin than a wandering load."""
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
    return [best_of([fit, _polished(linear(fit), fit.records, [found])]) for fit in fits]
