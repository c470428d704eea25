"""A plant as a controller sees it: behind a zero-order hold, with its dead time exact."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from plants.errors import PlantError
from plants.linear import LinearPlant

MAX_DELAY_PERIODS = 100_000
_MOST_EXPANDED = 5
"""The highest order at which the frequency response is evaluated from expanded polynomials.

Up to it, they are as exact as a determinant at each frequency, and quicker.
"""


@dataclass(frozen=True, eq=False)
class SampledPlant:
    """A plant discretised with a zero-order hold, and with its dead time exact.

    [x; y] at step k + 1 is `matrix` @ [x; u], with x at step k and u at step k − `delay`.

    The state x runs ahead of the true one by the fraction of a period in the dead time, so that
    fraction shows in the last row alone. A sample is taken before that step's output is applied.
    Where y is simply `reading` @ x, that is given too.
    """

    matrix: np.ndarray
    delay: int
    period: float
    reading: np.ndarray | None = None

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """The frequency response, at frequencies in rad/s."""
        numerator, denominator = self.fraction(frequencies)
        return numerator / denominator

    def fraction(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The response's numerator and denominator, as polynomials in 1/z.

        Both are finite on the whole unit circle, even at an integrator or an undamped mode.
        """
        order, angles = len(self.matrix) - 1, frequencies * self.period
        # z·I − A as (z − 1)·I − (A − I), which keeps its digits when sampling is fast.
        change = np.expm1(1j * angles)
        if order <= _MOST_EXPANDED:
            whole, inner = (np.polyval(each, change) for each in self._expanded)
        else:
            pencil = change[:, None, None] * self._states + self._constant
            whole, inner = np.linalg.det(pencil), np.linalg.det(pencil[:, :-1, :-1])
        lag = (1 + change).conj() ** order
        return -whole * lag * np.exp(-1j * angles * (self.delay + 1)), inner * lag

    @functools.cached_property
    def _states(self) -> np.ndarray:
        return np.diag(np.append(np.ones(len(self.matrix) - 1), 0.0))

    @property
    def _constant(self) -> np.ndarray:
        return self._states - self.matrix

    @functools.cached_property
    def _expanded(self) -> list[np.ndarray]:
        """The coefficients of `fraction`'s two determinants, in falling powers of z − 1.

        Each coefficient is a sum of minors.
        """
        order = len(self.matrix) - 1
        chosen = (np.arange(2**order)[:, None] >> np.arange(order + 1)) & 1
        minors = np.where(chosen[:, :, None], self._states, self._constant)
        return [
            np.bincount(chosen.sum(axis=1), np.linalg.det(each))[::-1]
            for each in (minors, minors[:, :-1, :-1])
        ]


def split_delay(seconds: float, period: float) -> tuple[int, float]:
    """Split a dead time into whole periods, and the fraction of one that is left."""
    periods = seconds / period
    if periods > MAX_DELAY_PERIODS:
        raise PlantError(
            f"The dead time is {periods:.3g} periods, and the limit is {MAX_DELAY_PERIODS:,}. "
            f"Use a period of at least {1.01 * seconds / MAX_DELAY_PERIODS:.3g} s."
        )
    delay = math.floor(periods + 1e-9)
    return delay, periods - delay if periods - delay > 1e-9 else 0.0


def sample(plant: LinearPlant, period: float) -> SampledPlant:
    delay, fraction = split_delay(plant.delay, period)
    matrix = hold(plant, period)
    to_sample = hold(plant, (1 - fraction) * period) if fraction else matrix
    matrix[-1] = np.append(plant.c, plant.d) @ to_sample
    if plant.d and delay and not fraction:
        # The delayed input changes right at the sample, and passes straight through.
        delay -= 1
        matrix[-1] = np.append(plant.c, plant.d)
    if not np.isfinite(matrix).all():
        raise PlantError(
            f"The plant runs away within one period of {period:g} s. Shorten the period."
        )
    return SampledPlant(matrix, delay, period, None if fraction or plant.d else plant.c)


def hold(plant: LinearPlant, duration: float) -> np.ndarray:
    """The transition matrix of [x; u] over `duration` seconds, with the input held constant."""
    matrix = plant.system_matrix
    matrix[-1] = 0.0
    if plant.period is None:
        with np.errstate(all="ignore"):
            return scipy.linalg.expm(matrix * duration)
    steps = duration / plant.period
    if not math.isclose(steps, round(steps), rel_tol=1e-6):
        raise PlantError(
            f"The plant is discrete, and says nothing between its samples. Make the period and "
            f"the dead time whole multiples of its {plant.period:g} s, or give a continuous plant."
        )
    matrix[-1, -1] = 1.0
    return np.linalg.matrix_power(matrix, round(steps))
