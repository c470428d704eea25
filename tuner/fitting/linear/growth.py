"""Richer structures than a fit's own: one more lag, a zero, or a resonance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from plants.structures import Structure
from tuner.fitting.fitted import Fit
from tuner.fitting.linear.family import LinearFamily, linear
from tuner.fitting.linear.hints import hints
from tuner.fitting.linear.projection import Projection
from tuner.fitting.noise import is_white

MOST_STATES = 4


INVERSE = Structure.of(2, False, 1, False)
"""An inverse response can make any structure lead, and so gets a search of its own."""


def richer(fit: Fit) -> list[Fit]:
    return [found for found in _richer(fit) if is_credible(found, fit)]


def leaner(fit: Fit) -> Iterator[Fit]:
    """Growth may have passed over a simpler structure, for want of a good start."""
    own = linear(fit).structure
    for lags, zeros in ((0, 1), (1, 1), (2, 2), (1, 0)):
        if own.order >= lags and own.zeros >= zeros and own.zeros - zeros < own.states - lags:
            family = _grown(fit, -lags, -zeros)
            yield family.polished(fit.records, hints(fit, family), 1.02 * fit.error)


def _richer(fit: Fit) -> Iterator[Fit]:
    """Errors that are white leave room for a small lag or zero, but for no resonance."""
    own = linear(fit).structure
    if own.states < MOST_STATES:
        family = _grown(fit, 1, 0)
        yield family.polished(fit.records, hints(fit, family), _goal(fit))
    if own.zeros < 2:
        yield _with_zero(fit, _grown(fit, own.zeros + 1 == own.states, 1).structure, _goal(fit))
    if own.states + 2 <= MOST_STATES and not own.zeros and not is_white(fit):
        yield from _ringing(fit)


def _with_zero(fit: Fit, structure: Structure, goal: float) -> Fit:
    family = replace(linear(fit), structure=structure)
    starts = hints(fit, family)
    sooner = np.array(starts)  # An inverse response passes for dead time.
    sooner[:, family.dynamics_places[0].stop - 1] /= 3
    found = family.roughly(family.rough(fit.records), [*starts, *sooner])
    return family.polished(fit.records, [starts[0], found], goal)


def is_credible(found: Fit, simpler: Fit) -> bool:
    """More freedom always mops up some of a pattern, above all by ringing slowly."""
    ringing, record, better = _rings_at(found), found.records[0], simpler.error / found.error
    # Ringing that is nearly as fast as the rows only colours the noise.
    if any(ringing * record.step > 2.5) or not is_seen(found):
        return False
    if any(ringing * record.duration < 15 * 2 * np.pi) and not len(_rings_at(simpler)):
        return is_white(found) and better > 3
    return is_white(found) or found.family.predicts or better > 1.15


def is_seen(fit: Fit) -> bool:
    """Whether the log shows its zeros at work: neither between two rows, nor beyond its end."""
    plant, record = fit.plant, fit.records[0]
    followed = np.count_nonzero(np.abs(plant.poles) * record.step < 3)
    zeros = np.abs(plant.zeros)
    return not len(zeros) or bool(len(zeros) < followed and zeros.min() * record.duration > 1)


def _rings_at(fit: Fit) -> np.ndarray:
    poles = fit.plant.poles
    return poles.imag[poles.imag > 2 * np.abs(poles.real)]


def _goal(fit: Fit) -> float:
    return np.inf if is_white(fit) else fit.error / (1.002 if fit.family.predicts else 1.02)


def _grown(fit: Fit, lags: int, zeros: int) -> LinearFamily:
    own = linear(fit).structure
    structure = Structure.of(own.order + lags, own.integrating, own.zeros + zeros, own.unstable)
    return replace(linear(fit), structure=structure)


def _ringing(fit: Fit) -> Iterator[Fit]:
    """With the two zeros that a sensor on the motor's side sees, and then without them."""
    family = _grown(fit, 2, 2)
    starts = np.array([hint for at in _peaks(fit) for hint in hints(fit, family, at)])
    prompt = starts.copy()
    prompt[:, family.dynamics_places[0].stop - 1] = fit.step
    starts, projection = np.vstack([starts, prompt]), Projection(family, fit.records)
    costs = projection.costs(projection.scale.encode(starts))
    found = family.polished(fit.records, starts[np.argsort(costs)[:2]], _goal(fit))
    yield found
    if found.error < 0.99 * _goal(fit) and is_credible(found, fit):
        for simpler in (_grown(fit, 2, 0), _grown(fit, 2, 1)):
            yield simpler.polished(fit.records, hints(found, simpler), 1.1 * found.error)


def _peaks(fit: Fit) -> np.ndarray:
    """Frequencies in rad/s, around those at which the errors hold the most for their band."""
    record = fit.records[0]
    times = record.time[record.kept]
    period = float(np.median(np.diff(times)))
    even = np.interp(np.arange(times[0], times[-1], period), times, fit.errors[: len(times)])
    power = np.cumsum(np.abs(scipy.fft.rfft(even, 4 * len(even))) ** 2)
    edges = np.geomspace(8, len(power) - 1, 300)
    bands = gaussian_filter1d(np.diff(np.interp(edges, np.arange(len(power)), power)), 1.5)
    bands -= np.median(np.diff(power)) * np.diff(edges)
    tops = np.flatnonzero((bands[1:-1] > bands[:-2]) & (bands[1:-1] >= bands[2:])) + 1
    strongest = edges[tops[np.argsort(-bands[tops])[:3]]] if len(tops) else edges[[150]]
    return np.outer(strongest * np.pi / (len(power) * period), [0.9, 0.96, 1.02, 1.1]).ravel()
