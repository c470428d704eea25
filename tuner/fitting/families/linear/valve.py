"""A valve that sticks. It keeps a loop cycling or creeping, whatever the gains."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit

from plants.logs.record import Record
from tuner.fitting.families.linear.family import LinearFamily
from tuner.fitting.families.linear.growth import INVERSE
from tuner.fitting.families.linear.hints import hints
from tuner.fitting.families.linear.projection import regress
from tuner.fitting.fitted import Fit
from tuner.fitting.limits import EVIDENCE
from tuner.fitting.selection import advantage, best_of
from tuner.fitting.starts import Start

_MOST_ROWS, _OUTPUTS = 8000, 300
_BEHIND = LinearFamily(INVERSE, (Start.ANY_STATE,))


class Valve(NamedTuple):
    """It moves once the drive is a `band` away. One that `slips` then jumps all the way there.

    The drive starts `tension` bands from it.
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
    """One that clearly improves a simulation, and prediction too, which no load could."""
    plain, predictor = best_of(simulated), best_of(predictors)
    record, *more = predictor.records
    if more or len(record.time) > _MOST_ROWS or predictor.plant.growth:
        return None
    guess = hints(predictor, _BEHIND)[0]
    span, found = np.ptp(record.input), []
    # Slips fall on the right rows only within a hair of the right band.
    slipping = [Valve(band, True) for band in span * np.geomspace(0.05, 0.6, 400)]
    bands, tensions = span * np.geomspace(0.03, 0.5, 14), (-1.0, -0.5, 0.0, 0.5, 1.0)
    sliding = [Valve(band, False, tension) for band in bands for tension in tensions]
    for valves in (slipping, sliding):
        valve, simulation = _refined(valves, record, guess)
        if simulation and 1.2 * simulation.error < plain.error:
            family = replace(_BEHIND, predicts=True)
            fit = family.polished(simulation.records, hints(simulation, family))
            found.append((advantage(fit, predictor), valve))
    evidence, best = max(found, default=(0.0, None))
    return best if evidence > 2 * EVIDENCE else None


def _refined(valves: list[Valve], record: Record, guess: np.ndarray) -> tuple[Valve, Fit | None]:
    """The best near any of these, with the plant behind it, whose dynamics are guessed."""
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
    near = [valve._replace(band=valve.band * factor) for factor in np.linspace(0.85, 1.2, 71)]
    valve = min(near, key=cost)
    moved = valve.behind(record)
    return valve, _BEHIND.polish([moved], fit.values) if len(moved.moves) else None


@njit(cache=True)
def _positions(drive: np.ndarray, position: float, band: float, slips: bool) -> np.ndarray:
    positions = np.empty(len(drive))
    for row in range(len(drive)):
        pull = drive[row] - position
        if abs(pull) > band:
            position = drive[row] if slips else drive[row] - np.sign(pull) * band
        positions[row] = position
    return positions
