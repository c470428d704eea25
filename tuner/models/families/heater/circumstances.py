"""What a printer's log does not show: how the heater started, and when a fan or the filament
began to cool it.

These are no parameters of the fit. Its Kalman filter allows for any error in them, and its smoother
then corrects them. So a long log costs no more parameters than a short one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from plants.heater import Heater
from plants.record import Record
from tuner.models.families.heater.kernels import innovations, kalman_gains, shock_scores
from tuner.models.families.heater.snapshots import snapshots_of

_COOLING, _LOAD, _EARLY, _LATE, _SOAKED, _BODY = range(6)
"""The filter's states: the errors in the added cooling, in a wandering load and in the heater's."""

_FIRST_READING_DOUBT = 10.0
"""In °C. It is far more than any noise, so that the first temperature is as good as free."""

_DRAUGHT_TIME = 8.0
"""In seconds: how long the wandering load remembers. A load that remembered for good would explain
any steady error, and leave the heater's losses unknown."""

_START_DOUBT = 0.3
"""As a share of the drive's span, and of the rise above the room: how far the lags and the second
mass may be from rest, where a record starts warm."""

CHANGE_EVIDENCE = 20.0
"""The chi-square that a change of cooling must reach. Chance gives it to one row in 100,000."""

LEAST_CHANGE = 0.03
"""As a share of full power. A smaller change of load is left to the wandering one."""

MOST_CHANGES = 8
"""In one record. A start macro and a first layer switch the fan a few times, and no more."""


class Circumstances(NamedTuple):
    """A record's unlogged conditions: the heater's initial state, and steps in its cooling.

    `start` is the state at the first row. From each of the `times` on, the matching one of the
    `coolings` adds to the heater's convection.
    """

    start: np.ndarray
    times: np.ndarray
    coolings: np.ndarray

    @classmethod
    def at_rest(cls, record: Record) -> "Circumstances":
        """Return the first guess for a record: at rest at its first reading, with no fan."""
        drive, first = record.resting_input, record.output[record.kept][0]
        return cls(np.array([drive, drive, first, first]), record.time[:1], np.zeros(1))

    def cooling_at(self, times: np.ndarray) -> np.ndarray:
        """Return the added convection at each of these times, in 1/s."""
        return self.coolings[np.searchsorted(self.times[1:], times, "right")]

    def changing_at(self, times: np.ndarray) -> "Circumstances":
        """Return a copy whose cooling may step at these times, and at no others."""
        times = np.union1d(self.times[:1], times)
        return self._replace(times=times, coolings=self.cooling_at(times))


@dataclass(frozen=True, eq=False)
class ErrorFilter:
    """The Kalman filter of a simulation's errors, on a record's kept rows.

    An unlogged load drifts at random by `wander` in a second, in units of the drive. A reading's
    standard deviation is `noise`. The cooling may step at the times in `changes`. `heater` is
    linearised at the record's hottest reading.
    """

    record: Record
    heater: Heater
    wander: float
    noise: float
    changes: np.ndarray

    def whitened(self, errors: np.ndarray) -> np.ndarray:
        """Return the filter's innovations for these errors, each over its standard deviation."""
        return innovations(errors, self._moves, self._gains[0]) / self._deviations

    @property
    def log_determinant(self) -> float:
        """The log-determinant of the errors' covariance matrix, for the Gaussian likelihood."""
        return float(np.log(self._gains[1]).sum())

    def corrected(self, known: Circumstances, errors: np.ndarray) -> Circumstances:
        """Correct the `known` start and coolings by disturbance smoothing of their `errors`."""
        shocks = self._pushes * self._scores(errors)[0]
        coolings = known.coolings + np.cumsum(shocks[:, _COOLING])[self._rows_at(known.times)]
        losses = self.heater.loss_at(self._hottest) / max(self._rises.max(), 1.0)
        if not self.record.resting_input:  # The doubt in its first heat is none in its rest.
            shocks[0, _EARLY] = 0.0
        start = known.start + shocks[0, _EARLY:]
        return Circumstances(start, known.times, np.maximum(coolings, -losses))

    def further_change(self, errors: np.ndarray) -> float | None:
        """Return the time of the likeliest further step in cooling, or None if none shows.

        Each row gets a chi-square test for a shock (de Jong and Penzer, 1998).
        """
        slopes, spreads = (each[1:, _COOLING] for each in self._scores(errors))
        spreads = np.maximum(spreads, np.finfo(float).tiny)
        evidence = slopes**2 / spreads / np.mean(self.whitened(errors) ** 2)
        evidence[np.abs(slopes / spreads) < self.least_change] = 0.0
        best = int(evidence.argmax())
        return float(self._times[best + 1]) if evidence[best] > CHANGE_EVIDENCE else None

    @property
    def least_change(self) -> float:
        """The smallest step in cooling that counts, in 1/s: it takes LEAST_CHANGE of the power."""
        power = snapshots_of(self.record).span * self.heater.heating_at(self._hottest)
        return LEAST_CHANGE * power / max(self._hottest - self.heater.ambient, 1.0)

    def _scores(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        surprises = innovations(errors, self._moves, self._gains[0])
        return shock_scores(surprises, self._moves, *self._gains)

    def _rows_at(self, times: np.ndarray) -> np.ndarray:
        return np.minimum(np.searchsorted(self._times, times), len(self._times) - 1)

    @cached_property
    def _times(self) -> np.ndarray:
        return self.record.time[self.record.kept]

    @cached_property
    def _gaps(self) -> np.ndarray:
        return np.diff(self._times, append=self.record.time[-1]).round(2)

    @cached_property
    def _rises(self) -> np.ndarray:
        return self.record.output[self.record.kept] - self.heater.ambient

    @cached_property
    def _hottest(self) -> float:
        return float(self._rises.max() + self.heater.ambient)

    @property
    def _first_lag(self) -> float:
        """The quick lag plus the dead time, lumped so that the filter favours no split of them."""
        return self.heater.quick_lag + self.heater.delay

    @cached_property
    def _moves(self) -> np.ndarray:
        heater, slopes = self.heater, np.zeros((6, 6))
        slopes[_LOAD, _LOAD] = -1 / _DRAUGHT_TIME
        slopes[_EARLY, _EARLY] = -1 / self._first_lag
        slopes[_LATE, [_EARLY, _LATE]] = 1 / heater.slow_lag, -1 / heater.slow_lag
        slopes[_SOAKED, [_SOAKED, _BODY]] = -1 / heater.soak_time, 1 / heater.soak_time
        # As when cold. With the droop in it, the likelihood would favour one that hides the doubt.
        slopes[_BODY, [_LOAD, _LATE]] = heater.heating
        slopes[_BODY, [_COOLING, _SOAKED]] = -1.0, heater.soak
        slopes[_BODY, _BODY] = -heater.settling_rate(self._hottest) - heater.soak
        distinct, which = np.unique(self._gaps, return_inverse=True)
        moves = expm(distinct[:, None, None] * slopes)[which]
        moves[:, _LOAD:, _COOLING] *= self._rises[
            :, None
        ]  # A fan cools by the rise above the room.
        return moves

    @cached_property
    def _pushes(self) -> np.ndarray:
        log = snapshots_of(self.record)
        pushes = np.zeros((len(self._times), 6))
        pushes[:, _LOAD] = self.wander**2 * self._gaps
        pushes[:, _EARLY] = log.doubt_in_heat[self.record.kept] / self._first_lag**2
        pushes[self._rows_at(self.changes), _COOLING] = (self.least_change / LEAST_CHANGE) ** 2
        pushes[0, _BODY] = _FIRST_READING_DOUBT**2
        pushes[0, _SOAKED] = (_START_DOUBT * self._rises[0]) ** 2
        if self.record.resting_input > 0:
            pushes[0, [_EARLY, _LATE]] += (_START_DOUBT * log.span) ** 2
        return pushes

    @cached_property
    def _gains(self) -> tuple[np.ndarray, np.ndarray]:
        noises = self.noise**2 + snapshots_of(self.record).doubt_in_age[self.record.kept]
        return kalman_gains(self._moves, self._pushes, noises)

    @cached_property
    def _deviations(self) -> np.ndarray:
        return np.sqrt(self._gains[1])
