"""Stability and Ms from a controller's measured frequency response.

The response is interpolated times 1 − 1/z, which takes out its integrator. As in
`tuner.loop.robustness`, the loop is stable if its characteristic function does not wind round 0.
The sine tests would have run away if the controller had an unstable pole of its own.
"""

import math
from typing import Protocol

import numpy as np

from plants.linear import LinearPlant
from tuner.jit import jitted
from tuner.loop.robustness import Robustness

LEAST_INTEGRAL = 0.01
"""Below the lowest frequency, every controller is given at least this much integral action, as a
share of its gain there. The test of stability then needs no case for one that has none."""

_PULSE_FREQUENCIES, _PULSE_STEPS = 64, 8
"""The noise gain is the largest of the first steps of the response to a pulse."""

_AGREES, _SHOWS = 0.25, 0.1
"""An integral gain is real if the two lowest frequencies agree on it within the first share, and it
makes up the second share of the response at the lowest."""


class Measurements(Protocol):
    frequencies: np.ndarray

    def responses(self, values: np.ndarray) -> np.ndarray: ...


class MeasuredRobustness(Robustness):
    """Stability and Ms of one plant under the user's code. A row holds a candidate's values."""

    def __init__(self, plant: LinearPlant, period: float, fine: bool, tests: Measurements) -> None:
        super().__init__(plant, period, fine)
        self._tests, self._period = tests, period
        self._differences = _difference(tests.frequencies * period)
        self._on_grid = self._weights(self.frequencies)
        self._at_rest = self._weights(np.zeros(1))[:, 0]
        angles = math.pi * (np.arange(_PULSE_FREQUENCIES) + 0.5) / _PULSE_FREQUENCIES
        waves = np.exp(1j * np.outer(angles, np.arange(_PULSE_STEPS))) / _PULSE_FREQUENCIES
        self._to_pulse = self._weights(angles / period) / _difference(angles) @ waves

    def ms(self, rows: np.ndarray, max_noise_gain: float = math.inf) -> np.ndarray:
        increments = self._interpolated(rows, self.frequencies, self._on_grid)
        peaks = _peaks(increments.reshape(-1, len(self._table)), self._table, self.followed)
        is_quiet = self.noise_gain(rows) <= max_noise_gain
        return np.where(is_quiet, peaks.reshape(is_quiet.shape), math.inf)

    def open_loops(
        self, rows: np.ndarray, frequencies: np.ndarray | None = None, at: int = 0
    ) -> np.ndarray:
        """Each candidate's open-loop response to the smallest sines, by default on the grid."""
        given = self.frequencies if frequencies is None else frequencies
        weights = self._on_grid if frequencies is None else self._weights(given)
        numerator, denominator = self.sampled.fraction(given)
        increments = self._interpolated(rows, given, weights)[0].reshape(
            *rows.shape[:-1], len(given)
        )
        with np.errstate(all="ignore"):
            return increments * numerator / (_difference(given * self._period) * denominator)

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        """Return the gain from noise to the output, by amplitude and candidate."""
        increments = self._increments(rows)
        pulse = (self._mirrored(increments) @ self._to_pulse).real
        return np.abs(pulse + self._integral(increments)[..., None] / 2).max(axis=-1)

    def steady_gain(self, rows: np.ndarray, integrates: bool) -> np.ndarray:
        """Return ki times the period, or without ki the gain at the lowest frequency."""
        increments = self._increments(rows)
        if integrates:
            return np.abs(self._integral(increments))
        return np.abs(increments[..., 0] / self._differences[0])

    def shows_integral(self, rows: np.ndarray) -> np.ndarray:
        """Return whether each candidate has integral action, for the largest sines."""
        lowest, differences = self._increments(rows)[-1, :, :2], self._differences[:2]
        each = (lowest - lowest.imag / differences.imag * differences).real
        agrees = np.abs(each[:, 1] - each[:, 0]) < _AGREES * np.abs(each[:, 0])
        return agrees & (np.abs(each[:, 0]) > _SHOWS * np.abs(lowest[:, 0]))

    def _increments(self, rows: np.ndarray) -> np.ndarray:
        """The measured responses times 1 − 1/z, by amplitude, candidate and frequency."""
        return self._tests.responses(rows.reshape(-1, rows.shape[-1])) * self._differences

    def _integral(self, increments: np.ndarray) -> np.ndarray:
        return (self._mirrored(increments) @ self._at_rest).real

    def _interpolated(
        self, rows: np.ndarray, frequencies: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        increments = self._increments(rows)
        lowest, integral = increments[..., 0], self._integral(increments)
        # What is left of no integral gain is a measurement's error, of either sign.
        is_faint = np.abs(integral) < np.abs(lowest.imag)
        least = np.copysign(np.maximum(abs(integral), LEAST_INTEGRAL * abs(lowest)), lowest.imag)
        fading = np.maximum(1 - frequencies / self._tests.frequencies[0], 0) ** 2
        mended = np.where(is_faint, least - integral, 0)[..., None] * fading
        return self._mirrored(increments) @ weights + mended

    @staticmethod
    def _mirrored(values: np.ndarray) -> np.ndarray:
        """Add the two mirror images of the values beyond 0, and the two beyond Nyquist."""
        ends = values[..., 1::-1].conj(), values[..., :-3:-1].conj()
        return np.concatenate([ends[0], values, ends[1]], axis=-1)

    def _weights(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the weights of Lagrange's cubic in 1 − 1/z, by mirrored node and frequency.

        That is exact for a PID.
        """
        nodes, wanted = self._mirrored(self._differences), _difference(frequencies * self._period)
        near = np.searchsorted(self._tests.frequencies, frequencies) + np.arange(4)[:, None]
        weights = np.zeros((len(nodes), len(wanted)), complex)
        for own in range(4):
            others = nodes[np.delete(near, own, axis=0)]
            factors = (wanted - others) / (nodes[near[own]] - others)
            weights[near[own], np.arange(len(wanted))] = factors.prod(axis=0)
        return weights


def _difference(angles: np.ndarray) -> np.ndarray:
    return -np.expm1(-1j * angles)


@jitted(error_model="numpy")
def _peaks(increments: np.ndarray, table: np.ndarray, followed: int) -> np.ndarray:
    """Return each row's Ms, or infinity if its loop is unstable. See `Robustness` for the table."""
    peaks = np.empty(len(increments))
    for row in range(len(increments)):
        value, winding, before, last, least = 1.0 + 0.0j, 0.0, 0.0, 0.0, math.inf
        for k in range(len(table)):
            top, bottom, earlier = (
                increments[row, k] * table[k, 1],
                table[k, 0] * table[k, 2],
                value,
            )
            size = bottom.real**2 + bottom.imag**2
            if k < followed:
                value = top + bottom
                distance = (value.real**2 + value.imag**2) / size
            else:  # The dead time's phase is no longer followed, so the worst is assumed.
                value, distance = bottom, 1 - math.sqrt((top.real**2 + top.imag**2) / size)
                distance *= abs(distance)
            along, turn = (earlier.conjugate() * value).real, (earlier.conjugate() * value).imag
            # Where a notch of the controller's turns it too far, its winding cannot be told.
            winding = math.nan if 0 < k < followed and along < 0 else winding
            winding += 1.0 if earlier.imag > 0 >= value.imag and turn > 0 else 0.0
            winding -= 1.0 if earlier.imag <= 0 < value.imag and turn < 0 else 0.0
            winding = math.nan if math.isnan(distance) or (k == 0 and value.real <= 0) else winding
            least = min(least, distance)
            if (2 <= k < followed or k >= followed + 2) and last < before and last < distance:
                least = min(
                    least, last - (distance - before) ** 2 / (8 * (before - 2 * last + distance))
                )
            before, last = last, distance
        is_stable = value.real > 0 and winding == 0 and least > 0
        peaks[row] = 1 / math.sqrt(least) if is_stable else math.inf
    return peaks
