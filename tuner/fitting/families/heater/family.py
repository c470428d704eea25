"""A heater with two lags, that loses heat to the room and perhaps soaks a second mass."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from plants.linear import LinearPlant
from plants.logs.record import Record
from plants.memo import remembered
from tuner.fitting.families.heater.kernels import (
    KELVIN,
    innovations,
    kalman_gains,
    radiated,
    warmed,
)
from tuner.fitting.families.heater.snapshots import Snapshots, snapshots_of
from tuner.fitting.family import Family
from tuner.fitting.fitted import Fit

NAME = "printer"

_SUBSTEPS = 4
"""Simulation steps for each row, since a lag may be shorter than a row."""

_DEGREES = 10.0
"""How far a first temperature may be from its guess."""

_GUESS_FACTOR = 1e3
"""How far the heating and the losses may be from their first guess, which is rough."""

_SHORTEST_LAG, _SHORTEST_SOAK = 0.05, 2.0
"""In seconds. A shorter lag does not show in a printer's log, and a quicker soak is only a lag."""


class Heater(NamedTuple):
    """The parameters. `heating` is in °C/s for a unit of drive, and the other rates in 1/s."""

    heating: float
    convection: float
    quick_lag: float
    slow_lag: float
    delay: float
    radiation: float = 0.0
    soak: float = 0.0
    soak_time: float = 1.0


_REQUIRED = [name for name in Heater._fields if name not in Heater._field_defaults]


@dataclass(frozen=True, eq=False)
class HeaterFamily(Family):
    """Values are the parameters in `names`, and then each record's first temperature.

    `log` is the heat-up that sets the scales and the target. The errors are a Kalman filter's, for
    the heater that was `assumed`, under a load that wanders by `wander` of the drive in a second.
    """

    log: Snapshots
    assumed: Heater
    radiates: bool = False
    soaks: bool = False
    wander: float = 0.0

    name = NAME
    rebuilds_drive = True

    @cached_property
    def names(self) -> list[str]:
        radiation = ["radiation"] if self.radiates else []
        soak = ["soak", "soak_time"] if self.soaks else []
        return [*_REQUIRED, *radiation, *soak]

    def heater(self, values: np.ndarray) -> Heater:
        """The parameters by name. A term that this family lacks is zero."""
        return Heater(**dict(zip(self.names, values.tolist(), strict=False)))

    def values_of(self, heater: Heater, per_record: np.ndarray) -> np.ndarray:
        """This family's parameters of the heater, followed by a value for each record."""
        return np.append([getattr(heater, name) for name in self.names], per_record)

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        usual, duration = self.usual, self.log.record.duration
        low = Heater(
            heating=usual.heating / _GUESS_FACTOR,
            convection=usual.convection / _GUESS_FACTOR,
            quick_lag=_SHORTEST_LAG,
            slow_lag=_SHORTEST_LAG,
            delay=0.0,
            soak_time=_SHORTEST_SOAK,
        )
        high = Heater(
            heating=usual.heating * _GUESS_FACTOR,
            convection=1.0,
            quick_lag=duration / 3,
            slow_lag=duration / 3,
            delay=duration / 5,
            radiation=1.0,
            soak=1.0,
            soak_time=3 * duration,
        )
        free = np.full(size - self.shared, np.inf)
        return self.values_of(low, -free), self.values_of(high, free)

    def sizes(self, fit: Fit) -> np.ndarray:
        return self.values_of(self.usual, np.full(len(fit.records), _DEGREES))

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        heater, log, first = self.heater(values), snapshots_of(record), values[self.shared + index]
        grid = np.linspace(record.time[0], record.time[-1], _SUBSTEPS * len(record.time))
        step = grid[1] - grid[0]
        drives = np.diff(log.heat_until(grid - heater.delay)) / step
        path = warmed(drives, step, record.resting_input, log.ambient, first, np.array(heater))
        return np.interp(record.time, grid, path)

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        moves, gains, variances = self._filter(record)
        return self.log.noise * innovations(series, moves, gains) / np.sqrt(variances)

    def deviance(self, fit: Fit) -> float:
        """Minus twice the log-likelihood of a fit of this family. Those of any wander compare."""
        variances = np.concatenate([self._filter(record)[2] for record in fit.records])
        squares = (fit.errors / self.log.noise) ** 2
        return float(len(squares) * np.log(squares.mean()) + np.log(variances).sum())

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        """The Kalman filter is then made again, for the heater that was found."""
        found = super().polish(records, values).values
        heater = self.heater(found)
        quick, slow = sorted([heater.quick_lag, heater.slow_lag])
        heater = heater._replace(quick_lag=quick, slow_lag=slow)
        found = self.values_of(heater, found[self.shared :])
        return Fit(replace(self, assumed=heater), records, found)

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        first = record.output[record.kept][0]
        return self.curve(np.append(fit.values[: self.shared], first), record, 0)

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """For small changes at the logged target."""
        heater = self.heater(values)
        num, den = np.array([heater.heating]), np.array([1.0, self._loss_slope(heater)])
        if self.soaks:
            second = [heater.soak_time, 1.0]
            num = np.polymul(num, second)
            den = np.polyadd(np.polymul(den, second), [heater.soak * heater.soak_time, 0])
        den = np.polymul(den, np.polymul([heater.quick_lag, 1.0], [heater.slow_lag, 1.0]))
        return {NAME: LinearPlant.from_polynomials(num, den, heater.delay)}

    def holding(self, values: np.ndarray) -> float:
        """The drive that keeps the logged target."""
        heater = self.heater(values)
        return self._loss(heater) / heater.heating

    def gain_with(self, values: np.ndarray, radiation: float) -> float:
        """The steady gain at the target, if so much of the same losses were radiation."""
        heater, hot, cold = self.heater(values), self.log.target, self.log.ambient
        radiation = min(radiation, self._loss(heater) / radiated(hot, cold))
        convection = (self._loss(heater) - radiation * radiated(hot, cold)) / (hot - cold)
        split = heater._replace(convection=convection, radiation=radiation)
        return heater.heating / self._loss_slope(split)

    @cached_property
    def usual(self) -> Heater:
        """The order of magnitude of each parameter."""
        heating, loss, lag = self.log.first_guess
        return Heater(heating, loss, lag, lag, lag, loss, soak=3 * loss, soak_time=10 * lag)

    def _loss(self, heater: Heater) -> float:
        """How quickly it would cool from the target, in °C/s."""
        hot, cold = self.log.target, self.log.ambient
        return float(heater.convection * (hot - cold) + heater.radiation * radiated(hot, cold))

    def _loss_slope(self, heater: Heater) -> float:
        """The derivative of that loss by the temperature."""
        warmth = (self.log.target + KELVIN) / (self.log.ambient + KELVIN)
        return heater.convection + heater.radiation * warmth**3

    @remembered
    def _filter(self, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Kalman filter's transitions, gains and innovation variances, for each kept row.

        Its states are the errors in the load, in both lags and in the temperature.
        """
        log, (heating, convection, quick, slow, *_) = snapshots_of(record), self.assumed
        slopes = np.diag([0, -1 / quick, -1 / slow, -convection])
        slopes[2, 1], slopes[3, 2], slopes[3, 0] = 1 / slow, heating, heating
        gaps = np.diff(record.time[record.kept], append=record.time[-1]).round(2)
        distinct, which = np.unique(gaps, return_inverse=True)
        pushes = np.zeros((len(gaps), 4))
        pushes[:, 0] = (self.wander * self.log.span) ** 2 * gaps
        pushes[:, 1] = log.doubt_in_heat[record.kept] / quick**2
        moves = np.array([expm(slopes * gap) for gap in distinct])[which]
        gains, variances = kalman_gains(moves, pushes, log.doubt_in_reading[record.kept])
        return moves, gains, variances


def heater_family(fit: Fit) -> HeaterFamily:
    assert isinstance(fit.family, HeaterFamily)
    return fit.family
