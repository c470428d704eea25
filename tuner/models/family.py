"""What a model family supplies, and what it inherits."""

from abc import ABC, abstractmethod

import numpy as np

from plants.linear import LinearPlant
from plants.record import Record
from tuner.models.descent import descend
from tuner.models.fitted import Fit
from tuner.models.limits import LONG_LOG

_STEPS, _STEPS_ON_A_LONG_LOG = 60, 3


class Family(ABC):
    """Models of one form. A vector of values holds the parameters, then how each record starts.

    A subclass supplies `name`, `names`, `bounds`, `curve` and `plants`. The rest suits a
    least-squares fit of a simulation, and may be overridden.
    """

    predicts = False
    """Whether its errors are one-step prediction errors, and not those of a simulation."""

    in_time = True
    """False where it is fitted to a frequency response, and so has no curve for a log's rows."""

    rebuilds_drive = False
    """Whether it allows by itself for a drive that changes between the rows."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of the parameters worth reporting, which come first in the vector of values."""

    @abstractmethod
    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper bounds on a vector of `size` values."""

    @abstractmethod
    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        """Return the model's output at every row of the record, the `index`-th of those fitted."""

    @abstractmethod
    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """The linear plant to tune on, then by name any others that the same model implies."""

    @property
    def shared(self) -> int:
        """How many leading values belong to the plant, and not to one record."""
        return len(self.names)

    def sizes(self, fit: Fit) -> np.ndarray:
        """The usual size of each value, which sets the steps of a polish."""
        return np.where(fit.values == 0, 1.0, np.abs(fit.values))

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        """A series over the record's kept rows, or rows of them, whitened by the noise model."""
        return series

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        """Return the fit at the local least-squares optimum that is nearest to `values`."""
        fit = Fit(self, records, values)
        sizes, (low, high), unit = self.sizes(fit), self.bounds(len(values)), fit.spread

        def residuals(points: np.ndarray) -> np.ndarray:
            return np.array([fit.at(sizes * point).errors for point in points]) / unit

        steps = _STEPS if len(fit.measured) < LONG_LOG else _STEPS_ON_A_LONG_LOG
        point = descend(residuals, values / sizes, low / sizes, high / sizes, steps, 1e-5)[1]
        return fit.at(np.clip(sizes * point, low, high))

    def refit(self, fit: Fit, records: list[Record]) -> Fit:
        """The best fit to other rows of the same records, which may lie far from this one."""
        return self.polish(records, fit.values)

    def settled(self, fit: Fit, values: np.ndarray) -> Fit:
        """Return the fit with other plant `values`, and whatever is quick to solve for them."""
        return fit.at(values)

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        """Return the model's output on another record, whose first `rows` may show its start."""
        return self.curve(fit.values, record, 0)
