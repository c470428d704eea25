"""A reading that is held for some rows, or averaged over some. The log itself shows either."""

import numpy as np

from plants.record import Record
from tuner.models.bad_samples import REPEATED
from tuner.models.estimate import Estimate
from tuner.models.family import Fit
from tuner.notices import Notice, note

_LEAST_SURPRISES = 20
"""The fewest unexpected changes that show a held reading.

Those differ in size from the last, or turn back for the second time running. A coarse sensor on a
thermostat's ramps changes regularly too, but does neither.
"""

_EARLY_SHARE = 0.02
"""The share of a held reading's changes that may come early, as after a lost row."""

_PUNCTUAL_SHARE = 0.25
"""The share of a held reading's changes that must come one period apart.

A quiet sensor skips many.
"""

_MOST_ROWS, _WIDEST_WINDOW = 20_000, 100

_ECHO, _BESIDE_THE_ECHO = 0.3, 0.12
"""The least autocorrelation at a moving average's window, and the most at other lags, in size.

An ideal window gives 0.5 at the first, and nothing at the others.
"""


def sensor_of(estimate: Estimate) -> tuple[dict[str, float], list[Notice]]:
    """The parameter of a held or averaged reading, and its note. Empty for an ideal sensor."""
    if estimate.request.equations or not estimate.final.family.in_time:
        return {}, []
    pairs = zip(estimate.records, estimate.reasons, strict=True)
    periods = (reading_period(_with_repeats(*pair)) for pair in pairs)
    if seconds := max(filter(None, periods), default=None):
        found, how = {"reading_period": seconds}, "is held: a new one comes only every"
    elif seconds := averaging_window(estimate.final):
        found, how = {"averaging_window": seconds}, "is a moving average over"
    else:
        return {}, []
    text = (
        f"The sensor's reading {how} {seconds:.3g} s, or "
        f"{seconds / estimate.records[0].logged_step:.3g} rows. The lag that this adds is part of "
        "the model, and so of the loop that is tuned."
    )
    return found, [note("sensor", text, **found)]


def _with_repeats(record: Record, reasons: dict[str, np.ndarray]) -> Record:
    return record.without(np.any([rows for why, rows in reasons.items() if why != REPEATED], 0))


def reading_period(record: Record) -> float | None:
    """The seconds between new readings, if that is two rows or more.

    A signal that can change unexpectedly within a few rows would often do so in successive ones,
    unless it is held.
    """
    time, output = record.time[record.kept], record.output[record.kept]
    changes = np.flatnonzero(np.diff(output)) + 1
    if len(changes) <= _LEAST_SURPRISES:
        return None
    gaps, sizes = np.diff(changes), output[changes] - output[changes - 1]
    shortest = np.quantile(gaps, _EARLY_SHARE, method="lower")
    punctual = (gaps >= shortest) & (gaps <= max(shortest + 1, 1.4 * shortest))
    resized = np.abs(np.diff(np.abs(sizes))) > np.abs(sizes).min() / 2
    turned = sizes[1:] * sizes[:-1] < 0
    surprises = punctual & (resized | (turned & np.roll(turned, 1)))
    if shortest < 2 or punctual.mean() < _PUNCTUAL_SHARE or surprises.sum() < _LEAST_SURPRISES:
        return None
    return float(np.diff(time[changes])[punctual].mean())


def repeated_rows(record: Record, period: float) -> np.ndarray:
    """Return a mask of a held reading's repeats: all but the middle row of each hold.

    Keeping the middle one puts the hold's lag into a fit's dead time.
    """
    rows = np.flatnonzero(record.kept)
    time = record.time[rows]
    starts = time[np.flatnonzero(np.diff(record.output[rows], prepend=np.inf))]
    lengths = np.diff(starts, append=time[-1] + record.step)
    # A new reading may equal the last, so a run of equal rows can hold several.
    counts = np.append(0, np.cumsum(np.maximum(np.round(lengths / period), 1)))
    middles = np.interp(
        np.arange(0.5, counts[-1]), counts, np.append(starts, starts[-1] + lengths[-1])
    )
    stale = record.kept.copy()
    stale[rows[np.searchsorted(time, middles + record.step / 4) - 1]] = False
    return stale


def averaging_window(fit: Fit) -> float | None:
    """The seconds over which the reading is a moving average, if its noise shows that.

    Each sample of noise enters such an average, and leaves it a window later. So the changes of
    the residuals have one negative echo. So have those of a speed from counts a window apart.
    """
    record = fit.records[0]
    changes = np.diff(fit.by_record(fit.residuals)[0][:_MOST_ROWS])
    lags = np.arange(2, min(_WIDEST_WINDOW, len(changes) // 10))
    if len(lags) < 10 or not changes.any():
        return None
    echoes = np.array([changes[lag:] @ changes[:-lag] for lag in lags]) / (changes @ changes)
    window, chance = lags[echoes.argmin()], 3 / np.sqrt(len(changes))
    beside = np.abs(echoes[np.abs(lags - window) > 1]).max()
    if -echoes.min() > max(_ECHO, 2 * chance) and beside < _BESIDE_THE_ECHO + chance:
        return float(window * np.median(np.diff(record.time[record.kept])))
    return None
