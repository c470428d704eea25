"""The heater of `plants.heater`, fitted to a printer's records by the prediction-error method."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plants.heater import NAME, Heater, HeaterStep
from plants.linear import LinearPlant
from plants.memo import remembered
from plants.record import Record
from tuner.models.families.heater.circumstances import MOST_CHANGES, Circumstances, ErrorFilter
from tuner.models.families.heater.kernels import warm
from tuner.models.families.heater.snapshots import Snapshots, snapshots_of
from tuner.models.family import Family, Fit

TERMS = {"radiation": ["radiation"], "droop": ["droop"], "soak": ["soak", "soak_time"]}
"""What a heater may have or lack, with the parameters of each."""

_REQUIRED = [name for name in Heater._fields if name not in Heater._field_defaults]

_GUESS_FACTOR = 1e3
"""How far the heating and the losses may be from their first guess, which is rough."""

_SHORTEST_LAG, _SHORTEST_SOAK = 0.05, 2.0
"""In seconds. A shorter lag does not show in a printer's log, and a quicker soak is only a lag."""

_USUAL_DROOP, _MOST_DROOP = 0.002, 0.007
"""For each °C. Copper's resistance grows by 0.004, and no metal's by more than 0.007."""


@dataclass(frozen=True, eq=False)
class HeaterFamily(Family):
    """The heater's equations as a model family, with a Kalman filter as its noise model.

    The values are the parameters in `names`: the required ones, and those of the optional `terms`.
    `log` is the first record's, which sets the scales and the target. Each record is simulated
    under its own `circumstances`. The filter is built for the `assumed` heater. In it, a load
    drifts by the share `wander` of full power in a second, and the share `noise_share` of the
    readings' roughness is the sensor's noise.
    """

    log: Snapshots
    assumed: Heater
    circumstances: Mapping[Hashable, Circumstances]
    terms: frozenset[str] = frozenset()
    wander: float = 0.0
    noise_share: float = 1.0
    longest_delay: float = math.inf

    name = NAME
    rebuilds_drive = True

    @cached_property
    def names(self) -> list[str]:
        return _REQUIRED + [name for term in TERMS if term in self.terms for name in TERMS[term]]

    def heater(self, values: np.ndarray) -> Heater:
        """Return the `Heater` with these values. A term that this family lacks is zero."""
        named = dict(zip(self.names, values.tolist(), strict=True))
        return Heater(**named, ambient=self.assumed.ambient)

    def values_of(self, heater: Heater) -> np.ndarray:
        """Return the heater's parameters as this family's vector of values."""
        return np.array([getattr(heater, name) for name in self.names])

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
            delay=min(duration / 5, self.longest_delay),
            radiation=1.0,
            droop=_MOST_DROOP,
            soak=1.0,
            soak_time=3 * duration,
        )
        return self.values_of(low), self.values_of(high)

    def sizes(self, fit: Fit) -> np.ndarray:
        return self.values_of(self.usual)

    @cached_property
    def usual(self) -> Heater:
        """The order of magnitude of each parameter."""
        heating, loss, lag = self.log.first_guess
        return Heater(heating, loss, lag, lag, lag, loss, _USUAL_DROOP, 3 * loss, 10 * lag)

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        heater, log = self.heater(values), snapshots_of(record)
        start, path = self.known(record).start, np.empty(len(log.grid))
        step, drives = HeaterStep.of(heater, log.grid_step), log.drives(heater.delay)
        warm(step, start, drives, self._coolings(record), path)
        return np.interp(record.time, log.grid, path)

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        return self.log.noise * self.filter(record).whitened(series)

    def deviance(self, fit: Fit) -> float:
        """Return minus twice the fit's log-likelihood, with a penalty for each step in cooling.

        It is comparable between fits with different noise models.
        """
        determinant = sum(self.filter(record).log_determinant for record in fit.records)
        squares = (fit.errors / self.log.noise) ** 2
        changes = sum(len(self.known(record).times) - 1 for record in fit.records)
        timing = 2 * changes * np.log(len(squares))  # Each was placed on the best of all rows.
        return float(len(squares) * np.log(squares.mean()) + determinant + timing)

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        """Fit by local least squares, then update the filter and the circumstances to match."""
        heater = self.heater(super().polish(records, values).values)
        quick, slow = sorted([heater.quick_lag, heater.slow_lag])
        heater = heater._replace(quick_lag=quick, slow_lag=slow)
        family = replace(self, assumed=heater)
        return in_best_circumstances(Fit(family, records, self.values_of(heater)))

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        """Simulate the fitted heater on another record, whose steps in cooling are estimated."""
        alone = replace(self, circumstances={})
        return with_changes_of_cooling(Fit(alone, [record], fit.values)).curves[0]

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """Return the heater linearised at the logged target temperature."""
        return {NAME: self.heater(values).linear_at(self.log.target)}

    def known(self, record: Record) -> Circumstances:
        """Return the record's circumstances as estimated so far, or else a start from rest."""
        return self.circumstances.get(snapshots_of(record).rows_key) or Circumstances.at_rest(
            record
        )

    def knowing(self, record: Record, found: Circumstances) -> "HeaterFamily":
        """Return a copy of the family, with `found` as this record's circumstances."""
        return replace(
            self, circumstances={**self.circumstances, snapshots_of(record).rows_key: found}
        )

    @remembered
    def filter(self, record: Record) -> ErrorFilter:
        """Return the Kalman filter of the errors on this record.

        The first record's initial cooling is fixed, since `convection` already stands for it.
        """
        is_first = snapshots_of(record).rows_key == self.log.rows_key
        changes = self.known(record).times[int(is_first) :]
        log = snapshots_of(record)
        noise = max(self.noise_share * log.noise, log.rounding)
        return ErrorFilter(record, self.assumed, self.wander * self.log.span, noise, changes)

    @remembered
    def _coolings(self, record: Record) -> np.ndarray:
        log = snapshots_of(record)
        return log.grid_step * self.known(record).cooling_at(log.grid[:-1] + log.grid_step / 2)


def heater_family(fit: Fit) -> HeaterFamily:
    """The fit's family, for a fit that is known to be a heater's."""
    assert isinstance(fit.family, HeaterFamily)
    return fit.family


def in_best_circumstances(fit: Fit) -> Fit:
    """Return the fit with each record's start and coolings corrected by the Kalman smoother."""
    family = corrected = heater_family(fit)
    for record, errors in zip(fit.records, fit.by_record(fit.residuals), strict=True):
        found = family.filter(record).corrected(family.known(record), errors)
        corrected = corrected.knowing(record, found)
    return replace(fit, family=corrected)


def with_changes_of_cooling(fit: Fit) -> Fit:
    """Drop the fit's negligible steps in cooling, then add significant ones, one at a time."""
    family = heater_family(fit)
    for record in fit.records:
        known, least = family.known(record), family.filter(record).least_change
        real = known.times[1:][np.abs(np.diff(known.coolings)) >= least]
        alone = Fit(family.knowing(record, known.changing_at(real)), [record], fit.values)
        while True:
            family = heater_family(alone := in_best_circumstances(alone))
            known, time = (
                family.known(record),
                family.filter(record).further_change(alone.residuals),
            )
            if time is None or time in known.times or len(known.times) > MOST_CHANGES:
                break
            further = known.changing_at(np.append(known.times, time))
            alone = replace(alone, family=family.knowing(record, further))
    return replace(fit, family=family)
