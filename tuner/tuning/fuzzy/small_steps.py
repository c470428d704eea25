"""Overshoot and settling time on steps smaller than the usual one.

A PID answers all of them alike. Rules need not, so limits must be held on each size.
"""

from typing import Any

import numpy as np
from msgspec.structs import replace

from tuner.tuning.judging.limits import shortfall
from tuner.tuning.judging.scoring import Scorer
from tuner.tuning.judging.study import Study
from tuner.tuning.judging.trials import TrialMaker, timed
from tuner.tuning.pid.optimum import Optimum

SHARES = 0.8, -0.6, 0.42, -0.28, 0.18, -0.1, 0.05, -0.01
"""Of the usual step."""


class SmallSteps:
    """Where the PID itself misses a limit, as from friction, its own figure is the limit."""

    def __init__(self, study: Study, pid: Optimum, law: Any) -> None:
        asked = study.requirements
        maker = TrialMaker(replace(asked, noise=None), study.period)  # Noise would drown them.
        sites = [site for site in study.sites if site.dynamics is study.nominal.dynamics]
        steps = [maker.step(site, share * asked.step) for site in sites for share in SHARES]
        trials, weights = timed(study, steps, pid.gains, pid.horizon), {"setpoint": 1.0}
        self._scorer = Scorer(study, law, trials, weights)
        _, usual = Scorer(study, study.problem.law, trials, weights)(pid.gains[None])
        self.pid_overshoot = float(usual["overshoot_percent"][0])
        limits = {
            "max_overshoot": self.pid_overshoot,
            "max_settling_time": usual["settling_time"][0],
        }
        self._asked = replace(
            asked,
            **{
                k: max(getattr(asked, k), float(v))
                for k, v in limits.items()
                if getattr(asked, k) is not None
            },
        )

    def overshoot(self, gains: np.ndarray) -> float:
        return float(self._scorer(gains[None])[1]["overshoot_percent"][0])

    def shortfall(self, gains: np.ndarray) -> Any:
        return shortfall(self._asked, self._scorer(gains)[1])
