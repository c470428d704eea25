"""The one cleaning of a log: a fit without the suspect samples says which of them are bad."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from plants.record import Record
from tuner.logs.read import MIN_SAMPLES
from tuner.logs.shorter import thinned
from tuner.models import bad_samples
from tuner.models.family import Fit
from tuner.models.limits import RIVAL_RMSE, WORKING_ROWS
from tuner.models.selection import best_of

Search = Callable[[list[Record]], list[Fit]]


class Cleaned(NamedTuple):
    """The fits made without the bad samples, and each record's left-out rows by reason."""

    fits: list[Fit]
    reasons: list[dict[str, np.ndarray]]


def cleaned(
    records: list[Record],
    search: Search,
    closed: bool,
    may_saturate: bool,
    range_ends: Sequence[float] = (),
) -> Cleaned:
    """Find the bad samples, and fit the records without them.

    If the sensor `may_saturate`, readings at the ends of its range are left out too. Ends at which
    the noise stops show by themselves. Others show only beside a fit, which is then made again
    without those `range_ends`.
    """
    suspects = [bad_samples.suspects(record) for record in records]
    clipped = [
        (bad_samples.clipped(record) | np.isin(record.output, range_ends)) & may_saturate
        for record in _without(records, [stuck for stuck, _ in suspects])
    ]
    stuck = [rows for rows, _ in suspects]
    spikes = [rows & ~ends for (_, rows), ends in zip(suspects, clipped, strict=True)]
    in_range = _without(records, clipped)
    fits, bad = _without_bad_samples(in_range, stuck, spikes, search, closed)
    if may_saturate and not range_ends and fits[0].family.in_time:
        pinned = bad_samples.pinned_levels(best_of(fits))
        if pinned and all(_moves_between(record, pinned) for record in in_range):
            return cleaned(records, search, closed, may_saturate, pinned)
    reasons = [
        bad_samples.reasons(record, rows, codes) | {bad_samples.RANGE_END: ends}
        for record, rows, codes, ends in zip(records, bad, stuck, clipped, strict=True)
    ]
    return Cleaned(fits, reasons)


def working(records: list[Record]) -> list[Record]:
    """Return the records thinned to the number of rows that a search by simulation needs."""
    return [thinned(record, WORKING_ROWS) for record in records]


def _without_bad_samples(
    records: list[Record],
    stuck: list[np.ndarray],
    spikes: list[np.ndarray],
    search: Search,
    closed: bool,
) -> tuple[list[Fit], list[np.ndarray]]:
    """Fit without the suspects, and restore those that the fit explains.

    Return the fits, and a mask of each record's rows that stay out.
    """
    suspected = list(map(np.logical_or, stuck, spikes))
    judge = best_of(fits := search(_without(records, suspected)))
    if not (judge.family.in_time and any(map(np.any, suspected))):
        return fits, suspected
    bad = _unexplained(records, judge, suspected, closed)
    if not closed and any(map(np.any, map(np.logical_and, bad, spikes))):
        # The spikes may be the response to short pulses. Then a model that sees them fits.
        trusting = judge.family.refit(judge, working(_without(records, stuck)))
        if trusting.error < RIVAL_RMSE * judge.error:
            fewer = _unexplained(records, trusting, bad, closed)
            if not all(map(np.array_equal, bad, fewer)):
                return search(_without(records, fewer)), fewer
    if not all(map(np.array_equal, bad, suspected)):
        clean = working(_without(records, bad))
        fits = [fit.family.polish(clean, fit.values) for fit in fits]
    return fits, bad


def _unexplained(
    records: list[Record], judge: Fit, suspected: list[np.ndarray], closed: bool
) -> list[np.ndarray]:
    # Under feedback a simulation may stray far, and only its quick errors are a fair measure.
    error = float(np.diff(judge.residuals).std()) if closed else judge.rmse
    triples = zip(records, judge.on(records).curves, suspected, strict=True)
    return [bad_samples.unexplained(*triple, error) for triple in triples]


def _moves_between(record: Record, levels: list[float]) -> bool:
    """Whether the readings at other levels are enough to fit."""
    others = record.output[record.kept & ~np.isin(record.output, levels)]
    return len(np.unique(others)) >= MIN_SAMPLES


def _without(records: list[Record], rows: list[np.ndarray]) -> list[Record]:
    return list(map(Record.without, records, rows))
