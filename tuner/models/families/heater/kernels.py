"""Kernels for the heater's response to a logged drive, and the Kalman filter of its errors.

The filter and its smoother share one state-space model. At each row, the states gain process noise
with the variances in `pushes`. Then the last state is measured, and the transition matrix in
`moves` is applied. See Durbin and Koopman, "Time Series Analysis by State Space Methods", sections
4.3 and 4.5.
"""

import numpy as np
from numba.extending import register_jitable

from plants.heater import HeaterStep
from tuner.jit import jitted
from tuner.loop.lanes import cached_kernel
from tuner.loop.tracing import traced

_moved = traced(lambda step, state, drive, cooling: step.moved(state, drive, cooling))


@cached_kernel
def warm(
    step: HeaterStep, start: np.ndarray, drives: np.ndarray, coolings: np.ndarray, path: np.ndarray
) -> None:
    """Fill `path` with the temperature before each step of the drive, and after the last."""
    state = start[0], start[1], start[2], start[3]
    path[0] = state[3]
    for k in range(len(drives)):
        state = _moved(step, state, drives[k], coolings[k])
        path[k + 1] = state[3]


@register_jitable
def _sandwich(outer: np.ndarray, inner: np.ndarray, scratch: np.ndarray) -> None:
    """Replace `inner` with outer @ inner @ outer.T. For so few states, BLAS would be slower."""
    size = len(inner)
    for i in range(size):
        for j in range(size):
            scratch[i, j] = 0.0
            for k in range(size):
                scratch[i, j] += outer[i, k] * inner[k, j]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += scratch[i, k] * outer[j, k]
            inner[i, j] = inner[j, i] = total


def kalman_gains(
    moves: np.ndarray, pushes: np.ndarray, noises: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Kalman gain and the innovation's variance at each row.

    `noises` are the variances of the readings.
    """
    rows, size = pushes.shape
    gains, variances = np.empty((rows, size)), np.empty(rows)
    _fill_gains(moves, pushes, noises, gains, variances, *np.zeros((2, size, size)))
    return gains, variances


@jitted(error_model="numpy")
def _fill_gains(
    moves: np.ndarray,
    pushes: np.ndarray,
    noises: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
    spread: np.ndarray,
    scratch: np.ndarray,
) -> None:
    size = len(spread)
    for k in range(len(pushes)):
        for i in range(size):
            spread[i, i] += pushes[k, i]
        variances[k] = spread[-1, -1] + noises[k]
        for i in range(size):
            gains[k, i] = spread[-1, i] / variances[k]
        for i in range(size):
            for j in range(size):
                spread[i, j] -= gains[k, i] * gains[k, j] * variances[k]
        _sandwich(moves[k], spread, scratch)


def innovations(errors: np.ndarray, moves: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return the Kalman filter's innovations: each error less its one-step prediction."""
    surprises = np.empty(len(errors))
    _fill_innovations(errors, moves, gains, surprises, *np.zeros((2, gains.shape[1])))
    return surprises


@jitted()
def _fill_innovations(
    errors: np.ndarray,
    moves: np.ndarray,
    gains: np.ndarray,
    surprises: np.ndarray,
    state: np.ndarray,
    corrected: np.ndarray,
) -> None:
    size = len(state)
    for k in range(len(errors)):
        surprises[k] = errors[k] - state[-1]
        for i in range(size):
            corrected[i] = state[i] + gains[k, i] * surprises[k]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += moves[k, i, j] * corrected[j]
            state[i] = total


def shock_scores(
    surprises: np.ndarray, moves: np.ndarray, gains: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By row and state: the log-likelihood's slope for a shock there, and that slope's variance.

    The slope times the state's push is the smoothed shock. The slope squared over its variance is
    the chi-square of a shock that the filter does not allow for (de Jong and Penzer, 1998).
    """
    rows, size = gains.shape
    slopes, spreads = np.zeros((rows + 1, size)), np.empty((rows, size))
    _fill_scores(surprises, moves, gains, variances, slopes, spreads, *np.zeros((3, size, size)))
    return slopes[:rows], spreads


@jitted(error_model="numpy")
def _fill_scores(
    surprises: np.ndarray,
    moves: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
    slopes: np.ndarray,
    spreads: np.ndarray,
    information: np.ndarray,
    back: np.ndarray,
    scratch: np.ndarray,
) -> None:
    rows, size = gains.shape
    for k in range(rows - 1, -1, -1):
        for i in range(size):
            for j in range(size):
                back[j, i] = moves[k, i, j]
            for j in range(size):
                back[-1, i] -= moves[k, i, j] * gains[k, j]
        _sandwich(back, information, scratch)
        information[-1, -1] += 1 / variances[k]
        slopes[k, -1] = surprises[k] / variances[k]
        for i in range(size):
            spreads[k, i] = information[i, i]
            for j in range(size):
                slopes[k, i] += back[i, j] * slopes[k + 1, j]
