"""A model fitted to records. Linear and grey-box fits look the same from here on."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from plants.linear import LinearPlant
from plants.record import Record
from tuner.models.spectrum import Spectrum

if TYPE_CHECKING:
    from tuner.models.family import Family


@dataclass(frozen=True, eq=False)
class Fit:
    family: "Family"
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

    def at(self, values: np.ndarray) -> "Fit":
        return Fit(self.family, self.records, values)

    def on(self, records: list[Record]) -> "Fit":
        """The same model on more or fewer rows of the same records."""
        return Fit(self.family, records, self.values)

    def at_kept(self, series: list[np.ndarray]) -> np.ndarray:
        """Join one array per record into one array of the kept rows."""
        return np.concatenate([part[r.kept] for part, r in zip(series, self.records, strict=True)])
