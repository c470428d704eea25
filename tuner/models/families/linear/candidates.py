"""The search for a model: the standard structures first, then whatever the errors call for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache

from plants.forms import STANDARD, Form
from plants.record import Record
from tuner.models.families.linear import causes, growth
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.families.linear.hints import delayed, hints, polished_from
from tuner.models.families.linear.resonance import resonant
from tuner.models.family import Fit
from tuner.models.limits import OVER_STANDARD, UNDISTURBED_FIT
from tuner.models.noise import is_white
from tuner.models.request import Request
from tuner.models.selection import (
    PLAIN,
    best_of,
    in_order,
    leading,
    plainest,
    simplest,
    starts_in_motion,
)
from tuner.models.starts import Start, is_busy, rest_of, start_of

_ROUNDS = 6
"""The most rounds of growth, which are enough for every state and cause that a model may gain."""


@dataclass(frozen=True)
class FormSearch:
    """The search among linear structures and further causes.

    Each list of fits that it returns runs from simple to rich, shares its terms, and has any
    `asked` structure.
    """

    asked: Form | None
    start: str
    method: str
    done: Callable[[float], object]

    @classmethod
    def of(cls, request: Request) -> "FormSearch":
        method, done = request.optimizer or "ga", request.stage("fitting")
        return cls(request.structure, request.start, method, done)

    def by_simulation(self, records: list[Record], closed: bool) -> list[Fit]:
        """Fit linear structures by simulation (output error), and return the fits.

        They all start at rest, or may all start in motion: `self.start` decides, or else the data
        do. `closed` says that the records were logged in closed loop.
        """
        at_rest = tuple(rest_of(record, closed) for record in records)
        in_motion = tuple(start_of(record, self.start, closed) for record in records)
        structures, terms = self.structures([]), causes.known_terms(records)
        fits: dict[tuple[Start, ...], list[Fit]] = {in_motion: []}
        if self.start != "free":
            fits[at_rest] = []
        for count, structure in enumerate(structures, 1):
            for free, found in fits.items():
                found.append(self.find(LinearFamily(structure, free, terms), records, found))
            self.done(count / len(structures) / 2)

        @cache
        def grown(free: tuple[Start, ...]) -> list[Fit]:
            found = in_order(fits[free])
            if closed and not is_white(best_of(found)):
                found = in_order([*found, *growth.doubly_integrating(best_of(found))])
                found = in_order([*found, *resonant(found)])
                if not is_white(best_of(found)):
                    return found  # Under feedback, what is left is for a predictor to explain.
            return self.grown(found, with_causes=True)

        if len(fits) == 1:
            return grown(in_motion)
        if Start.ANY_INPUT in at_rest:  # A start in motion could mimic all of the response.
            return grown(
                at_rest if best_of(fits[at_rest]).fit_percent > UNDISTURBED_FIT else in_motion
            )
        if all(map(is_busy, records)):
            return grown(in_motion if starts_in_motion(fits[at_rest], fits[in_motion]) else at_rest)
        if is_white(best_of(fits[at_rest])):
            return grown(at_rest)
        # A drift before the first step looks like a start in motion, so each gets its causes first.
        return grown(in_motion if starts_in_motion(grown(at_rest), grown(in_motion)) else at_rest)

    def grown(self, fits: list[Fit], with_causes: bool) -> list[Fit]:
        """Extend the fits in rounds, each by the richer structure or cause that helps most."""
        fits, new_cause = in_order([*fits, *growth.doubly_integrating(best_of(fits))]), True
        for _ in range(_ROUNDS):
            leader = simplest(fits)
            stalled = leader is not leading(fits)  # The last round gained little.
            more = [*growth.richer(leader), *(resonant(fits) if new_cause else ())]
            if not leader.family.predicts and not is_white(best_of([leader, *more])):
                more += self._inverse(leader)
            fits = in_order([*fits, *more])
            explained = causes.best_explained(leader, fits) if with_causes else None
            new_cause = bool(explained and causes.is_preferred(explained, best_of(fits)))
            if explained and new_cause:
                fits = self._with_terms_of(explained, fits)
            elif linear(simplest(fits)).structure == linear(leader).structure or stalled:
                break
        if linear(leader := leading(fits)).structure not in PLAIN:
            return self.seen([*fits, *growth.leaner(leader)])
        return fits

    def structures(self, more: list[Form]) -> list[Form]:
        return list(dict.fromkeys([*STANDARD.values(), *more, *filter(None, [self.asked])]))

    def find(self, family: LinearFamily, records: list[Record], near: list[Fit]) -> Fit:
        """Fit one family by a global search, with hints from the last three `near` fits."""
        starts = [hint for fit in near[-3:] for hint in hints(fit, family)]
        return family.search(records, self.method, starts)

    def seen(self, fits: Iterable[Fit]) -> list[Fit]:
        return in_order(f for f in fits if growth.is_seen(f) or linear(f).structure == self.asked)

    def _inverse(self, leader: Fit) -> list[Fit]:
        family, records = replace(linear(leader), structure=growth.INVERSE), leader.records
        found = self.find(family, records, [leader])
        if not growth.is_seen(found):  # Its zero has gone to mimic a drift.
            found = polished_from(family, records, [delayed(leader, leader.plant.delay / 2)])
        return [found] if growth.is_credible(found, leader) else []

    def _with_terms_of(self, explained: Fit, fits: list[Fit]) -> list[Fit]:
        """Refit each structure with the terms of `explained`, which has a new cause.

        A structure that grew only to mimic that cause is dropped.
        """
        near = {linear(fit).structure: [fit] for fit in fits}
        family, records = linear(explained), explained.records
        found = self.seen(
            polished_from(replace(family, structure=s), records, [explained, *near.get(s, [])])
            for s in self.structures([family.structure, *near])
        )
        kept, least = (
            (*PLAIN, family.structure, self.asked),
            plainest(found).error / OVER_STANDARD["simulation", "white"],
        )
        return [fit for fit in found if linear(fit).structure in kept or fit.error < least]
