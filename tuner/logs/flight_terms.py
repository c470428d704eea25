"""The gains and filters of one axis of Betaflight, worked out from the PID terms that it logged."""

from collections.abc import Iterable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

P_SCALE, I_SCALE, D_SCALE = 0.032029, 0.244381, 0.000529
"""From the firmware's whole numbers to gains."""

_CUTOFFS_HZ = 40, 50, 60, 75, 90, 110, 130, 150, 180, 220, 270, 350, 500, 1000
_MOST_ROWS = 60_000
_INTEGRAL_SPAN_S = 0.1  # Long enough for the I term to grow by many of its whole steps.
_CALM_SHARE = 0.7

SURE, SURE_OF_I = 0.95, 0.99
"""The share of a term's variance that one gain must explain. TPA, dynamic D, anti-gravity and
I-term relax all vary a gain in flight. A real hover explains 97% of its I term by a gain that is
40% too high."""


class Slope(NamedTuple):
    """A gain by least squares, and the share of its term's variance that it explains."""

    gain: float
    explained: float

    def explains(self, share: float) -> bool:
        return self.explained >= share and self.gain > 0


class Filtered(NamedTuple):
    """A term's fitted gain, and the cutoffs of the first-order low-pass filters that it passed."""

    slope: Slope
    cutoffs_hz: tuple[float, ...]


def slope(cause: np.ndarray, effect: np.ndarray) -> Slope:
    """Fit effect = gain × cause by least squares."""
    shared = float(np.vdot(cause, effect).real)
    caused, total = (float(np.vdot(each, each).real) or 1.0 for each in (cause, effect))
    return Slope(shared / caused, shared**2 / (caused * total))


def proportional(error: np.ndarray, term: np.ndarray, step: float, is_yaw: bool) -> Filtered:
    """Estimate the P gain from the logged P term, and on yaw any low-pass filter on that term."""
    filters = [(hertz,) for hertz in (*_CUTOFFS_HZ, 100)] if is_yaw else []
    return _through_filters(P_SCALE * error, term, step, [(), *filters])


def integral(error: np.ndarray, aim: np.ndarray, term: np.ndarray, step: float) -> Slope:
    """Estimate the I gain from the growth of the logged I term.

    Only the calmer stretches count, since I-term relax holds the term back while the sticks move
    fast.
    """
    span = max(round(_INTEGRAL_SPAN_S / step), 1)
    areas, grown, travel = (x[span:] - x[:-span] for x in (step * error.cumsum(), term, aim))
    calm = np.abs(travel) <= np.quantile(np.abs(travel), _CALM_SHARE)
    return slope(I_SCALE * areas[calm], grown[calm])


def derivative(rate: np.ndarray, term: np.ndarray, step: float) -> Filtered:
    """Estimate the D gain and its two low-pass filters, from the gyro and the logged D term."""
    change = -np.diff(rate, prepend=rate[0]) / step
    filters = combinations_with_replacement(_CUTOFFS_HZ, 2)
    return _through_filters(D_SCALE * change, term, step, filters)


def _through_filters(
    cause: np.ndarray, term: np.ndarray, step: float, choices: Iterable[tuple[float, ...]]
) -> Filtered:
    """Fit a gain under each choice of first-order filters, below 100 Hz, and return the best."""
    middle = len(term) // 2
    rows = slice(max(middle - _MOST_ROWS // 2, 0), middle + _MOST_ROWS // 2)
    window = np.hanning(len(term[rows]))
    hertz = np.fft.rfftfreq(len(window), step)
    low = hertz < min(100, 0.2 / step)
    caused, logged = (np.fft.rfft(window * each[rows])[low] for each in (cause, term))
    back = np.exp(-2j * np.pi * hertz[low] * step)
    fits = []
    for cutoffs in choices:
        shares = step / (step + 1 / (2 * np.pi * np.array(cutoffs)))
        passed = np.prod([share / (1 - (1 - share) * back) for share in shares], axis=0)
        fits.append(Filtered(slope(caused * passed, logged), cutoffs))
    return max(fits, key=lambda fit: fit.slope.explained)
