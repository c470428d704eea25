"""What a search minimises. Each maps rows of gains to costs."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from tuner.errors import InputError
from tuner.loop.settling import MAX_STEPS, settle
from tuner.tuning.problem import Problem

FAILS = 1e100
"""A candidate that breaks a requirement costs this times its Ms, which leads the search back."""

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
    result = FAILS * needed
    result[passing] = costs(gains[passing])
    return result


class Quick:
    """An objective that needs no simulation, and so no confirming."""

    def __init__(self, costs: Costs) -> None:
        self._costs = costs

    def __call__(self, gains: np.ndarray) -> np.ndarray:
        return self._costs(gains)

    def confirm(self, gains: np.ndarray) -> float:
        return float(self._costs(gains[None])[0])


class Iae:
    """A weighted sum of the scenarios' IAE, over horizons that grow as the winners need."""

    def __init__(self, problem: Problem, weights: dict[str, float], horizon: int) -> None:
        self._problem, self._weights = problem, weights
        self.horizons = dict.fromkeys(weights, horizon)

    def __call__(self, gains: np.ndarray) -> np.ndarray:
        return within_limit(self._problem, self._estimate, gains)

    def confirm(self, gains: np.ndarray) -> float:
        problem = self._problem
        if problem.needed_ms(gains[None], exact=True)[0] > problem.requirements.ms:
            problem.sharpen()
            return np.inf
        if not problem.integrates:  # The error lasts, so only one shared horizon is fair.
            trials = (problem.trials[name] for name in self._weights)
            rests = all(settle(loop, gains, scenario).bounded for loop, scenario in trials)
            return float(self._estimate(gains[None])[0]) if rests else np.inf
        total = 0.0
        for name, weight in self._weights.items():
            loop, scenario = problem.trials[name]
            response = settle(loop, gains, scenario)
            if not response.bounded:
                self.horizons[name] = min(2 * self.horizons[name], MAX_STEPS // 4)
                return np.inf
            self.horizons[name] = max(self.horizons[name], min(response.horizon(), MAX_STEPS // 4))
            total += weight * response.iae
        return total

    def _estimate(self, gains: np.ndarray) -> np.ndarray:
        total = np.zeros(len(gains))
        for name, weight in self._weights.items():
            loop, scenario = self._problem.trials[name]
            total += weight * loop.iae(gains, scenario, self.horizons[name])
        return total


def first_horizon(problem: Problem, gains: np.ndarray) -> int:
    """The steps that a candidate's load response takes: the time scale of the whole problem."""
    loop, scenario = problem.trials["load"]
    response = settle(loop, gains, scenario)
    steps = response.steps_to_within(0.02 * np.abs(response.error).max())
    if steps > MAX_STEPS // 4:
        raise InputError(
            f"At a period of {problem.period:g} s the loop needs over {MAX_STEPS // 4:,} periods "
            f"to settle, which is the limit. Try --period {20 * problem.period:g}, "
            "or a higher --ms."
        )
    return response.horizon() if problem.integrates else max(2 * steps, 32)
