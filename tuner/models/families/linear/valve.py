"""A valve that sticks. It keeps a loop cycling or creeping, whatever the gains."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plants.record import Record
from tuner.jit import jitted
from tuner.models.families.linear.family import LinearFamily
from tuner.models.families.linear.growth import INVERSE
from tuner.models.families.linear.hints import hints
from tuner.models.families.linear.projection import regress
from tuner.models.family import Fit
from tuner.models.feedback import feedback_in
from tuner.models.limits import CLEARLY_BETTER, EVIDENCE
from tuner.models.selection import advantage, best_of
from tuner.models.starts import Start

_MOST_ROWS, _OUTPUTS = 8000, 300
"""The most rows of a log that is tested for stiction, and the rows on which a valve is scored.

Hundreds of valves are simulated, so the log must be short.
"""

_BEHIND = LinearFamily(INVERSE, (Start.ANY_STATE,))
"""The plant behind a valve: two lags and a zero cover any usual process."""

_SLIP_BANDS = np.geomspace(0.05, 0.6, 400)
"""The stick-slip bands that are tried, as shares of the drive's range.

Slips fall on the right rows only very near the right band.
"""

_SLIDE_BANDS, _TENSIONS = np.geomspace(0.03, 0.5, 14), (-1.0, -0.5, 0.0, 0.5, 1.0)
"""The backlash bands that are tried, as shares of the drive's range, and their starting offsets.

Such a valve's errors change smoothly with its band, but depend on where it starts.
"""

_NEAR_BANDS = np.linspace(0.85, 1.2, 71)
"""Multiples of the best band, which are tried once the plant behind it is known."""

_VALVE_EVIDENCE = 2 * EVIDENCE
"""The chi-square that a valve must earn in prediction.

The best of hundreds earns some by chance.
"""


class Valve(NamedTuple):
    """A valve that stands still until the drive is a `band` away from its position.

    One that `slips` then jumps to the drive (stick-slip), and any other trails it (backlash).
    At the first row the drive is `tension` bands from the position.
    """

    band: float
    slips: bool
    tension: float = 0.0

    @property
    def dead_band(self) -> float:
        """How far the drive must go back, once it has moved the valve."""
        return self.band * (1 if self.slips else 2)

    def behind(self, record: Record) -> Record:
        """The record with the valve's position for its input."""
        start = record.input[0] - self.tension * self.band
        return replace(record, input=_positions(record.input, start, self.band, self.slips))


def sticking_valve(simulated: list[Fit], predictors: list[Fit]) -> Valve | None:
    """The valve, if any, that clearly improves both a simulation and the prediction of a row.

    Under a standing setpoint the drive only answers the output, so that a valve's jumps and a
    load's steps look alike. No valve is then blamed.
    """
    plain, predictor = best_of(simulated), best_of(predictors)
    record, *more = predictor.records
    if more or len(record.time) > _MOST_ROWS or predictor.plant.growth:
        return None
    if (loop := feedback_in(record)) and not loop.excited:
        return None
    guess = hints(predictor, _BEHIND)[0]
    span, found = np.ptp(record.input), []
    slipping = [Valve(band, True) for band in span * _SLIP_BANDS]
    sliding = [Valve(band, False, tension) for band in span * _SLIDE_BANDS for tension in _TENSIONS]
    for valves in (slipping, sliding):
        valve, simulation = _refined(valves, record, guess)
        if simulation and CLEARLY_BETTER * simulation.error < plain.error:
            family = replace(_BEHIND, predicts=True)
            fit = family.polished(simulation.records, hints(simulation, family))
            found.append((advantage(fit, predictor), valve))
    evidence, best = max(found, default=(0.0, None))
    return best if evidence > _VALVE_EVIDENCE else None


def _refined(valves: list[Valve], record: Record, guess: np.ndarray) -> tuple[Valve, Fit | None]:
    """The best valve near any of these, and the fit behind it, or None if that valve never moves.

    `guess` holds dynamics for the plant, by which the valves are first compared.
    """
    rows = np.flatnonzero(record.kept)[:: max(len(record.time) // _OUTPUTS, 1)]
    dynamics = np.array([guess, [3 * record.step, 1.5, record.step]])

    def cost(valve: Valve) -> float:
        columns = _BEHIND.columns(dynamics, valve.behind(record), 0, record.time[rows], spare=1)
        columns[:, -1] = record.output[rows]
        return float(regress(columns)[1].var(axis=1).min())

    valve = min(valves, key=cost)
    if not len(valve.behind(record).moves):
        return valve, None
    fit = _BEHIND.search([valve.behind(record)], hints=[guess])
    dynamics = _BEHIND.dynamics(fit.values)[None]
    near = [valve._replace(band=valve.band * factor) for factor in _NEAR_BANDS]
    valve = min(near, key=cost)
    moved = valve.behind(record)
    return valve, _BEHIND.polish([moved], fit.values) if len(moved.moves) else None


@jitted()
def _positions(drive: np.ndarray, position: float, band: float, slips: bool) -> np.ndarray:
    positions = np.empty(len(drive))
    for row in range(len(drive)):
        pull = drive[row] - position
        if abs(pull) > band:
            position = drive[row] if slips else drive[row] - np.sign(pull) * band
        positions[row] = position
    return positions
