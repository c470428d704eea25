"""The heater's response to a logged drive, and the filter that whitens its errors."""

import numpy as np
from numba import njit

KELVIN = 273.15


@njit(cache=True)
def radiated(temperature: float, ambient: float) -> float:
    """Scaled so that it is the rise above ambient, while that is small."""
    hot, cold = temperature + KELVIN, ambient + KELVIN
    return (hot**4 - cold**4) / (4 * cold**3)


@njit(cache=True)
def warmed(
    drives: np.ndarray, step: float, resting: float, ambient: float, first: float, rates: np.ndarray
) -> np.ndarray:
    """The temperature before each step of the drive, and after the last.

    The drive passes both lags first. In a real heater the sensor's comes last, which changes only
    the small part of the losses that is not linear.
    """
    heating, convection, radiation, quick, slow, soak, soak_time = rates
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
def innovations(
    errors: np.ndarray, moves: np.ndarray, pushes: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A Kalman filter's surprises, with their variances. The last state is the one measured.

    Between rows the states are multiplied by `moves`, and each gains the variance in `pushes`.
    """
    size = moves.shape[1]
    state, spread = np.zeros(size), np.zeros((size, size))
    surprises, expected = np.empty(len(errors)), np.empty(len(errors))
    for k, error in enumerate(errors):
        surprises[k], expected[k] = error - state[-1], spread[-1, -1] + variances[k]
        gain = spread[-1] / expected[k]
        state += gain * surprises[k]
        spread -= np.outer(gain, spread[-1]) - np.diag(pushes[k])
        state, spread = moves[k] @ state, moves[k] @ spread @ moves[k].T
    return surprises, expected
