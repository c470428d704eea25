"""What a search minimises. Each maps rows of gains to costs."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from tuner.errors import InputError
from tuner.loop.margins import rough_margins
from tuner.loop.meters import FullMeter
from tuner.loop.settling import MAX_HORIZON, MAX_STEPS, settle
from tuner.tuning.judging.evidence import time_figures
from tuner.tuning.judging.limits import judged, limits_margins, shortfall
from tuner.tuning.judging.metrics import small_step_overshoot, worst
from tuner.tuning.judging.problem import Problem
from tuner.tuning.judging.scoring import Scorer
from tuner.tuning.judging.study import Study, Trial

FAILS = 1e100
"""A candidate that breaks a requirement costs this times its Ms, which leads the search back."""

UNMET = 1e50
"""Likewise for one that meets Ms, but misses a limit on overshoot, settling time or margins."""

HOPELESS = 1e25
"""Likewise for one that meets them all, but plainly cannot beat the leader."""

_MARGIN_SLACK = 3e-3

Costs = Callable[[np.ndarray], np.ndarray]


class Objective(Protocol):
    def __call__(self, gains: np.ndarray) -> np.ndarray:
        """Quick estimates, for the search."""

    def confirm(self, gains: np.ndarray) -> float:
        """One candidate's true cost. Later estimates learn from what this finds."""


def within_limit(problem: Problem, costs: Costs, gains: np.ndarray) -> np.ndarray:
    """`costs` for the candidates that meet the requirements. The others are not simulated."""
    needed = problem.needed_ms(gains)
    passing = needed <= problem.requirements.ms
    needed *= FAILS
    if len(chosen := gains[passing]):
        needed[passing] = costs(chosen)
    return needed


class Quick:
    """An objective that needs no simulation, and so no confirming."""

    def __init__(self, costs: Costs) -> None:
        self._costs = costs

    def __call__(self, gains: np.ndarray) -> np.ndarray:
        return self._costs(gains)

    def confirm(self, gains: np.ndarray) -> float:
        return float(self._costs(gains[None])[0])


class Iae:
    """A weighted sum of the scenarios' IAE, over horizons that follow the leader's needs."""

    def __init__(self, problem: Problem, weights: dict[str, float], horizon: int) -> None:
        self._problem, self._weights = problem, weights
        self.horizons = dict.fromkeys(weights, horizon)
        self._floors, self._least = dict.fromkeys(weights, 0), np.inf

    def __call__(self, gains: np.ndarray) -> np.ndarray:
        return within_limit(self._problem, self._unless_hopeless, gains)

    def confirm(self, gains: np.ndarray) -> float:
        problem = self._problem
        if not problem.confirm_ms(gains):
            return np.inf
        trials = {name: problem.trials[name] for name in self._weights}
        responses = {
            name: settle(loop, gains, scenario) for name, (loop, scenario) in trials.items()
        }
        if not problem.integrates:  # The error lasts, so only one shared horizon is fair.
            rests = all(response.bounded for response in responses.values())
            return float(self._estimate(gains[None])[0]) if rests else np.inf
        weighed = (
            self._weights[name] * r.iae if r.bounded else np.inf for name, r in responses.items()
        )
        if (cost := sum(weighed)) < self._least:
            self._least = cost
            self.horizons = {
                name: max(r.horizon(), self._floors[name]) for name, r in responses.items()
            }
        elif self._estimate(gains[None])[0] < min(self._least, cost * (1 - 2e-4)):
            # Only the horizon makes it look the best, and that must not happen again.
            for name, response in responses.items():
                need, steps = (
                    response.horizon() if response.bounded else MAX_STEPS,
                    self.horizons[name],
                )
                self.horizons[name] = self._floors[name] = max(min(need, 3 * steps), steps)
        self.horizons = {name: min(steps, MAX_HORIZON) for name, steps in self.horizons.items()}
        return cost

    def _unless_hopeless(self, gains: np.ndarray) -> np.ndarray:
        """A unit load costs at least 1/ki on any plant. Where that is too much, none is run."""
        if "load" not in self._weights or not self._problem.integrates:
            return self._estimate(gains)
        # In a balanced cost, the setpoint's part is about 1 at its very best.
        bound = self._weights["load"] / np.abs(gains[:, 1]) + ("setpoint" in self._weights)
        hopeful, costs = bound < 1.1 * self._least, HOPELESS * bound / self._least
        if hopeful.any():
            costs[hopeful] = self._estimate(gains[hopeful])
        return costs

    def _estimate(self, gains: np.ndarray) -> np.ndarray:
        total: Any = 0.0
        for name, weight in self._weights.items():
            loop, scenario = self._problem.trials[name]
            total += weight * loop.iae(gains, scenario, self.horizons[name])
        return total


def first_horizon(problem: Problem, gains: np.ndarray) -> int:
    """The steps that a candidate's load response takes: the time scale of the whole problem."""
    loop, scenario = problem.trials["load"]
    response = settle(loop, gains, scenario)
    steps = response.steps_to_within(0.02 * np.abs(response.error).max())
    if steps > MAX_HORIZON:
        raise InputError(
            f"At a period of {problem.period:g} s the loop needs over {MAX_HORIZON:,} periods "
            f"to settle, which is the limit. Try --period {20 * problem.period:g}, "
            "or a higher --ms."
        )
    return response.horizon() if problem.integrates else max(2 * steps, 32)


class Demanding:
    """A study's own cost, for PIDs that meet all its limits. Others are ranked by their miss."""

    def __init__(self, study: Study, trials: list[Trial], weights: dict[str, float]) -> None:
        self._study, self._problem, self._trials = study, study.problem, trials
        self._scorer = Scorer(study, study.problem.law, trials, weights)
        self._least = np.inf

    def __call__(self, gains: np.ndarray) -> np.ndarray:
        return within_limit(self._problem, self._estimate, gains)

    def confirm(self, gains: np.ndarray) -> float:
        study, problem, asked = self._study, self._problem, self._problem.requirements
        if not problem.confirm_ms(gains):
            return np.inf
        estimate = float(self._estimate(gains[None])[0])
        figures = worst(time_figures(study, problem.law, gains, self._trials))
        if any(figures.get(f"{goal}_iae", 0) is None for goal in self._scorer.weights):
            if estimate < self._least:  # Only the trials' early end makes it look the best.
                self._scorer.lengthen()
            return np.inf
        if asked.max_overshoot is not None:
            overshoots = (small_step_overshoot(problem, at, gains) for at in problem.own_models)
            figures["small_step_overshoot_percent"] = max(overshoots)
        if estimate < UNMET and shortfall(asked, judged(asked, figures)):
            self._scorer.lengthen()
            return np.inf
        self._least = min(self._least, estimate)
        return estimate

    def _estimate(self, gains: np.ndarray) -> np.ndarray:
        costs, figures = self._scorer(gains)
        if self._problem.requirements.max_overshoot is not None:
            figures["small_step_overshoot_percent"] = self._small_step_overshoots(gains)
        if limits_margins(self._problem.requirements):
            figures |= least_margins(self._problem, [gains] * len(self._problem.models))
        miss = shortfall(self._problem.requirements, figures)
        return np.where(miss > 0, UNMET * (1 + miss), costs)

    def _small_step_overshoots(self, gains: np.ndarray) -> np.ndarray:
        steps = max(trial.steps for trial in self._scorer.trials if trial.goal == "setpoint")
        meter = FullMeter(way=1.0, band=0.0, deadline=0.0)
        runs = (self._problem.small_steps[at] for at in self._problem.own_models)
        peaks = [loop.totals(gains, scenario, steps, meter)[4] for loop, scenario in runs]
        return 100 * np.max(peaks, axis=0)


def least_margins(problem: Problem, gains: list[np.ndarray]) -> dict[str, np.ndarray]:
    """From rows of gains for each model. A little under the truth, to cover the grid's error."""
    found = [rough_margins(problem.coarse[at].open_loops(gains[at])) for at in problem.own_models]
    gain, phase = (1 - _MARGIN_SLACK) * np.min(found, axis=0)
    return {"gain_margin": gain, "phase_margin": phase}
