"""What a fit's residuals say about the noise, and so about the fit's own uncertainty.

Residuals are rarely independent. Their cosine transform nearly is, so the noise's power is
estimated band by band, and anything linear in the data gets its variance from those bands.
"""

from functools import cached_property

import numpy as np
import scipy.fft
import scipy.special

_BAND_FREEDOM = 5
"""The least degrees of freedom in a band. Fewer follow a steep spectrum better, but noisily."""


def _transform(series: np.ndarray) -> np.ndarray:
    return scipy.fft.dct(series, norm="ortho", axis=0)


class Spectrum:
    """The power spectrum of the noise behind `residuals`, left by least squares on `columns`."""

    def __init__(self, residuals: np.ndarray, columns: np.ndarray) -> None:
        sizes = np.linalg.norm(columns, axis=0)
        sizes[sizes == 0] = 1.0
        basis, strengths, axes = np.linalg.svd(columns / sizes, full_matrices=False)
        self._basis = _transform(basis)
        # A direction that the data cannot see gets a huge variance, not a division by zero.
        self._inverse = axes.T / np.maximum(strengths, 1e-9 * strengths[0]) / sizes[:, None]
        # Where the fit has soaked up the noise, the residuals show less than there is.
        freedom = np.cumsum(1 - (self._basis**2).sum(axis=1).clip(max=1))
        starts, used = [0], 0.0
        while (goal := used + max(_BAND_FREEDOM, used / 2)) < freedom[-1] - _BAND_FREEDOM:
            starts.append(int(np.searchsorted(freedom, goal)) + 1)
            used = freedom[starts[-1] - 1]
        self._starts = np.array(starts)
        ends = np.append(self._starts[1:], len(freedom))
        self._freedom = np.diff(freedom[ends - 1], prepend=0).clip(min=1)
        self._power = np.add.reduceat(_transform(residuals) ** 2, self._starts) / self._freedom
        self._widths = ends - self._starts

    @cached_property
    def covariance(self) -> np.ndarray:
        weighted = self._basis * np.repeat(self._power, self._widths)[:, None]
        return self._inverse @ (self._basis.T @ weighted) @ self._inverse.T

    def margin(self, weights: np.ndarray, confidence: float = 0.95) -> float:
        """Return half the confidence interval of a weighted sum of the coefficients."""
        exposure = self._basis @ (weights @ self._inverse)
        parts = np.add.reduceat(exposure**2, self._starts) * self._power
        if not parts.any():
            return 0.0
        shares = parts / parts.sum()
        freedom = 1 / (shares**2 / self._freedom).sum()  # Satterthwaite's approximation.
        return float(scipy.special.stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(parts.sum()))

    def evidence(self, difference: np.ndarray) -> float:
        """How far a signal stands out of noise of its own frequencies, as a chi-square."""
        energy = np.add.reduceat(_transform(difference) ** 2, self._starts)
        return float(energy.sum() ** 2 / (energy @ self._power + np.finfo(float).tiny))
