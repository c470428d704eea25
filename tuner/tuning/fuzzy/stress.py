"""Simulations on a plant worse than the model, and on scenarios that no search has seen."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, product
from typing import Any

import numpy as np

from plants.dynamics import NonlinearDynamics
from tuner.loop.settling import Settled
from tuner.tuning.judging.metrics import run_long
from tuner.tuning.judging.study import Site, Study, Trial
from tuner.tuning.judging.trials import TrialMaker, timed
from tuner.tuning.pid.optimum import Optimum

GAIN = 1.4
DELAY_SHARE = 0.5
"""The added delay, as a share of the best PID's delay margin."""

UNSEEN = 8
"""The steps, and as many loads, for each plant."""


class Stress:
    """Each trial as it is, with more gain, and with more delay."""

    def __init__(
        self, study: Study, trials: Sequence[Trial], pid: np.ndarray, delay_margin: float | None
    ) -> None:
        self._study = study
        periods = math.ceil(DELAY_SHARE * (delay_margin or 0.0) / study.period)
        self._changes = {
            "on the model": (1.0, 0.0),
            f"with {GAIN:g} times the plant's gain": (GAIN, 0.0),
            f"with {periods * study.period:.3g} s more delay": (1.0, periods * study.period),
        }
        self._trials = [trial for trial in trials if trial.goal != "profile"]
        self._usual = list(self._runs(study.problem.law, pid))

    def outcomes(self, law: Any, gains: np.ndarray) -> dict[str, bool] | None:
        """Whether all runs of each kind come to rest. None if any does worse than the PID's."""
        rests = dict.fromkeys(self._changes, True)
        for (change, ours), (_, usual) in zip(self._runs(law, gains), self._usual, strict=True):
            # Friction and a coarse sensor keep any controller hunting a little.
            allowed = 2 * _left(usual) + 0.03 * np.abs(usual.error).max()
            if usual.bounded and not (ours.bounded and _left(ours) <= allowed):
                return None
            rests[change] &= ours.bounded
        return rests

    def _runs(self, law: Any, gains: np.ndarray) -> Iterator[tuple[str, Settled]]:
        for trial, (change, worse) in product(self._trials, self._changes.items()):
            loop = self._study.loop(law, trial, *worse)
            yield change, run_long(self._study, loop, trial, gains)


def _left(response: Settled) -> float:
    return float(np.abs(response.error[-len(response.error) // 3 :] - response.lasting).max())


def unseen_trials(study: Study, pid: Optimum, seed: int = 1) -> list[Trial]:
    """Steps and loads of other sizes and signs, from other setpoints, with other noise."""
    asked, trials = study.requirements, []
    assert asked.load
    for _, group in groupby(study.sites, lambda site: id(site.dynamics)):
        sites = list(group)
        rng, maker = np.random.default_rng(seed), TrialMaker(asked, study.period, seed)
        plant, low, high = sites[0].dynamics, sites[0].point.output, sites[-1].point.output
        for index in range(UNSEEN):
            site, way = sites[0], (-1) ** index
            step, load = np.exp(rng.uniform(np.log([0.15, 0.3]), np.log([1.8, 1.6])))
            step *= way * asked.step
            if low < high and isinstance(plant, NonlinearDynamics):
                level = low + (high - low) * (index + rng.random()) / UNSEEN
                site = Site(plant, plant.holding(level))
                step = step if low <= level + step <= high else -step
                step = float(np.clip(level + step, low, high) - level)
            trials += [
                maker.step(site, step, room=1.25 if low == high else 1.0),
                maker.load(site, rng.choice([-1, 1]) * load * asked.load),
            ]
    return timed(study, trials, pid.gains, pid.horizon)
