"""From records to the chosen fit and its runners-up, with bad samples left out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plants.logs.record import Record
from plants.structures import STANDARD
from tuner.fitting import bad_samples
from tuner.fitting.fitted import Fit
from tuner.fitting.linear import LinearFamily
from tuner.fitting.selection import RIVAL_RMSE, simplest

WORKING_ROWS = 15_000
"""A longer log is thinned to about this for every step but the chosen model's last polish."""

_CLEARLY = 3
"""`auto` leaves the standard structures only for one whose error is this many times less."""

Search = Callable[[list[Record]], list[Fit]]


class Estimate(NamedTuple):
    """`final` is `chosen` on every row. `reasons` holds, per record, why each bad row is out."""

    final: Fit
    chosen: Fit
    linear: Fit
    fits: list[Fit]
    reasons: list[dict[str, np.ndarray]]


def estimate(records: list[Record], search: Search, wanted: str | None) -> Estimate:
    """`search` gives the standard structures first. `wanted` names the fit to choose."""
    suspects = [bad_samples.suspects(record) for record in records]
    suspected = [stuck | spikes for stuck, spikes in suspects]
    fits = search(_thinned(_without(records, suspected)))
    judge = min(fits, key=lambda fit: fit.error)
    bad = list(map(bad_samples.unexplained, records, judge.on(records).curves, suspected))

    acquitted = False
    if any((rows & spikes).any() for rows, (_, spikes) in zip(bad, suspects, strict=True)):
        # The spikes may be the whole response to short pulses. Then a model that sees them fits.
        family = fits[len(STANDARD) - 1].family
        assert isinstance(family, LinearFamily)
        trusting = family.search(_thinned(_without(records, [s for s, _ in suspects])), "ga", 0)
        if trusting.error < RIVAL_RMSE * judge.error:
            fewer = list(map(bad_samples.unexplained, records, trusting.on(records).curves, bad))
            acquitted, bad = not all(map(np.array_equal, bad, fewer)), fewer

    clean = _without(records, bad)
    working = _thinned(clean)
    if acquitted:
        fits = search(working)
    elif not all(map(np.array_equal, bad, suspected)):
        fits = [fit.family.polish(working, fit.values) for fit in fits]

    linear = simplest(fits[: len(STANDARD)])
    if wanted is None and _CLEARLY * fits[-1].error < linear.error:
        linear = fits[-1]
    final = chosen = next((fit for fit in fits if fit.family.name == wanted), linear)
    if any(thin is not whole for thin, whole in zip(working, clean, strict=True)):
        final = chosen.family.polish(clean, chosen.values)
    reasons = [
        bad_samples.reasons(record, rows, stuck)
        for record, rows, (stuck, _) in zip(records, bad, suspects, strict=True)
    ]
    return Estimate(final, chosen, linear, fits, reasons)


def _without(records: list[Record], rows: list[np.ndarray]) -> list[Record]:
    return list(map(Record.without, records, rows))


def _thinned(records: list[Record]) -> list[Record]:
    return [record.thinned(WORKING_ROWS) for record in records]
