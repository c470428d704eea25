"""A heater with two lags, that loses heat to the room and perhaps soaks a second mass."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from plants.linear import LinearPlant
from plants.logs.record import Record
from tuner.fitting.descent import descend
from tuner.fitting.fitted import Fit
from tuner.fitting.heater.kernels import KELVIN, innovations, radiated, warmed
from tuner.fitting.heater.snapshots import Snapshots

NAME = "printer"
_NAMES = "heating", "convection", "radiation", "quick_lag", "slow_lag", "delay", "soak", "soak_time"
_SUBSTEPS = 4


@dataclass(frozen=True, eq=False)
class HeaterFamily:
    """Values are the parameters, and then the first temperature. Rates are in 1/s.

    Its errors are a Kalman filter's, for the heater that was `assumed`, under a load that wanders
    by `wander` of the whole drive in a second.
    """

    log: Snapshots
    assumed: np.ndarray
    soaks: bool = False
    wander: float = 0.0

    name, predicts = NAME, False

    @property
    def names(self) -> list[str]:
        return list(_NAMES[: self.shared])

    @property
    def shared(self) -> int:
        return 8 if self.soaks else 6

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        scale, longest = self._scale, self.log.record.duration
        low = [1e-3 * scale[0], 1e-3 * scale[1], 0, 0.05, 0.05, 0, 0, 2.0]
        high = [1e3 * scale[0], 1.0, 1.0, longest / 3, longest / 3, longest / 5, 1.0, 3 * longest]
        return np.append(low[: self.shared], -np.inf), np.append(high[: self.shared], np.inf)

    def sizes(self, fit: Fit) -> np.ndarray:
        return self._scale

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        heating, convection, radiation, quick, slow, delay, *soak, first = values
        grid, heat = self._grid, self.log.heat_until(self._grid - delay)
        rates = np.array([heating, convection, radiation, quick, slow, *(soak or (0.0, 1.0))])
        step = grid[1] - grid[0]
        path = warmed(
            np.diff(heat) / step, step, record.resting_input, self.log.ambient, first, rates
        )
        return np.interp(record.time, grid, path)

    def weighted(self, values: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
        surprises, variances = innovations(series, *self._filter)
        return self.log.noise * surprises / np.sqrt(variances)

    def surprise(self, fit: Fit) -> float:
        """Minus twice the log-likelihood, by which fits of any of these families compare."""
        surprises, variances = innovations(fit.residuals, *self._filter)
        squares = surprises**2 / variances
        return float(len(squares) * np.log(squares.mean()) + np.log(variances).sum())

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        """The errors are then weighed again, for the heater that was found."""
        scale, fit = self._scale, Fit(self, records, values)

        def residuals(points: np.ndarray) -> np.ndarray:
            return np.array([fit.at(scale * point).errors for point in points])

        low, high = self.bounds(len(values))
        found = scale * descend(residuals, values / scale, low / scale, high / scale, 60, 1e-5)[1]
        found[3:5] = np.sort(found[3:5])
        return Fit(replace(self, assumed=found), records, found)

    def settled(self, fit: Fit, values: np.ndarray) -> Fit:
        return fit.at(values)

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        first = record.output[record.kept][0]
        other = replace(self, log=Snapshots(record))
        return other.curve(np.append(fit.values[:-1], first), record, 0)

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """For small changes at the logged target."""
        heating, convection, radiation, quick, slow, delay, *soak, _ = values
        warmth = (self.log.target + KELVIN) / (self.log.ambient + KELVIN)
        num, den = np.array([heating]), np.array([1.0, convection + radiation * warmth**3])
        if soak:
            second = [soak[1], 1.0]
            num, den = (
                np.polymul(num, second),
                np.polyadd(np.polymul(den, second), [soak[0] * soak[1], 0]),
            )
        den = np.polymul(den, np.polymul([quick, 1.0], [slow, 1.0]))
        return {NAME: LinearPlant.from_polynomials(num, den, delay)}

    def holding(self, values: np.ndarray) -> float:
        """The drive that keeps the logged target."""
        (heating, convection, radiation), hot, cold = values[:3], self.log.target, self.log.ambient
        return float((convection * (hot - cold) + radiation * radiated(hot, cold)) / heating)

    @cached_property
    def _scale(self) -> np.ndarray:
        heating, loss, lag = self.log.first_guess
        sizes = [heating, loss, loss, lag, lag, lag, 3 * loss, 10 * lag]
        return np.append(sizes[: self.shared], 10.0)

    @cached_property
    def _grid(self) -> np.ndarray:
        time = self.log.record.time
        return np.linspace(time[0], time[-1], _SUBSTEPS * len(time))

    @cached_property
    def _filter(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The states are the errors in the load, in both lags and in the temperature."""
        record, (heating, convection, _, quick, slow) = self.log.record, self.assumed[:5]
        slopes = np.diag([0, -1 / quick, -1 / slow, -convection])
        slopes[2, 1], slopes[3, 2], slopes[3, 0] = 1 / slow, heating, heating
        gaps = np.diff(record.time[record.kept], append=record.time[-1]).round(2)
        distinct, which = np.unique(gaps, return_inverse=True)
        pushes = np.zeros((len(gaps), 4))
        pushes[:, 0] = (self.wander * self.log.span) ** 2 * gaps
        pushes[:, 1] = self.log.doubt_in_heat[record.kept] / quick**2
        moves = np.array([expm(slopes * gap) for gap in distinct])[which]
        return moves, pushes, self.log.doubt_in_reading[record.kept]
