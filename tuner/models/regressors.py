"""A signal's past as a few columns, for regressions that assume no model."""

import numpy as np
from scipy.linalg import solve_banded

_RECENT_ROWS = 4
_ROWS_PER_LAG = 20
"""The slowest filter's lag fits into the log this many times."""

_ROWS_PER_COLUMN = 5


def lagged(series: np.ndarray, pole: float) -> np.ndarray:
    """Return the series x through the first-order filter y[k] = pole·y[k−1] + x[k].

    It is solved by hand, as importing SciPy's filters takes longer than a fit.
    """
    return solve_banded((1, 0), np.outer([1.0, -pole], np.ones(len(series))), series)


class Past:
    """Regressors for a long ARX model: a series' last few rows, and ever longer averages.

    Each series has this many `rows`, and is scaled to unit spread. Its first rows, which have no
    past, are left out.
    """

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._poles = np.exp(-1 / 2 ** np.arange(1, np.log2(rows / _ROWS_PER_LAG)))

    def is_too_short(self, signals: int) -> bool:
        """Return whether there are too few rows for a regression on the past of so many signals."""
        return self._rows < _ROWS_PER_COLUMN * (signals + 1) * (_RECENT_ROWS + len(self._poles))

    def present(self, series: np.ndarray) -> np.ndarray:
        return _scaled(series)[_RECENT_ROWS:]

    def of(self, series: np.ndarray) -> np.ndarray:
        before = np.append(0.0, _scaled(series)[:-1])
        recent = [np.roll(before, rows) for rows in range(_RECENT_ROWS)]
        averages = [(1 - pole) * lagged(before, pole) for pole in self._poles]
        return np.transpose(recent + averages)[_RECENT_ROWS:]

    @property
    def start(self) -> np.ndarray:
        """Columns for an offset, and for whatever came before the first row."""
        return np.append(1.0, self._poles) ** np.arange(_RECENT_ROWS, self._rows)[:, None]

    @property
    def transients(self) -> np.ndarray:
        """A row for each way in which a filter on this past can start, over all the rows."""
        fading = self._poles[:, None] ** np.arange(self._rows)
        return np.vstack([np.eye(_RECENT_ROWS, self._rows), fading])

    def responses(self, z: np.ndarray) -> np.ndarray:
        """The transfer function of each column of `of`, with a row for each z."""
        delays = z[:, None] ** -np.arange(1.0, _RECENT_ROWS + 1)
        return np.hstack([delays, (1 - self._poles) / (z[:, None] - self._poles)])


def _scaled(series: np.ndarray) -> np.ndarray:
    return (series - series[0]) / (series.std() or 1.0)
