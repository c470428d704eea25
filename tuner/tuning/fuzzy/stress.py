"""Simulations on a plant worse than the model, and on scenarios that no search has seen."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from plants.dynamics import NonlinearDynamics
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
        self.added_delay = periods * study.period
        changes = (1.0, 0.0), (GAIN, 0.0), (1.0, self.added_delay)
        self._runs = [(t, *change) for t in trials if t.goal != "profile" for change in changes]
        # Friction and a coarse sensor keep any controller hunting a little.
        self._allowed = [
            2 * left + 0.03 * peak for left, peak in self._ends(study.problem.law, pid)
        ]

    def passes(self, law: Any, gains: np.ndarray) -> bool:
        """Whether every run comes to rest about as well as the PID's does."""
        pairs = zip(self._ends(law, gains), self._allowed, strict=True)
        return all(not left > allowed and math.isfinite(left) for (left, _), allowed in pairs)

    def _ends(self, law: Any, gains: np.ndarray) -> Any:
        for trial, gain, delay in self._runs:
            loop = self._study.loop(law, trial, gain, delay)
            with np.errstate(all="ignore"):
                error = run_long(self._study, loop, trial, gains).error
                late = error[-trial.steps :]
                left = np.abs(late).max() if self._study.problem.integrates else np.ptp(late)
                yield float(left), float(np.abs(error).max())


def widest_steps(study: Study, pid: Optimum, size: float) -> list[Trial]:
    """Up and down the whole range, or as far as the limits allow."""
    sites = [site for site in study.sites if site.dynamics is study.nominal.dynamics]
    size = sites[-1].point.output - sites[0].point.output or size
    maker = TrialMaker(study.requirements, study.period)
    trials = [maker.step(sites[0], size), maker.step(sites[-1], -size)]
    return timed(study, trials, pid.gains, pid.horizon)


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
                maker.step(site, step),
                maker.load(site, rng.choice([-1, 1]) * load * asked.load),
            ]
    return timed(study, trials, pid.gains, pid.horizon)
