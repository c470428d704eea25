"""The heater's Kalman filter and smoother, against generalised least squares on dense matrices."""

import numpy as np
import pytest

from tuner.models.families.heater.kernels import innovations, kalman_gains, shock_scores

ROWS, STATES = 25, 3


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_and_the_smoother_are_those_of_the_errors_covariance(seed):
    rng = np.random.default_rng(seed)
    moves = 0.8 * np.eye(STATES) + 0.2 * rng.normal(size=(ROWS, STATES, STATES))
    pushes, noises = rng.uniform(0, 1, (ROWS, STATES)), rng.uniform(0.1, 1, ROWS)
    errors = rng.normal(size=ROWS)
    # How a shock to each state at each row shows in each reading.
    effects = np.zeros((ROWS, ROWS, STATES))
    for first in range(ROWS):
        carried = np.eye(STATES)
        for row in range(first, ROWS):
            effects[row, first], carried = carried[-1], moves[row] @ carried
    effects = effects.reshape(ROWS, -1)
    covariance = effects * pushes.ravel() @ effects.T + np.diag(noises)

    gains, variances = kalman_gains(moves, pushes, noises)
    surprises = innovations(errors, moves, gains)
    slopes, spreads = shock_scores(surprises, moves, gains, variances)

    whitened = np.linalg.solve(np.linalg.cholesky(covariance), errors)
    assert surprises / np.sqrt(variances) == pytest.approx(whitened)
    assert slopes.ravel() == pytest.approx(effects.T @ np.linalg.solve(covariance, errors))
    assert spreads.ravel() == pytest.approx(
        np.diag(effects.T @ np.linalg.solve(covariance, effects))
    )
