"""From a set of poles to a linear structure and its shape, and back."""

import numpy as np

from plants.forms import Form
from tuner.models.families.linear.family import linear
from tuner.models.family import Fit
from tuner.models.instability import LEAST_GROWTH


def too_slow(poles: np.ndarray, duration: float) -> np.ndarray:
    """Return a mask of the poles that a log of this duration cannot tell from an integrator."""
    return np.abs(poles) * duration < LEAST_GROWTH


def structure_of(poles: np.ndarray, zeros: int = 0) -> Form:
    """Return the linear structure of these poles, with `zeros` cut to keep it strictly proper."""
    order, integrating = int(np.sum(poles.real < 0)), int(np.sum(poles == 0))
    unstable = bool(np.any(poles.real > 0))
    return Form.of(order, integrating, min(int(zeros), len(poles) - 1), unstable)


def shape_of(poles: np.ndarray) -> np.ndarray:
    """Return the time constants and dampings of these poles: the inverse of `Structure.poles`.

    Of the real lags, neighbours make a pair.
    """
    real = np.sort(poles[poles.imag == 0].real)
    lags = real[real < 0][::-1]
    pairs = [(pole, pole.conjugate()) for pole in poles[poles.imag > 0]]
    shape = []
    for first, second in (*pairs, *zip(lags[::2], lags[1::2], strict=False)):
        time_constant = abs(first * second) ** -0.5
        shape += [time_constant, -(first + second).real * time_constant / 2]
    return np.array([*shape, *-1 / lags[len(lags) // 2 * 2 :], *1 / real[real > 0]])


def poles_of(fit: Fit) -> np.ndarray:
    structure = linear(fit).structure
    return structure.poles(linear(fit).dynamics(fit.values)[None, : len(structure.shape_names)])[0]
