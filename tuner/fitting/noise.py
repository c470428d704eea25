"""What a fit's residuals say about the noise, and so about the fit's own uncertainty.

Residuals are rarely independent. Their cosine transform nearly is, so the noise's power is
estimated band by band, and anything linear in the data gets its variance from those bands.
"""

from functools import cached_property

import numpy as np
import scipy.fft
import scipy.special

from plants.logs.record import Record
from tuner.fitting.fitted import Fit

_BAND_FREEDOM = 5
"""The least degrees of freedom in a band. Fewer follow a steep spectrum better, but noisily."""


def _transform(series: np.ndarray) -> np.ndarray:
    return scipy.fft.dct(series, norm="ortho", axis=0)


class Spectrum:
    """The noise behind `residuals`, which least squares left after fitting `columns`."""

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

    @classmethod
    def of(cls, fit: Fit) -> "Spectrum":
        return cls(fit.weighted(fit.residuals), fit.weighted(fit.jacobian.T).T)

    @cached_property
    def covariance(self) -> np.ndarray:
        weighted = self._basis * np.repeat(self._power, self._widths)[:, None]
        return self._inverse @ (self._basis.T @ weighted) @ self._inverse.T

    def margin(self, weights: np.ndarray) -> float:
        """Half the 95% interval of a weighted sum of the fitted coefficients."""
        exposure = self._basis @ (weights @ self._inverse)
        parts = np.add.reduceat(exposure**2, self._starts) * self._power
        if not parts.any():
            return 0.0
        shares = parts / parts.sum()
        freedom = 1 / (shares**2 / self._freedom).sum()  # Satterthwaite's approximation.
        return float(scipy.special.stdtrit(freedom, 0.975) * np.sqrt(parts.sum()))

    def evidence(self, difference: np.ndarray) -> float:
        """How far a signal stands out of noise of its own frequencies, as a chi-square."""
        energy = np.add.reduceat(_transform(difference) ** 2, self._starts)
        return float(energy.sum() ** 2 / (energy @ self._power + np.finfo(float).tiny))


def sensor_step(record: Record) -> float:
    """The step between the levels that the sensor can report, or 0 where none shows."""
    output = record.output[record.kept]
    gaps = np.diff(np.unique(output))
    if len(gaps) < 2 or len(gaps) > 0.8 * len(output):
        return 0.0
    # Levels that are printed rounded lie a little unevenly. The median is still one step.
    step = float(np.median(gaps[gaps < 1.6 * np.quantile(gaps, 0.25, method="lower")]))
    multiples = gaps[gaps < 3.5 * step] / step
    on_grid = np.abs(multiples - np.maximum(np.round(multiples), 1)) < 0.15
    return step if on_grid.mean() > 0.9 else 0.0


def jitter(series: np.ndarray) -> float:
    """The standard deviation of the sample-to-sample noise, little moved by steps or spikes."""
    changes = np.abs(np.diff(series))
    # For normal noise, the smallest 90% of differences have 0.789 of the RMS of them all.
    calm = changes[changes <= np.quantile(changes, 0.9)]
    return float(np.sqrt(np.mean(calm**2) / 2) / 0.789)


def memory_of(fit: Fit) -> float:
    """The seconds over which the residuals forget themselves; 0 if they do so at once."""
    residuals = fit.residuals
    carried = residuals[1:] @ residuals[:-1] / (residuals @ residuals + np.finfo(float).tiny)
    if carried < 0.5:
        return 0.0
    steps = np.diff(fit.at_kept([record.time for record in fit.records]))
    return float(-np.median(steps[steps > 0]) / np.log(min(carried, 1 - 1e-9)))
