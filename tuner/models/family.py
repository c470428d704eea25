"""A model family, and a `Fit`: one member of that family on the records it was fitted to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from plants.linear import LinearPlant
from plants.record import Record
from tuner.models.descent import descend
from tuner.models.limits import LONG_LOG
from tuner.models.spectrum import Spectrum

Plants = dict[str, LinearPlant]
"""Linear plants by name."""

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
    def plants(self, values: np.ndarray, records: list[Record]) -> Plants:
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


@dataclass(frozen=True, eq=False)
class Fit:
    """A family's model at given values, with its residuals and their Jacobian on the records."""

    family: Family
    records: list[Record]
    values: np.ndarray

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.family.names, self.values.tolist(), strict=False))

    @property
    def step(self) -> float:
        return self.records[0].step

    @cached_property
    def curves(self) -> list[np.ndarray]:
        return [self.family.curve(self.values, r, index) for index, r in enumerate(self.records)]

    @cached_property
    def measured(self) -> np.ndarray:
        return self.at_kept([record.output for record in self.records])

    @cached_property
    def predicted(self) -> np.ndarray:
        return self.at_kept(self.curves)

    @property
    def residuals(self) -> np.ndarray:
        return self.measured - self.predicted

    @cached_property
    def rmse(self) -> float:
        return float(np.nan_to_num(np.sqrt(np.mean(self.residuals**2)), nan=np.inf))

    @cached_property
    def spread(self) -> float:
        """The RMS of the outputs, each about its own record's mean."""
        centred = [record.output - np.nanmean(record.output) for record in self.records]
        return float(np.sqrt(np.mean(self.at_kept(centred) ** 2)))

    @property
    def fit_percent(self) -> float:
        return 100 * (1 - self.rmse / self.spread)

    @cached_property
    def plant(self) -> LinearPlant:
        return next(iter(self.family.plants(self.values, self.records).values()))

    @cached_property
    def nudges(self) -> np.ndarray:
        """The finite-difference step for each value, signed to stay within its upper bound."""
        _, high = self.family.bounds(len(self.values))
        nudges = 1e-5 * np.maximum(np.abs(self.values), self.family.sizes(self))
        return np.where(self.values + nudges > high, -nudges, nudges)

    @cached_property
    def slopes(self) -> np.ndarray:
        """Minus the Jacobian of the whitened residuals, with a column for each value."""
        columns = np.empty((len(self.values), len(self.errors)))
        for index, change in enumerate(np.diag(self.nudges)):
            columns[index] = self.errors - self.at(self.values + change).errors
        return np.nan_to_num(columns.T / self.nudges)

    def weighted(self, series: np.ndarray) -> np.ndarray:
        """Whiten a series over the kept rows, or several such, with the fit's noise model."""
        weigh = partial(self.family.weighted, self.values)
        return np.concatenate(list(map(weigh, self.by_record(series), self.records)), axis=-1)

    def by_record(self, series: np.ndarray) -> list[np.ndarray]:
        """A series over the kept rows, or rows of them, split into one for each record."""
        ends = np.cumsum([record.kept.sum() for record in self.records])
        return np.split(series, ends[:-1], axis=-1)

    @cached_property
    def errors(self) -> np.ndarray:
        """The whitened residuals, whose squares the fit minimised."""
        return self.weighted(self.residuals)

    @property
    def rounding(self) -> float:
        """The error below which fits are not told apart.

        It is far smaller for one-step predictors.
        """
        return self.spread * (1e-6 if self.family.predicts else 1e-4)

    @cached_property
    def error(self) -> float:
        """The RMS of the whitened residuals, with a floor for the log's rounding."""
        with np.errstate(over="ignore"):  # An unstable model's simulation may run away.
            least = np.sqrt(np.mean(self.errors**2))
        return float(np.nan_to_num(np.hypot(least, self.rounding), nan=np.inf))

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.errors, self.slopes)

    def at(self, values: np.ndarray) -> Fit:
        return Fit(self.family, self.records, values)

    def on(self, records: list[Record]) -> Fit:
        """The same model on more or fewer rows of the same records."""
        return Fit(self.family, records, self.values)

    def at_kept(self, series: list[np.ndarray]) -> np.ndarray:
        """Join one array per record into one array of the kept rows."""
        return np.concatenate([part[r.kept] for part, r in zip(series, self.records, strict=True)])
