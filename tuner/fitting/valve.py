"""A valve that sticks. It keeps a loop cycling or creeping, whatever the gains."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit

from plants.logs.record import Record
from plants.structures import STANDARD
from tuner.fitting.fitted import Fit
from tuner.fitting.hints import hints
from tuner.fitting.linear import LinearFamily
from tuner.fitting.noise import is_white
from tuner.fitting.projection import regress
from tuner.fitting.selection import EVIDENCE, advantage, best_of
from tuner.fitting.starts import Start
from tuner.search.driver import run_search
from tuner.search.space import Space

_ROWS, _OUTPUTS = 6000, 300


class Valve(NamedTuple):
    """It moves once the drive is a `band` away, and then slips that `share` of the way there.

    The drive starts `tension` bands from it.
    """

    band: float
    share: float
    tension: float

    @property
    def dead_band(self) -> float:
        """How far the drive must go back, once it has moved the valve."""
        return self.band * (2 - min(max(self.share, 0.0), 1.0))

    def behind(self, record: Record) -> Record:
        """The record with the valve's position for its input."""
        start = record.input[0] - self.tension * self.band
        return replace(
            record, input=_positions(record.input, start, self.band, min(max(self.share, 0.0), 1.0))
        )


def sticking_valve(simulated: list[Fit], predictors: list[Fit], seed: int) -> Valve | None:
    """One that improves a simulation greatly, or else prediction too, which no load could."""
    plain, predictor = best_of(simulated), best_of(predictors)
    (record, *more), whole = predictor.records, plain.records[0]
    explained = is_white(plain) or predictor.plant.growth
    if explained or more or len(record.time) != len(whole.time) or len(record.time) > _ROWS:
        return None
    family = LinearFamily(STANDARD["fopdt"], (Start.ANY_STATE,))
    lags = np.geomspace(record.step, record.duration / 30, 4)
    dynamics = np.array([(lag, lag / 3) for lag in lags])
    for attempt in range(2):
        valve = _best_valve(record, family, dynamics, seed + attempt)
        if not len((behind := valve.behind(record)).moves):
            return None
        simulation = family.search([behind], "ga", seed)
        dynamics = family.dynamics(simulation.values)[None]
    import os

    os.environ.get("DBG") and print(valve, plain.error, simulation.error, simulation.values)
    if not 1.2 < plain.error / simulation.error < 2:
        return valve if plain.error > 1.5 * simulation.error else None
    family = replace(family, structure=STANDARD["sopdt"], predicts=True)
    found = family.polished([behind], hints(simulation, family))
    os.environ.get("DBG") and print(advantage(found, predictor))
    return valve if advantage(found, predictor) > EVIDENCE else None


def _best_valve(record: Record, family: LinearFamily, dynamics: np.ndarray, seed: int) -> Valve:
    """In front of whichever of these lags and dead times suits it."""
    rows = np.flatnonzero(record.kept)[:: max(len(record.time) // _OUTPUTS, 1)]

    def cost(point: np.ndarray) -> float:
        columns = family.columns(dynamics, Valve(*point).behind(record), 0, record.time[rows], 1)
        columns[:, -1] = record.output[rows]
        return float(regress(columns)[1].var(axis=1).min())

    span = np.ptp(record.input)
    space = Space([(0.04 * span, 0.55 * span), (-0.5, 1.5), (-1, 1)], [True, False, False])
    found = run_search(
        lambda points: np.array([*map(cost, points)]), space, method="ga", budget=500, seed=seed
    )
    return Valve(*found.x.tolist())


@njit(cache=True)
def _positions(drive: np.ndarray, position: float, band: float, share: float) -> np.ndarray:
    positions = np.empty(len(drive))
    for row in range(len(drive)):
        pull = drive[row] - position
        if abs(pull) > band:
            position = drive[row] - np.sign(pull) * band * (1 - share)
        positions[row] = position
    return positions
