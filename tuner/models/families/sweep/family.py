"""A structure's response by frequency, fitted in the logarithm, so that errors are relative."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plants.forms import Form
from plants.linear import LinearPlant
from plants.record import Record
from tuner.logs.sweep import Sweep
from tuner.models.descent import descend
from tuner.models.family import Family, Fit


@dataclass(frozen=True, eq=False)
class SweepFamily(Family):
    """A linear structure fitted to a frequency response.

    Its one record's output is the logarithm of the gain at each frequency, then each phase.
    """

    structure: Form
    sweep: Sweep

    in_time = False

    @property
    def name(self) -> str:
        return self.structure.name

    @property
    def names(self) -> list[str]:
        return self.structure.names

    @cached_property
    def record(self) -> Record:
        output = np.append(
            np.log(np.abs(self.sweep.response)), np.unwrap(np.angle(self.sweep.response))
        )
        rows = np.arange(len(output))
        return Record(
            rows.astype(float), 0.0 * rows, output, rows, np.pi / self.sweep.frequency[-1]
        )

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        low = np.where(np.arange(size) > self.structure.zeros, 0.0, -np.inf)
        return low, np.full(size, np.inf)

    def sizes(self, fit: Fit) -> np.ndarray:
        return np.append(np.abs(fit.values[:-1]) + 1e-300, 1 / self.sweep.frequency[-1])

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        numerator, shape = np.split(values[:-1], [self.structure.zeros + 1])
        s, order = 1j * self.sweep.frequency, self.structure.order
        model = np.polyval(numerator[::-1], s) * np.exp(-s * values[-1])
        for tau, zeta in zip(shape[: order - 1 : 2], shape[1:order:2], strict=False):
            model /= (tau * s + 2 * zeta) * tau * s + 1
        model /= s**self.structure.integrating * (shape[-1] * s + 1 if order % 2 else 1)
        miss = np.log(model / self.sweep.response + 1e-300)
        return record.output + np.append(miss.real, miss.imag)

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        errors = self.sweep.errors
        return series if errors is None else series * np.tile(errors.min() / errors, 2)

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        """Refine the values by least squares.

        Lags and dampings move by factors, so that they stay positive.
        """
        fit, shape = Fit(self, records, values), slice(self.structure.zeros + 1, -1)
        sizes, (low, high) = self.sizes(fit), self.bounds(len(values))
        start = values / sizes
        start[shape], low[shape], high[shape] = 0.0, -12, 12

        def decode(point: np.ndarray) -> np.ndarray:
            found = sizes * point
            found[shape] = sizes[shape] * np.exp(point[shape])
            return found

        def residuals(points: np.ndarray) -> np.ndarray:
            return np.array([fit.at(decode(point)).errors for point in points])

        return fit.at(decode(descend(residuals, start, low, high, 40, 1e-5)[1]))

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        return {self.name: self.structure.plant(values)}


def sweep_of(fit: Fit) -> Sweep:
    assert isinstance(fit.family, SweepFamily)
    return fit.family.sweep
