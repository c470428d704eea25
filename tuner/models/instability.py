"""Whether a logged signal would run away without feedback, found with no model of the plant.

A long autoregression A(z)·y = B(z)·u + e holds each unstable pole of the plant as a root of A,
whatever the controller and the noise (Galrinho, Everitt and Hjalmarsson 2017, "ARX modeling of
unstable linear systems"). A is 1 at infinity, so it is negative just below a real such root. That
is linear in the coefficients, and so has a standard error. A growing oscillation is not found.
"""

import numpy as np

from tuner.models.regressors import Past

_MOST_ROWS = 10_000

LEAST_GROWTH = 10.0
"""The least growth that counts as instability, in e-folds over the log.

A log cannot tell any slower growth from an integrator.
"""

_FASTEST_GROWTH = 0.5
"""The fastest growth that is looked for, in e-folds a row. No loop could hold a faster one."""

_NOISE_FLOOR = 1e-3
"""The noise that is added to the readings before the test, as a share of their spread.

In a log with less, the controller's own law fits as exactly as the plant does, and a mixture of the
two can have any roots.
"""

_STANDARD_ERRORS = 4.5
"""How many standard errors below 0 the polynomial A must reach to show an unstable pole.

Logs of stable machines reach about 2, and those of falling ones 5 to 25.
"""


def growth_rate(drive: np.ndarray, readings: np.ndarray, step: float) -> float:
    """How fast the readings would grow by themselves, in 1/s. 0 unless the log clearly shows it."""
    first = max(int(np.argmax(drive != drive[0])) - 1, 0)
    drive, readings = drive[first:][:_MOST_ROWS], readings[first:][:_MOST_ROWS]
    readings = readings + np.random.default_rng(0).normal(
        0, _NOISE_FLOOR * readings.std(), len(drive)
    )
    past = Past(len(drive))
    if past.is_too_short(signals=2):
        return 0.0
    own = past.of(readings)
    basis = np.hstack([own, past.of(drive), past.start])
    solver, target = np.linalg.pinv(basis, rcond=1e-10), past.present(readings)
    coefficients = solver @ target
    errors = target - basis @ coefficients
    rates = np.geomspace(LEAST_GROWTH / len(drive), _FASTEST_GROWTH, 100)
    weights, count = past.responses(np.exp(rates)), own.shape[1]
    polynomial = 1 - weights @ coefficients[:count]
    # White's standard error, since a log's errors come in bursts.
    standard_error = np.linalg.norm(weights @ solver[:count] * errors, axis=1)
    if not (polynomial < -_STANDARD_ERRORS * standard_error).any():
        return 0.0
    return float(rates[polynomial < 0].max() / step)
