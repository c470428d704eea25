"""Candidates' costs over a study's trials: the mean for each goal, on the worst plant."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from tuner.loop.meters import FullMeter
from tuner.loop.simulation import Loop
from tuner.tuning.judging.limits import SETTLING_BAND, limits_time
from tuner.tuning.judging.own_cost import own_costs
from tuner.tuning.judging.study import Study, Trial


class Scorer:
    """`weights` are by goal. A trial of no weight is run only if a limit on time needs it."""

    def __init__(
        self, study: Study, law: Any, trials: Sequence[Trial], weights: dict[str, float]
    ) -> None:
        self._study, self.weights = study, weights
        self._doublings = 0
        self._timed = limits_time(study.requirements)
        self.trials = [t for t in trials if t.goal in weights or (self._timed and _is_step(t))]
        self._loops = [study.loop(law, trial) for trial in self.trials]
        self._counts = Counter((id(t.site.dynamics), t.goal) for t in self.trials)

    def __call__(self, gains: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The costs, and the worst overshoot and settling time."""
        by_plant = {plant: np.zeros(len(gains)) for plant, _ in self._counts}
        overshoot, settling = np.zeros((2, len(gains)))
        with np.errstate(all="ignore"):  # A candidate may run away.
            for trial, loop in zip(self.trials, self._loops, strict=True):
                costs, (beyond, unsettled, late) = self._run(trial, loop, gains)
                plant = id(trial.site.dynamics)
                if weight := self.weights.get(trial.goal):
                    by_plant[plant] += weight / self._counts[plant, trial.goal] * costs
                if _is_step(trial):
                    overshoot = np.fmax(overshoot, 100 * beyond / abs(trial.size))
                    # Settling time moves in jumps. Between them, the late error shows the way.
                    nearness = np.maximum(1 - SETTLING_BAND * abs(trial.size) / late, 0.0)
                    settling = np.fmax(settling, self._study.period * (unsettled + nearness))
        worst = np.nan_to_num(np.max(list(by_plant.values()), axis=0), nan=np.inf, posinf=np.inf)
        return worst, {"overshoot_percent": overshoot, "settling_time": settling}

    def lengthen(self) -> None:
        """A winner has shown that the trials end too soon. They grow to eight times at most."""
        if self._doublings < 3:
            self._doublings += 1
            self.trials = [
                t._replace(steps=t.steps * (1 + (t.goal != "profile"))) for t in self.trials
            ]

    def _run(self, trial: Trial, loop: Loop, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        study, steps, h = self._study, trial.steps, self._study.period
        deadline = np.floor((study.requirements.max_settling_time or np.inf) / h + 1e-9)
        meter = FullMeter(
            float(np.sign(trial.size)), SETTLING_BAND * abs(trial.size), float(deadline)
        )
        if study.own_cost:
            traces, totals = loop.traces(gains, trial.scenario, steps, meter)
            return own_costs(study.own_cost, traces, h), totals[4:7]
        totals = loop.totals(gains, trial.scenario, steps, meter)
        _, absolute, squared, timed, *_, last = totals
        # An error that is left counts as lasting half the trial again, lest the end flatter it.
        tail = 0.5 * steps * (study.problem.integrates and trial.goal != "profile")
        size = abs(trial.size)
        match study.requirements.cost:
            case "ise":
                costs = h * (squared + tail * last**2) / size**2
            case "itae":
                costs = h * h * (timed + 1.25 * steps * tail * last) / size
            case _:
                costs = h * (absolute + tail * last) / size
        return costs, totals[4:7]


def _is_step(trial: Trial) -> bool:
    return trial.goal == "setpoint" and trial.main
