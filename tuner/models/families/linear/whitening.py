"""From a model's simulation errors to its one-step prediction errors.

A load wanders at the plant's input, and the sensor adds noise. The steady Kalman predictor for
that is a filter on the simulation error: its zeros are the plant's poles, and its poles follow
from where load and noise are equally strong. One more pole and zero take up any other colour.
Only what is new in each row is left, which feedback has had no time to answer. So the least sum
of squares is the most likely model, in closed loop too, and on an unstable plant.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from tuner.jit import jitted

NOISE_NAMES = ("load_time", "colour_zero", "colour_pole")
"""The noise model's parameters.

Over times longer than `load_time`, the load moves the output more than the noise does.
"""

_LONGEST_GAP = 50
"""The most missing rows that are predicted through."""

_LEAST_SEGMENT = 64
"""The shortest segment for a spectrum, in rows.

A shorter one has too few lines to show a peak beside its surroundings.
"""

_HUM_HEIGHT, _HUM_FOOT = 10.0, 3.0
"""Multiples of the surrounding power: from which a peak is a hum, and where its width is taken."""


class Hum(NamedTuple):
    """A narrow peak in the noise, as from vibration or the mains: its notch's roots, in rad/s."""

    zero: complex
    pole: complex
    steady: bool


class Beat(NamedTuple):
    """The usual time between rows, and how many are missing before each."""

    period: float
    missing: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray) -> "Beat":
        steps = np.diff(times, prepend=times[0])
        period = float(np.median(steps[steps > 0]))
        return cls(period, (np.round(steps / period) - 1).clip(0, _LONGEST_GAP).astype(np.int64))


class Whitener:
    """The steady Kalman predictor's error filter, for each row of `poles` and `noise`."""

    def __init__(self, poles: np.ndarray, noise: np.ndarray, hums: tuple[Hum, ...] = ()) -> None:
        count, order = poles.shape
        self._roots = np.zeros((2, count, order + 1 + 2 * len(hums)), complex)
        self._roots[0, :, :order] = poles
        self._roots[1, :, : order + 1] = _observer_poles(poles, noise[:, :1])
        for place, hum in enumerate(hums):
            self._roots[:, :, order + 1 + place] = np.array(hum[:2])[:, None]
            self._roots[:, :, -1 - place] = np.conj(hum[:2])[:, None]
        self._colour = noise.T[1:, :, None]

    def __call__(self, series: np.ndarray, beat: Beat) -> np.ndarray:
        """Filter simulation errors, as [candidate, column, row], into prediction errors."""
        top, bottom = np.concatenate([np.exp(beat.period * self._roots), self._colour], axis=2)
        white = np.empty(series.shape)
        _filter(np.ascontiguousarray(series), beat.missing, top, bottom, white)
        return white


def find_hums(errors: np.ndarray, period: float) -> tuple[Hum, ...]:
    """Return up to two narrow peaks that stand far above their surroundings in a Welch spectrum."""
    size = min(len(errors) // 8, 512)
    if size < _LEAST_SEGMENT:
        return ()
    segments = np.lib.stride_tricks.sliding_window_view(errors, size)[:: size // 2]
    powers = np.abs(np.fft.rfft(segments * np.hanning(size))) ** 2
    power = powers.mean(axis=0)
    heights = power / (median_filter(power, size // 10 | 1, mode="mirror") + np.finfo(float).tiny)
    heights[:8] = heights[-2:] = 0.0
    spacing = 2 * np.pi / (size * period)
    hums: list[Hum] = []
    while len(hums) < 2 and heights.max() > _HUM_HEIGHT:
        at = int(heights.argmax())
        near = np.arange(max(at - size // 30, 0), min(at + size // 30 + 1, len(power)))
        shares = power[near] * (heights[near] > heights[at] / _HUM_HEIGHT)
        centre = 1j * spacing * (near @ shares) / shares.sum()
        wide = spacing * max(np.count_nonzero(heights[near] > _HUM_FOOT) / 2, 2)
        hums.append(
            Hum(centre - wide / heights[at], centre - wide, powers[:, at].std() < power[at] / 2)
        )
        heights[near] = 0.0
    return tuple(hums)


def _observer_poles(poles: np.ndarray, load_times: np.ndarray) -> np.ndarray:
    """Return the Kalman predictor's poles, by spectral factorisation.

    They are the stable roots of s·den(s)·(−s)·den(−s) + load, solved as a polynomial in −s².
    """
    count, order = poles.shape
    squares = (poles * load_times) ** 2
    polynomial = np.zeros((count, order + 2), complex)
    polynomial[:, 0] = 1.0
    for square in squares.T:
        polynomial[:, 1:] += square[:, None] * polynomial[:, :-1]
    polynomial[:, -1] = np.prod(1 + np.abs(squares), axis=1)
    companion = np.tile(np.eye(order + 1, k=-1), (count, 1, 1))
    companion[:, 0] = -polynomial[:, 1:].real
    return -np.sqrt(-np.linalg.eigvals(companion).astype(complex)) / load_times


@jitted(nogil=True)
def _quadratics(roots: np.ndarray) -> np.ndarray:
    """The same roots as real factors 1 + a/z + b/z², a row (a, b) each, from 0 upwards."""
    factors = np.zeros(((len(roots) + 1) // 2, 2))
    row, open_row = 0, -1
    for root in roots:
        if abs(root.imag) <= 1e-14:
            if open_row < 0:
                factors[row, 0], open_row = -root.real, row
                row += 1
            else:
                factors[open_row, 1] = -root.real * factors[open_row, 0]
                factors[open_row, 0] -= root.real
                open_row = -1
        elif root.imag > 0:
            factors[row, 0], factors[row, 1] = -2 * root.real, root.real**2 + root.imag**2
            row += 1
    return factors


@jitted(nogil=True, fastmath={"contract"})
def _filter(
    series: np.ndarray, missing: np.ndarray, top: np.ndarray, bottom: np.ndarray, white: np.ndarray
) -> None:
    columns = series.shape[1]
    values = np.empty(columns)
    for candidate in range(len(series)):
        zeros, poles = _quadratics(top[candidate]), _quadratics(bottom[candidate])
        state = np.zeros((len(zeros), 2, columns))
        for row in range(series.shape[2]):
            for ahead in range(missing[row], -1, -1):
                for column in range(columns):
                    values[column] = series[candidate, column, row]
                if ahead:  # A missing row is taken to be just as predicted.
                    for column in range(columns):
                        values[column] = 0.0
                        for part in range(len(zeros)):
                            values[column] -= state[part, 0, column]
                for part in range(len(zeros)):
                    b1, b2, a1, a2 = zeros[part, 0], zeros[part, 1], poles[part, 0], poles[part, 1]
                    for column in range(columns):
                        x = values[column]
                        values[column] = y = x + state[part, 0, column]
                        state[part, 0, column] = b1 * x - a1 * y + state[part, 1, column]
                        state[part, 1, column] = b2 * x - a2 * y
            for column in range(columns):
                white[candidate, column, row] = values[column]
