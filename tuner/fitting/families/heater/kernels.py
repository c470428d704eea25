"""The heater's response to a logged drive, and the filter that whitens its errors."""

import numpy as np
from numba import njit

KELVIN = 273.15


@njit(cache=True)
def radiated(temperature: float, ambient: float) -> float:
    """The Stefan–Boltzmann loss, scaled to equal the rise above ambient while that is small."""
    hot, cold = temperature + KELVIN, ambient + KELVIN
    return (hot**4 - cold**4) / (4 * cold**3)


@njit(cache=True)
def warmed(
    drives: np.ndarray,
    step: float,
    resting: float,
    ambient: float,
    first: float,
    heater: np.ndarray,
) -> np.ndarray:
    """The temperature before each step of the drive, and after the last.

    `heater` holds a `Heater`'s fields. The drive passes both lags first. In a real heater the
    sensor's comes last, which changes only the small part of the losses that is not linear.
    """
    heating, convection, quick, slow, _, radiation, soak, soak_time = heater
    temperatures = np.empty(len(drives) + 1)
    early = late = resting
    body = soaked = temperatures[0] = first
    kept_quick, kept_slow = np.exp(-step / quick), np.exp(-step / slow)
    for k, drive in enumerate(drives):
        # Each lag hands on its mean over the step, so that no heat is lost or made.
        mean = drive + (early - drive) * (1 - kept_quick) * quick / step
        power = mean + (late - mean) * (1 - kept_slow) * slow / step
        early, late = drive + (early - drive) * kept_quick, mean + (late - mean) * kept_slow
        loss = convection * (body - ambient) + radiation * radiated(body, ambient)
        change = step * (heating * power - loss - soak * (body - soaked))
        change /= 1 + step * (convection + soak) / 2
        soaked += (body + change / 2 - soaked) * step / (soak_time + step / 2)
        body += change
        temperatures[k + 1] = body
    return temperatures


@njit(cache=True)
def kalman_gains(
    moves: np.ndarray, pushes: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A Kalman filter's gain at each row, and the variance of its innovation there.

    Between rows the states are multiplied by `moves`, and each gains the variance in `pushes`.
    The last state is the one measured, with these `variances`.
    """
    rows, size = pushes.shape
    spread = np.zeros((size, size))
    gains, expected = np.empty((rows, size)), np.empty(rows)
    for k in range(rows):
        expected[k] = spread[-1, -1] + variances[k]
        gains[k] = spread[-1] / expected[k]
        spread -= np.outer(gains[k], spread[-1]) - np.diag(pushes[k])
        spread = moves[k] @ spread @ moves[k].T
    return gains, expected


@njit(cache=True)
def innovations(errors: np.ndarray, moves: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """What that filter cannot predict of each error from those before it."""
    size = gains.shape[1]
    state, corrected, surprises = np.zeros(size), np.empty(size), np.empty(len(errors))
    for k, error in enumerate(errors):
        surprises[k] = error - state[-1]
        for i in range(size):
            corrected[i] = state[i] + gains[k, i] * surprises[k]
        for i in range(size):
            state[i] = 0.0
            for j in range(size):
                state[i] += moves[k, i, j] * corrected[j]
    return surprises
