"""What else a fit may lay its errors on: another logged signal, a drift, or a load."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.forms import STANDARD
from plants.record import Record
from tuner.models.families.linear.family import best_along, linear
from tuner.models.families.linear.hints import hints, like
from tuner.models.families.linear.projection import regress
from tuner.models.families.linear.terms import (
    Gap,
    LoadStep,
    PartRow,
    Path,
    SteadyDrift,
    Term,
    forced,
)
from tuner.models.family import Fit
from tuner.models.feedback import HAND_MADE_MOVES
from tuner.models.limits import CLEARLY_BETTER, EVIDENCE
from tuner.models.noise import is_white
from tuner.models.selection import advantage, best_of, improves, in_order, simplest

MOST_GAPS, MOST_LOADS = 4, 2
"""The most gaps in a record, and unlogged loads, that are fitted. More could follow any log."""

GAP_ROWS = 8
"""From this many missing rows on, the input may have done anything in between."""

_LATE_ROW, _SHARE_LATE = 1.8, 0.2
"""A log of changes only has more than this share of its rows late by this many periods."""

_BETTER_BY_PREDICTION, _BETTER_IF_NAMED, _BETTER_IF_GUESSED = 1.02, 1.4, 2.0
"""By what factor a cause must lessen errors that still hold a pattern.

One row ahead most of the error is noise, which no cause lessens. In a simulation any free term
mops up some of a pattern, so a cause that the log does not name must do more.
"""

_CAUSE_EVIDENCE = 2 * EVIDENCE
"""The chi-square that a cause must earn. Its time or its delay is searched, which finds some."""

_LOAD_REACH = 1 / 15
"""How far a load that was found may move, as a share of its record."""

_SWITCH_CHANGES = 0.02
"""A signal that changes on fewer than this share of the rows is a switch, as of a fan."""

_LEFT_IF_FOLLOWING = 0.4
"""A signal follows the plant if the drive and the output leave less than this share of it."""

_OWN_LAGS = 0.1, 1.0, 3.0
"""Starting values for a further signal's own lag, as multiples of the plant's."""

_ONSET_ROWS, _ONSETS_AFTER = 5, 3
"""A response sets in within the dead time and so many rows. A load must come at least that long
before a step of the input, or so many times that after it."""


def known_terms(records: list[Record]) -> tuple[Term, ...]:
    """The signals that the user named, and the gaps in which the input may have done anything."""
    others = enumerate(records[0].others)
    paths = [Path(index) for index, other in others if other.role != "spare"]
    return *paths, *(gap for pair in enumerate(records) for gap in _gaps(*pair))


def _gaps(index: int, record: Record) -> list[Gap]:
    rows = np.diff(record.time) / record.step
    if np.mean(rows > _LATE_ROW) > _SHARE_LATE:  # A log of changes only leaves none out.
        return []
    found = np.flatnonzero(rows > GAP_ROWS)
    return [
        Gap(index, record.time[at], record.time[at + 1], 2)
        for at in found[np.argsort(-rows[found], kind="stable")[:MOST_GAPS]]
    ]


def best_explained(leader: Fit, fits: list[Fit]) -> Fit | None:
    """The best fit with one more cause, if that clearly beats the leader."""
    family = linear(leader)
    # A missing cause can make the wrong structure lead.
    plain = [f for f in fits if f.family.name in ("fopdt", "sopdt") and not family.predicts]
    bases = list(dict.fromkeys([*plain, leader, simplest(fits)]))
    found = {term: [_with_term(fit, term) for fit in bases] for term in _suspects(leader)}
    tried = [] if is_white(leader) else list(_with_own_lags(leader))
    tried += [fit for each in found.values() for fit in each]
    for kind in (Path, LoadStep) if plain else ():
        if terms := [term for term in found if isinstance(term, kind)]:
            term = min(terms, key=lambda term: best_of(found[term]).error)
            if _deserves_a_search(term, best_of(found[term]), leader, tried):
                tried += _searched_afresh(plain, term)
    earned = [_anchored(fit) for fit in tried if _earns_its_place(fit, leader, fits)]
    return simplest(in_order(earned)) if earned else None


def _deserves_a_search(term: Term, best: Fit, leader: Fit, tried: list[Fit]) -> bool:
    """Whether a global search with this term may gain anything over the polish that gave `best`."""
    if isinstance(term, LoadStep):
        return not is_white(best_of(tried))
    return not is_white(leader) or advantage(best, leader) > EVIDENCE / 2


def _searched_afresh(plain: list[Fit], term: Term) -> Iterator[Fit]:
    """Fits with this term from a global search, and for a signal one with a lag of its own too.

    A polish cannot part a cause that comes near a step from the response to that step.
    """
    base, lag = linear(plain[-1]), STANDARD["fopdt"]
    for new in [term, replace(term, structure=lag)] if isinstance(term, Path) else [term]:
        family = replace(base, terms=(*base.terms, new))
        starts = np.array([hint for fit in plain for hint in hints(fit, family)])
        if new != term:
            starts[:, family.dynamics_places[-2].start] = like(plain[0], lag)[0][0]
        yield family.search(plain[0].records, hints=list(starts))


def _earns_its_place(fit: Fit, leader: Fit, fits: list[Fit]) -> bool:
    """Whether the fit's new cause clearly helps. One that the log names is believed sooner."""
    terms, before, others = linear(fit).terms, linear(leader).terms, fit.records[0].others
    named = len(terms) > len(before) and isinstance(terms[-1], Path | PartRow)
    named |= any(  # So are the lags of a signal that the user names.
        isinstance(term, Path) and term not in before and others[term.signal].role != "spare"
        for term in terms
    )
    by = _BETTER_IF_NAMED if named else _BETTER_IF_GUESSED
    if fit.family.predicts:
        by = _BETTER_BY_PREDICTION
    without = best_of([leader, *(f for f in fits if linear(f).structure == linear(fit).structure)])
    helps = improves(fit, leader, by) and advantage(fit, without) > _CAUSE_EVIDENCE
    return helps and _is_apart(fit)


def _anchored(fit: Fit) -> Fit:
    """The fit, with its new load's time bounded, so that other structures keep that load too."""
    *parts, (term, _, own) = linear(fit).parts(fit.values)
    if not isinstance(term, LoadStep):
        return fit
    reach = fit.records[term.record].duration * _LOAD_REACH
    near = replace(term, start=max(own[0] - reach, term.start), end=min(own[0] + reach, term.end))
    return replace(fit, family=replace(linear(fit), terms=(*(part[0] for part in parts), near)))


def _suspects(fit: Fit) -> Iterator[Term]:
    """Yield the further causes worth trying.

    Logged signals are, unless they follow the plant, and the rest only where a pattern is left.
    """
    terms, records = linear(fit).terms, fit.records
    taken = {term.signal for term in terms if isinstance(term, Path)}
    for index in set(range(len(records[0].others))) - taken:
        if all(not _follows(record, index, fit.family.predicts) for record in records):
            yield Path(index)
    if is_white(fit):
        return
    if records[0].is_relay and PartRow() not in terms:
        yield PartRow()
    worst = int(np.argmax([part @ part for part in fit.by_record(fit.errors)]))
    if SteadyDrift(worst) not in terms and not fit.family.predicts:
        yield SteadyDrift(worst)
    if sum(isinstance(term, LoadStep) for term in terms) < MOST_LOADS:
        yield LoadStep(worst, *records[worst].time[[0, -1]].tolist())


def _follows(record: Record, index: int, predicts: bool) -> bool:
    """Whether a signal may be the plant's doing, as a motor's current is, and so no cause.

    Any such signal helps to predict the output, so a predictor believes only a switch.
    """
    values = record.others[index].values[record.kept]
    if np.mean(np.diff(values) != 0) < _SWITCH_CHANGES:
        return not np.ptp(values)
    if predicts:
        return True
    drive, output = record.input[record.kept], record.output[record.kept]
    lags = np.geomspace(2 * record.step, record.duration / 3, 6)
    lagged = forced(
        -1 / lags[:, None] + 0j, np.zeros(len(lags)), 1, record, record.time[record.kept]
    )
    known = [np.ones(len(values)), drive, output, np.gradient(output), np.cumsum(output)]
    left = regress(np.array([[*known, *lagged[:, 0], values]]))[1]
    return bool(left.std() < _LEFT_IF_FOLLOWING * values.std())


def _with_term(fit: Fit, term: Term) -> Fit:
    """The same structure, with one more term."""
    family = replace(linear(fit), terms=(*linear(fit).terms, term))
    rough, starts = family.rough(fit.records), hints(fit, family)
    if term.size:
        axis = family.dynamics_places[-2].start
        found = best_along(rough, rough.scale.encode(starts[0]), axis)
        starts = [rough.scale.decode(found)]
    return family.polished(fit.records, [family.roughly(rough, starts)])


def _with_own_lags(fit: Fit) -> Iterator[Fit]:
    """Yield refits in which one further signal gets lags of its own, or one more lag."""
    family = linear(fit)
    for index, term in enumerate(family.terms):
        if not isinstance(term, Path) or (term.structure and term.structure.order > 1):
            continue
        place, dynamics = family.dynamics_places[index + 1], family.dynamics(fit.values)
        names = ["sopdt"] if term.structure else ["fopdt", "sopdt"]
        for structure in (STANDARD[name] for name in names):
            terms = list(family.terms)
            terms[index] = replace(term, structure=structure)
            grown, starts = replace(family, terms=tuple(terms)), []
            for own in like(fit, structure):
                for slower in _OWN_LAGS:
                    part = np.array([slower * own[0], *own[1:-1], dynamics[place][-1] / 2])
                    starts.append(
                        np.hstack([dynamics[: place.start], part, dynamics[place.stop :]])
                    )
            yield grown.polished(fit.records, [grown.roughly(grown.rough(fit.records), starts)])


def is_preferred(explained: Fit, rival: Fit) -> bool:
    """Whether the fit with a new cause is taken, and not the `rival` with a richer structure.

    The cause has the benefit of the doubt, unless it is a load, which can mimic a zero.
    """
    if isinstance(linear(explained).terms[-1], LoadStep):
        return improves(explained, rival, CLEARLY_BETTER)
    return not improves(rival, explained, CLEARLY_BETTER)


def _is_apart(fit: Fit) -> bool:
    """Whether each load comes well apart from the logged steps, whose response it could mimic.

    One just before a step of the input would also distort the dead time that the gains rest on.
    """
    reach = fit.plant.delay + _ONSET_ROWS * fit.step
    signals = [term.signal for term in linear(fit).terms if isinstance(term, Path)]
    for term, _, own in linear(fit).parts(fit.values):
        if isinstance(term, LoadStep):
            record = fit.records[term.record]
            others = (record.others[signal].values for signal in signals)
            drives = [replace(record, input=values, input_before=None) for values in others]
            for drive, before in [(record, reach), *((each, fit.step) for each in drives)]:
                since = own[0] - record.time[_step_rows(drive)]
                if ((since > -before) & (since < _ONSETS_AFTER * reach)).any():
                    return False
    return True


def _step_rows(record: Record) -> np.ndarray:
    return record.moves if len(record.moves) <= HAND_MADE_MOVES else record.steps
