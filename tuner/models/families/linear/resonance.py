"""A resonance that a fit lacks. Even one that hides in the noise can make a loop unstable."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import scipy.fft

from tuner.models.crossover import resonances
from tuner.models.families.linear.family import linear
from tuner.models.families.linear.growth import (
    FASTEST_RINGING,
    FEWEST_CYCLES,
    grown,
    is_credible,
    is_seen,
)
from tuner.models.families.linear.hints import hints
from tuner.models.families.linear.projection import Projection
from tuner.models.families.linear.terms import forced
from tuner.models.family import Fit
from tuner.models.limits import EVIDENCE
from tuner.models.noise import is_white
from tuner.models.selection import advantage, plainest

_DAMPING = 0.04
"""The damping ratio of the modes that are tried, and also their relative spacing."""

_DELAY_SHARES = 1, 0.6, 0.3, 0.1
"""Starts for the dead time, as shares of the plain fit's: the mode's lag may have passed for it."""

_POLISHED_STARTS = 3
"""So many of the best starts are polished, and so many peaks tried where errors hold a pattern."""

_EVIDENCE_WITH_ZEROS = 2.5 * EVIDENCE
"""A mode with two zeros has twice the parameters, and can take any shape near its frequency."""

_BAND = 0.1
"""The band of a resonance reaches this share of its frequency to each side."""

_LEFT_IF_DRIVEN = 0.25
"""The most of the power near a resonance that a simulation may miss.

Of a hum it misses nearly all.
"""

_MOST_CELLS = 200_000
"""Modes times rows that are simulated at once, which bounds the memory."""


def resonant(fits: list[Fit]) -> Iterator[Fit]:
    """The plainest fit with one more mode, wherever that clearly lessens its errors.

    A sensor on the load's side sees only the mode's poles. One on the motor's side sees two zeros.
    """
    plain = plainest(fits)
    peaks, own = _peaks(plain), linear(plain).structure
    # The quicker of two poles may only stand in for the mode's own lag, and must then make way.
    added = (2, 1) if own.order and own.states > 1 else (2,)
    for poles, zeros in product(added, (0, 2)) if peaks else ():
        family = grown(plain, poles, zeros)
        starts = np.array([hint for at in peaks for hint in hints(plain, family, at)])
        starts = np.repeat(starts, len(_DELAY_SHARES), axis=0)
        starts[:, family.dynamics_places[0].stop - 1] *= np.resize(_DELAY_SHARES, len(starts))
        projection = Projection(family, plain.records)
        costs = projection.costs(projection.scale.encode(starts))
        best = starts[np.argsort(costs)[:_POLISHED_STARTS]]
        found = family.polished(plain.records, best, plain.error)
        needed = _EVIDENCE_WITH_ZEROS if zeros else EVIDENCE
        if _is_real(found, plain) and advantage(found, plain) > needed:
            yield found


def is_driven(fit: Fit) -> bool:
    """Whether it has resonances, and its simulation gives most of the output near each of them.

    The input then drives them. It does not drive a hum, or the noise that a mode may mimic.
    """
    ringing = resonances(fit.plant)
    if not len(ringing) or fit.plant.growth:
        return False
    measured, missed = scipy.fft.dct([fit.measured, fit.residuals]) ** 2
    frequencies = np.linspace(0, np.pi / fit.step, len(measured), endpoint=False)
    bands = np.abs(frequencies / ringing[:, None] - 1) < _BAND
    return bool(np.all(bands @ missed < _LEFT_IF_DRIVEN * (bands @ measured)))


def _is_real(found: Fit, plain: Fit) -> bool:
    """Return whether a fitted resonance is credible, or lies on a hum that the input drives.

    The ringing that a plain fit misses, as where a chirp passes the mode, looks just like a hum.
    """
    if is_credible(found, plain):
        return True
    hums = np.array([hum.pole.imag for hum in linear(found).hums])
    on_a_hum = np.any(np.abs(resonances(found.plant)[:, None] / hums - 1) < _BAND)
    return bool(on_a_hum and is_seen(found) and is_driven(found))


def _peaks(fit: Fit) -> list[float]:
    """Return the frequencies, in rad/s, at which a driven mode would explain most of the errors.

    This is a score test at each frequency, so no mode has to be fitted.
    """
    longest = max(record.duration for record in fit.records)
    ends = np.log([np.pi * FEWEST_CYCLES / longest, FASTEST_RINGING / fit.step])
    frequencies = np.exp(np.arange(ends[0], ends[1], _DAMPING))
    if len(frequencies) < 3:
        return []

    def responses(poles: np.ndarray) -> np.ndarray:
        delays, count = np.full(len(poles), fit.plant.delay / 2), poles.shape[1]
        parts = [forced(poles, delays, count, r, r.time[r.kept]) for r in fit.records]
        return fit.weighted(np.concatenate(parts, axis=2).reshape(len(poles) * count, -1))

    # A mode counts only for what neither the input itself nor another value would do.
    known = np.column_stack([fit.slopes, *responses(np.array([[-10 / fit.step + 0j]]))])
    basis, scores = np.linalg.qr(known)[0], []
    for some in np.array_split(frequencies, 1 + len(frequencies) * len(known) // _MOST_CELLS):
        modes = responses(np.outer(some, [-_DAMPING + 1j, -_DAMPING - 1j]))
        modes = (modes - modes @ basis @ basis.T).reshape(len(some), 2, -1)
        modes /= np.linalg.norm(modes, axis=2, keepdims=True) + 1e-100
        pulls = modes @ fit.errors
        inverses = np.linalg.inv(modes @ modes.transpose(0, 2, 1) + 1e-9 * np.eye(2))
        scores += [*np.einsum("ki,kij,kj->k", pulls, inverses, pulls) / fit.error**2]
    tops = [i for i in range(1, len(scores) - 1) if scores[i - 1] < scores[i] >= scores[i + 1]]
    tops = sorted((i for i in tops if scores[i] > EVIDENCE), key=lambda i: -scores[i])
    return [frequencies[i] for i in tops[: 1 if is_white(fit) else _POLISHED_STARTS]]
