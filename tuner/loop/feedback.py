"""Each candidate's linearised transfer function, from the negated measurement to the output.

A row holds the numerator and then the denominator, each in rising powers of 1 − 1/z.
"""

import cmath
import functools
from collections.abc import Iterable

import numpy as np

from firmware_bridge.laws.law import ControlLaw, Recording
from firmware_bridge.laws.linear import linearised
from tuner.loop.tabulation import Tabulation

Feedback = list[np.ndarray]
"""The linearised controller on each model: rows of `feedback`, by probe and by candidate.

A probe is one linearisation. A linear law has one, and one more for each other law that the
firmware may have. A nonlinear law has one for each of several sizes of error, the smallest first.
"""

_AT_REST = np.zeros((1, 3))

_VANISHING = 1e-200
"""A coefficient this much smaller than the largest is left out. Dividing by it may overflow."""


def feedback(law: ControlLaw, values: np.ndarray, points: np.ndarray = _AT_REST) -> np.ndarray:
    """Linearise the law to transfer function coefficients, indexed by point and by candidate.

    A point holds a reading and an output at rest, then a control error.
    """
    return _tabulation(law.recording)(law.settings, values, points[:, None])


@functools.cache
def _tabulation(law: Recording) -> Tabulation:
    return Tabulation(
        lambda settings, row, point: linearised(law).feedback((settings, row), *point),
        *(law.settings, len(law.parameters), 3),
    )


def halves(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return rows[..., : rows.shape[-1] // 2], rows[..., rows.shape[-1] // 2 :]


def noise_gain(rows: np.ndarray) -> np.ndarray:
    """The high-frequency gain: how far the output jumps when the reading jumps by one."""
    numerator, denominator = halves(rows)
    return np.abs(numerator.sum(axis=-1) / denominator.sum(axis=-1))


def steady_gain(rows: np.ndarray, integrates: bool) -> np.ndarray:
    """The low-frequency gain, which removes a load: ki times the period, or without ki, kp."""
    return np.abs(rows[..., 0] / rows[..., rows.shape[-1] // 2 + integrates])


def sharp_roots(row: np.ndarray, period: float) -> tuple[complex, ...]:
    """The controller's lightly damped poles and zeros, in rad/s, which a grid could step over."""
    polynomials = halves(row) if np.isfinite(row).all() else ()
    with np.errstate(all="ignore"):
        roots = [-np.log(1 + 0j - r) / period for p in polynomials for r in _roots(p)]
    return tuple(root for root in roots if 10 * abs(root.real) < root.imag)


def _roots(rising: np.ndarray) -> Iterable[complex]:
    """The roots of a polynomial, given in rising powers.

    A PID's is a quadratic, which is solved by formula: NumPy would take a hundred times as long.
    """
    c, b, a, *higher = rising.tolist() + [0.0] * 2
    if any(higher) or not a:
        counts = np.abs(rising) > _VANISHING * np.abs(rising).max()
        return np.roots((counts * rising)[::-1])
    return [np.complex128(-b + way * cmath.sqrt(b * b - 4 * a * c)) / (2 * a) for way in (1, -1)]
