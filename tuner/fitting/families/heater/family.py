"""A heater with two lags, that loses heat to the room and perhaps soaks a second mass."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from plants.linear import LinearPlant
from plants.logs.record import Record
from plants.memo import remembered
from tuner.fitting.families.heater.kernels import KELVIN, innovations, radiated, warmed
from tuner.fitting.families.heater.snapshots import Snapshots, snapshots_of
from tuner.fitting.family import Family
from tuner.fitting.fitted import Fit

NAME = "printer"
_NAMES = "heating", "convection", "radiation", "quick_lag", "slow_lag", "delay", "soak", "soak_time"
_SUBSTEPS = 4
_DEGREES = 10.0
"""How far a first temperature may be from its guess."""


@dataclass(frozen=True, eq=False)
class HeaterFamily(Family):
    """Values are the parameters, and then each record's first temperature. Rates are in 1/s.

    `log` is the heat-up that sets the scales and the target. The errors are a Kalman filter's, for
    the heater that was `assumed`, under a load that wanders by `wander` of the drive in a second.
    """

    log: Snapshots
    assumed: np.ndarray
    soaks: bool = False
    wander: float = 0.0

    name = NAME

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
        free = np.full(size - self.shared, np.inf)
        return np.append(low[: self.shared], -free), np.append(high[: self.shared], free)

    def sizes(self, fit: Fit) -> np.ndarray:
        return np.append(self._scale, np.full(len(fit.records), _DEGREES))

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        heating, convection, radiation, quick, slow, delay, *soak = values[: self.shared]
        log, first = snapshots_of(record), values[self.shared + index]
        grid = np.linspace(record.time[0], record.time[-1], _SUBSTEPS * len(record.time))
        rates = np.array([heating, convection, radiation, quick, slow, *(soak or (0.0, 1.0))])
        step = grid[1] - grid[0]
        drives = np.diff(log.heat_until(grid - delay)) / step
        path = warmed(drives, step, record.resting_input, log.ambient, first, rates)
        return np.interp(record.time, grid, path)

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        surprises, variances = innovations(series, *self._filter(record))
        return self.log.noise * surprises / np.sqrt(variances)

    def deviance(self, fit: Fit) -> float:
        """Minus twice the log-likelihood, by which fits with any wander compare."""
        pairs = zip(fit.by_record(fit.residuals), fit.records, strict=True)
        surprises, variances = np.hstack([innovations(e, *self._filter(r)) for e, r in pairs])
        squares = surprises**2 / variances
        return float(len(squares) * np.log(squares.mean()) + np.log(variances).sum())

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        """The errors are then weighed again, for the heater that was found."""
        found = super().polish(records, values).values
        found[3:5] = np.sort(found[3:5])
        return Fit(replace(self, assumed=found), records, found)

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        first = record.output[record.kept][0]
        return self.curve(np.append(fit.values[: self.shared], first), record, 0)

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """For small changes at the logged target."""
        heating, convection, radiation, quick, slow, delay, *soak = values[: self.shared]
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
        return np.array(sizes[: self.shared])

    @remembered
    def _filter(self, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The states are the errors in the load, in both lags and in the temperature."""
        log, (heating, convection, _, quick, slow) = snapshots_of(record), self.assumed[:5]
        slopes = np.diag([0, -1 / quick, -1 / slow, -convection])
        slopes[2, 1], slopes[3, 2], slopes[3, 0] = 1 / slow, heating, heating
        gaps = np.diff(record.time[record.kept], append=record.time[-1]).round(2)
        distinct, which = np.unique(gaps, return_inverse=True)
        pushes = np.zeros((len(gaps), 4))
        pushes[:, 0] = (self.wander * self.log.span) ** 2 * gaps
        pushes[:, 1] = log.doubt_in_heat[record.kept] / quick**2
        moves = np.array([expm(slopes * gap) for gap in distinct])[which]
        return moves, pushes, log.doubt_in_reading[record.kept]
