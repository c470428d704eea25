"""A resonance that a fit lacks. Even one that hides in the noise can make a loop unstable."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from tuner.fitting.families.linear.family import linear
from tuner.fitting.families.linear.growth import FASTEST_RINGING, FEWEST_CYCLES, grown, is_credible
from tuner.fitting.families.linear.hints import hints
from tuner.fitting.families.linear.projection import Projection
from tuner.fitting.families.linear.terms import forced
from tuner.fitting.fitted import Fit
from tuner.fitting.limits import EVIDENCE
from tuner.fitting.noise import is_white
from tuner.fitting.selection import advantage, plainest

_DAMPING = 0.04
"""Of the modes that are tried, which also lie this far apart."""


def resonant(fits: list[Fit]) -> Iterator[Fit]:
    """As a sensor on the load's side sees it, and with the two zeros of the motor's side."""
    plain = plainest(fits)
    peaks, own = _peaks(plain), linear(plain).structure
    # The quicker of two poles may only stand in for the mode's own lag, and must then make way.
    added = (2, 1) if own.order and own.states > 1 else (2,)
    for poles, zeros in product(added, (0, 2)) if peaks else ():
        family = grown(plain, poles, zeros)
        starts = np.array([hint for at in peaks for hint in hints(plain, family, at)])
        # Its lag may have passed for dead time.
        starts = np.repeat(starts, 4, axis=0)
        starts[:, family.dynamics_places[0].stop - 1] *= np.resize([1, 0.6, 0.3, 0.1], len(starts))
        projection = Projection(family, plain.records)
        best = starts[np.argsort(projection.costs(projection.scale.encode(starts)))[:3]]
        found = family.polished(plain.records, best, plain.error)
        if is_credible(found, plain) and advantage(found, plain) > EVIDENCE * (2.5 if zeros else 1):
            yield found


def _peaks(fit: Fit) -> list[float]:
    """In rad/s, where a mode that the input drives would explain the most of the errors."""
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
    for some in np.array_split(frequencies, 1 + len(frequencies) * len(known) // 200_000):
        modes = responses(np.outer(some, [-_DAMPING + 1j, -_DAMPING - 1j]))
        modes = (modes - modes @ basis @ basis.T).reshape(len(some), 2, -1)
        modes /= np.linalg.norm(modes, axis=2, keepdims=True) + 1e-100
        pulls = modes @ fit.errors
        inverses = np.linalg.inv(modes @ modes.transpose(0, 2, 1) + 1e-9 * np.eye(2))
        scores += [*np.einsum("ki,kij,kj->k", pulls, inverses, pulls) / fit.error**2]
    tops = [i for i in range(1, len(scores) - 1) if scores[i - 1] < scores[i] >= scores[i + 1]]
    tops = sorted((i for i in tops if scores[i] > EVIDENCE), key=lambda i: -scores[i])
    return [frequencies[i] for i in tops[: 1 if is_white(fit) else 3]]
