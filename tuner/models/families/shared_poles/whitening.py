"""One noise filter for all of a log's outputs.

A load moves every output, so each one's past helps to predict the others. A controller that reads
them all acts on that knowledge, which biases a fit that predicts each output by itself. So the
filter is a long vector autoregression. With the drive's past among its regressors it needs no model
of the plant, and holds in closed loop; with a model, it is fitted to that model's residuals.
"""

import numpy as np
from scipy.fft import rfft
from scipy.linalg import cholesky, lstsq, solve_triangular

from tuner.models.regressors import Past


class JointWhitener:
    """A whitening filter for several outputs, from a long vector autoregression.

    `series` is [output, row]. Noise below an output's `floors` is not told apart. It works on
    spectra, in which a record's end wraps round to its start. What that adds to the errors is a
    transient of the filter's, which is taken out.
    """

    def __init__(
        self, series: np.ndarray, floors: np.ndarray, drive: np.ndarray | None = None
    ) -> None:
        outputs, rows = series.shape
        series = np.random.default_rng(0).normal(series, floors[:, None])
        past, scales = Past(rows), series.std(axis=1)
        signals = [*series] if drive is None else [*series, drive]
        basis = np.hstack([*map(past.of, signals), past.start])
        targets = np.column_stack([past.present(each) for each in series])
        coefficients = lstsq(basis, targets, cond=1e-10)[0]
        errors = targets - basis @ coefficients
        root = cholesky(errors.T @ errors / (len(errors) - basis.shape[1]), lower=True)

        responses = past.responses(np.exp(2j * np.pi * np.arange(1, rows // 2 + 1) / rows))
        weights = coefficients[: outputs * responses.shape[1]].reshape(outputs, -1, outputs)
        unpredicted = np.eye(outputs)[:, None] - responses @ weights
        mixing = solve_triangular(root, np.eye(outputs), lower=True) * np.sqrt(2 / rows)
        self._filter = np.einsum("jfi,ki,j->jkf", unpredicted, mixing, 1 / scales)
        self._transients = np.linalg.qr(_spectra(past.transients).view(float).T)[0]

    def __call__(self, output: int, columns: np.ndarray) -> np.ndarray:
        """The part in the whitened errors of each of one output's columns, a row for each.

        Errors that are only noise have a sum of squares near the number of readings.
        """
        white = (_spectra(columns)[:, None] * self._filter[output]).reshape(
            -1, self._filter.shape[2]
        )
        parts = np.ascontiguousarray(white).view(float)
        return (parts - parts @ self._transients @ self._transients.T).reshape(len(columns), -1)


def _spectra(series: np.ndarray) -> np.ndarray:
    """Return each row's Fourier transform without the mean, which any offset explains."""
    return np.ascontiguousarray(rfft(series)[:, 1:])
