"""The best PID: screen, then descend on each goal's IAE, then on the study's own cost."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tuner.errors import InfeasibleError
from tuner.tuning.judging.evidence import time_figures
from tuner.tuning.judging.limits import limits_time
from tuner.tuning.judging.metrics import worst
from tuner.tuning.judging.problem import Problem
from tuner.tuning.judging.scoring import Scorer
from tuner.tuning.judging.study import Study, Trial
from tuner.tuning.judging.trials import timed
from tuner.tuning.pid.coordinates import gentler
from tuner.tuning.pid.descent import Descent, Progress
from tuner.tuning.pid.objectives import Demanding, Iae, Objective
from tuner.tuning.pid.screening import screen


class Optimum(NamedTuple):
    """`trials` and `weights` are those of a study that is not plain."""

    gains: np.ndarray
    evaluations: int
    horizon: int
    history: list[tuple[int, float]]
    trials: tuple[Trial, ...] = ()
    weights: Mapping[str, float] = {}


def find_optimum(problem: Problem, method: str, seed: int, progress: Progress | None) -> Optimum:
    search = Descent(problem, method, seed, progress)
    winners, horizon = _solve_for_iae(search)
    return Optimum(search.gains(winners[-1])[0], search.evaluations, horizon, search.history)


def find_best_pid(study: Study, method: str, seed: int, progress: Progress | None) -> Optimum:
    """The best IAE on the nominal linear plant is quickly found, and starts the true search."""
    if study.is_plain:
        return find_optimum(study.problem, method, seed, progress)
    search, goal = Descent(study.problem, method, seed, progress), study.requirements.goal
    winners, horizon = _solve_for_iae(search)
    starts, trials = _that_rest(study, search, winners, horizon)
    rows = search.gains(starts)
    weights = {}
    for name in study.problem.trials if goal == "balanced" else [goal]:
        least = Scorer(study, study.problem.law, trials, {name: 1.0})(rows)[0].min()
        weights[name] = 1 / least if 0 < least < math.inf else 1.0
    point, _ = _solve(search, goal, Demanding(study, trials, weights), starts)
    horizon = max(trial.steps for trial in trials)
    gains = search.gains(point)[0]
    return Optimum(gains, search.evaluations, horizon, search.history, tuple(trials), weights)


def _that_rest(
    study: Study, search: Descent, winners: np.ndarray, hint: int
) -> tuple[np.ndarray, list[Trial]]:
    """Points to start from, and trials timed for them.

    Under a rate limit or on a steep spot, the linear winners may swing for good. Then the first
    gentler point that comes to rest takes their place.
    """
    problem, goals = study.problem, {study.requirements.goal} & {"setpoint", "load"}
    first = None
    for point in (winners[-1], *gentler(winners[-1])):
        (gains,) = rows = search.gains(point)
        if problem.needed_ms(rows)[0] <= study.requirements.ms or first is None:
            trials = timed(study, study.trials, gains, hint)
            figures = worst(time_figures(study, problem.law, gains, trials))
            if all(figures[f"{goal}_iae"] is not None for goal in goals or problem.trials):
                return (point[None] if first else winners), trials
            first = first or trials
    assert first
    return winners, first


def _solve_for_iae(search: Descent) -> tuple[np.ndarray, int]:
    """The winner of each stage, of which the goal's own is last, and its horizon."""
    problem, winners = search.problem, []
    shortlist, horizon = screen(search)
    goal = problem.requirements.goal
    weights = {goal: 1.0} if goal in problem.trials else {}
    for name in () if weights else problem.trials:
        point, cost = _solve(search, name, Iae(problem, {name: 1.0}, horizon), shortlist)
        weights[name], shortlist = 1 / cost, np.vstack([shortlist, point])
        winners.append(point if name != "load" else np.append(point[:-1], 1.0))
    objective = Iae(problem, weights, horizon)
    winners.append(_solve(search, goal, objective, shortlist)[0])
    return np.array(winners), max(objective.horizons.values())


def _solve(
    search: Descent, goal: str, objective: Objective, points: np.ndarray
) -> tuple[np.ndarray, float]:
    judges_steps = isinstance(objective, Demanding) and limits_time(search.problem.requirements)
    search.begin(goal, weighted=goal != "load" or judges_steps)
    point, cost = search.descend(objective, points)
    if not math.isfinite(cost):
        raise InfeasibleError(
            "No gains that meet the Ms limit bring the loop to rest within the output limits. "
            "Choose a smaller --step or --load, or wider --limits."
        )
    return point, cost
