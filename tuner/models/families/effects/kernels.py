"""Simulation of rate and current limits, giving the mean drive that passes in each row.

That holds however long a row is. A drive is given as its level at rest, and then its level in each
row.
"""

import cmath

import numpy as np

from tuner.jit import jitted

_MOST_PARTS = 8
"""The most steps in which one row is simulated. A row of a thinned log stands for many."""

_APART = 1e-4
"""Poles are spread by this share of their size, so that each is a mode of its own."""


@jitted(nogil=True)
def _duration(time: np.ndarray, row: int) -> float:
    """Return the seconds from a row to the next. The last is as long as the one before."""
    end = min(row + 1, len(time) - 1)
    return time[end] - time[end - 1]


@jitted(nogil=True)
def rate_limited(drive: np.ndarray, time: np.ndarray, rate: float) -> np.ndarray:
    """Return each row's mean position of an actuator that follows the drive at `rate` a second."""
    means, position = drive.copy(), drive[0]
    for row in range(len(time)):
        duration, gap = _duration(time, row), drive[row + 1] - position
        if duration > 0:
            travel = min(max(gap, -rate * duration), rate * duration)
            position += travel
            means[row + 1] = position - travel * abs(travel) / (2 * rate * duration)
    return means


@jitted(nogil=True, error_model="numpy")
def current_limited(
    drive: np.ndarray, time: np.ndarray, step: float, limit: float, poles: np.ndarray, delay: float
) -> np.ndarray:
    """Return each row's mean drive, when every `step` it is held within `limit` of the back EMF.

    The back EMF is the speed over the gain, as the reading shows it: what has passed, through the
    plant's lags and its dead time. A position's integrator is no part of it.
    """
    poles = poles[poles.real < 0]
    poles = poles * (1 + _APART * np.arange(len(poles)))
    weights = np.ones(len(poles), np.complex128)
    for i in range(len(poles)):
        for j in range(len(poles)):
            weights[i] *= poles[j] / (poles[j] - poles[i]) if i != j else 1.0
    modes, decays = np.full(len(poles), drive[0] + 0j), np.ones(len(poles), np.complex128)
    times, emfs = np.empty(_MOST_PARTS * len(drive)), np.empty(_MOST_PARTS * len(drive))
    times[0], emfs[0] = time[0], drive[0]
    means, now, seen, interval = drive.copy(), 0, 0, 0.0
    for row in range(len(time) if len(poles) else 0):
        duration, total = _duration(time, row), 0.0
        parts = min(max(round(duration / step), 1), _MOST_PARTS)
        if abs(duration / parts - interval) > 1e-9 * interval:
            interval = duration / parts
            for i in range(len(poles)):
                decays[i] = cmath.exp(poles[i] * interval)
        for _ in range(parts):
            while seen < now and times[seen + 1] <= times[now] - delay:
                seen += 1
            emf, since = emfs[seen], times[now] - delay - times[seen]
            if seen < now and since > 0:
                emf += (emfs[seen + 1] - emf) * since / (times[seen + 1] - times[seen])
            passed = min(max(drive[row + 1], emf - limit), emf + limit)
            now, total = now + 1, total + passed
            times[now], emfs[now] = times[now - 1] + interval, 0.0
            for i in range(len(poles)):
                modes[i] = passed + (modes[i] - passed) * decays[i]
                emfs[now] += (weights[i] * modes[i]).real
        means[row + 1] = total / parts
    return means
