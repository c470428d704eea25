"""The search for the best gains, with no ranges or horizon from the user.

Thousands of scattered candidates are screened for stability and Ms, which takes milliseconds.
The best of them centre boxes for the optimizer, and each winner centres the next box until
nothing improves.
"""

import math
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from tuner.errors import InfeasibleError
from tuner.search.driver import Stall, run_search
from tuner.search.space import Space
from tuner.tuning.pid.coordinates import Coordinates
from tuner.tuning.pid.objectives import (
    HOPELESS,
    Demanding,
    Iae,
    Objective,
    Quick,
    first_horizon,
    within_limit,
)
from tuner.tuning.judging.problem import Problem
from tuner.tuning.judging.scoring import Scorer
from tuner.tuning.judging.study import Study, Trial
from tuner.tuning.judging.trials import timed

Progress = Callable[[str, float], object]
"""Called with the name of a stage and the share of it that is done."""

SCATTER = 8192
SHORTLIST = 256
STARTS = 3
WIDE, NARROW, FINE = math.log(8), math.log(1.5), math.log(1.1)
EVALUATIONS_PER_GAIN = 600
ROUGH, CLOSE = Stall(100, 3e-3), Stall(240, 2e-5)
"""When a round has stalled, for each gain: one that compares basins, and one that refines."""
MAX_ROUNDS = 12
_OPTIONS: dict[str, dict[str, object]] = {"auto": {"population": 24}}  # Enough to fill lanes.


class Optimum(NamedTuple):
    """`trials` and `weights` are those of a study that is not plain."""

    gains: np.ndarray
    evaluations: int
    horizon: int
    history: list[tuple[int, float]]
    trials: tuple[Trial, ...] = ()
    weights: Mapping[str, float] = {}


def find_optimum(problem: Problem, method: str, seed: int, progress: Progress | None) -> Optimum:
    search = _Search(problem, method, seed, progress)
    winners, horizon = search.solve_for_iae()
    return Optimum(search.gains(winners[-1])[0], search.evaluations, horizon, search.history)


def find_best_pid(study: Study, method: str, seed: int, progress: Progress | None) -> Optimum:
    """The best IAE on the nominal linear plant is quickly found, and starts the true search."""
    if study.is_plain:
        return find_optimum(study.problem, method, seed, progress)
    search, goal = _Search(study.problem, method, seed, progress), study.requirements.goal
    winners, horizon = search.solve_for_iae()
    rows = search.gains(winners)
    trials = timed(study, study.trials, rows[-1], horizon)
    weights = {}
    for name in study.problem.trials if goal == "balanced" else [goal]:
        least = Scorer(study, study.problem.law, trials, {name: 1.0})(rows)[0].min()
        weights[name] = 1 / least if 0 < least < math.inf else 1.0
    point, _ = search.solve(goal, Demanding(study, trials, weights), winners)
    horizon = max(trial.steps for trial in trials)
    gains = search.gains(point)[0]
    return Optimum(gains, search.evaluations, horizon, search.history, tuple(trials), weights)


class _Search:
    def __init__(self, problem: Problem, method: str, seed: int, progress: Progress | None) -> None:
        self._problem, self._method, self._progress = problem, method, progress
        self._rng = np.random.default_rng(seed)
        self.evaluations = 0
        self._begin("screening", weighted=False)

    def _begin(self, stage: str, weighted: bool) -> None:
        self._stage, self._began = stage, self.evaluations
        self._coordinates = Coordinates(self._problem, weighted)
        self.history: list[tuple[int, float]] = []

    def gains(self, points: np.ndarray) -> np.ndarray:
        free = np.atleast_2d(points)[:, self._coordinates.free]
        return self._coordinates.gains(np.ascontiguousarray(free))

    def screen(self) -> tuple[np.ndarray, int]:
        """The most promising points that meet the requirements, and a horizon to judge them."""
        problem, strength = self._problem, self._coordinates.strength
        for count in (SCATTER, 16 * SCATTER):
            points = self._coordinates.scatter(count, self._rng)
            needed = problem.needed_ms(self.gains(points))
            self.evaluations += count
            if np.isfinite(needed).sum() >= SHORTLIST:
                break
        passing = points[needed <= problem.requirements.ms]
        if len(passing) < SHORTLIST:
            # So narrow a region may hide from the scatter, or show only a feeble corner.
            safest = self._safest(points, needed)
            weakness = Quick(lambda g: within_limit(problem, lambda g: 1 / strength(g), g))
            strongest, _ = self._descend(weakness, np.vstack([passing, safest]))
            passing = np.vstack([passing, strongest])
        by_strength = np.argsort(-strength(self.gains(passing)))[:SHORTLIST]
        by_kp = np.argsort(-passing[:, 0])[:SHORTLIST]
        horizon = first_horizon(problem, self.gains(passing[by_strength[0]])[0])
        return passing[np.union1d(by_strength, by_kp)], horizon

    def solve_for_iae(self) -> tuple[np.ndarray, int]:
        """The winner of each stage, of which the goal's own is last, and its horizon."""
        problem, winners = self._problem, []
        shortlist, horizon = self.screen()
        goal = problem.requirements.goal
        weights = {goal: 1.0} if goal in problem.trials else {}
        for name in () if weights else problem.trials:
            point, cost = self.solve(name, Iae(problem, {name: 1.0}, horizon), shortlist)
            weights[name], shortlist = 1 / cost, np.vstack([shortlist, point])
            winners.append(point if name != "load" else np.append(point[:-1], 1.0))
        objective = Iae(problem, weights, horizon)
        winners.append(self.solve(goal, objective, shortlist)[0])
        return np.array(winners), max(objective.horizons.values())

    def solve(
        self, goal: str, objective: Objective, points: np.ndarray
    ) -> tuple[np.ndarray, float]:
        self._begin(goal, weighted=goal != "load")
        point, cost = self._descend(objective, points)
        if not math.isfinite(cost):
            raise InfeasibleError(
                "No gains that meet the Ms limit bring the loop to rest within the output limits. "
                "Choose a smaller --step or --load, or wider --limits."
            )
        return point, cost

    def _safest(self, points: np.ndarray, needed: np.ndarray) -> np.ndarray:
        requirements = self._problem.requirements
        name = requirements.terms.upper()
        if not np.isfinite(needed).any():
            causes = ["--controller pid"] if name != "PID" else []
            causes += ["a shorter --period"]
            causes += ["less sensor noise (--noise)"] if requirements.max_noise_gain else []
            raise InfeasibleError(
                f"Stability fails: no {name} gains were found that make this loop stable"
                f"{' within the noise limit' if requirements.max_noise_gain else ''}, "
                f"so no --ms would work. Try {', or '.join(causes)}."
            )
        point, least = self._descend(Quick(self._problem.needed_ms), points)
        if least > requirements.ms:
            # Right at the least Ms there is next to no integral action left.
            workable = math.ceil(103 * least) / 100
            raise InfeasibleError(
                f"The Ms limit of {requirements.ms:g} fails: the least that any {name} gains "
                f"reach is {least:.3f}. Run again with --ms {workable:g}.",
                ms=workable,
            )
        return point

    def _descend(self, objective: Objective, points: np.ndarray) -> tuple[np.ndarray, float]:
        """The best point found from the best of `points`, and its confirmed cost."""
        starts = _distinct(points, objective(self.gains(points)))
        self.evaluations += len(points)
        box = self._coordinates.box
        found = [(start, objective.confirm(self.gains(start)[0])) for start in starts]
        found += [self._survey(objective, start, box(start, WIDE)) for start in starts]
        leader, _ = min(found, key=itemgetter(1))
        if space := self._coordinates.other_filter(leader, WIDE / 2):
            found.append(self._survey(objective, leader, space))
        best, least = min(found, key=itemgetter(1))
        radius = NARROW
        for _ in range(MAX_ROUNDS):
            point = self._round(objective, best, box(best, radius), CLOSE)
            estimate = objective(self.gains(point))[0]
            cost = objective.confirm(self.gains(point)[0])
            misled = not cost <= estimate * (1 + 5e-4)
            gained = cost < least * (1 - 1e-3)
            at_edge = np.abs(point - best)[:3].max() > 0.8 * radius
            if cost < least:
                best, least = point, cost
            if gained and at_edge:
                radius = NARROW if radius == FINE else WIDE
            elif not misled:
                if radius == FINE and not gained:
                    break
                radius = NARROW if radius == WIDE else FINE
        return best, least

    def _survey(
        self, objective: Objective, centre: np.ndarray, space: Space
    ) -> tuple[np.ndarray, float]:
        """A round's winner and its confirmed cost."""
        point = self._round(objective, centre, space, ROUGH)
        cost = objective.confirm(self.gains(point)[0])
        if math.isinf(cost):  # The estimates have just learnt better; the basin may still be best.
            point = self._round(objective, point, self._coordinates.box(point, NARROW), ROUGH)
            cost = objective.confirm(self.gains(point)[0])
        return point, cost

    def _round(
        self, objective: Objective, centre: np.ndarray, space: Space, stall: Stall
    ) -> np.ndarray:
        """The evolutionary methods gain in bursts, so only "auto" stops when it stalls."""
        coordinates = self._coordinates
        budget = EVALUATIONS_PER_GAIN * space.dimensions
        before = self.evaluations - self._began

        def count(evaluations: int) -> None:
            self.evaluations += evaluations
            if self._progress:
                done = (self.evaluations - self._began) / (budget * (STARTS + 4))
                self._progress(self._stage, min(done, 0.99))

        result = run_search(
            lambda points: objective(coordinates.gains(points)),
            space,
            method=self._method,
            budget=budget,
            seed=int(self._rng.integers(2**32)),
            start=centre[coordinates.free],
            options=_OPTIONS.get(self._method),
            progress=count,
            stall=stall._replace(evaluations=stall.evaluations * space.dimensions)
            if self._method == "auto"
            else None,
        )
        least = self.history[-1][1] if self.history else HOPELESS
        self.history += [(before + n, cost) for n, cost in result.history if cost < least]
        winner = centre.copy()
        winner[coordinates.free] = result.x
        return winner


def _distinct(points: np.ndarray, costs: np.ndarray) -> list[np.ndarray]:
    """The best point, and the next best ones that may lie in other basins."""
    starts: list[np.ndarray] = []
    for index in np.argsort(costs, kind="stable")[:SHORTLIST]:
        if len(starts) == STARTS or (starts and not costs[index] < 4 * costs.min()):
            break
        if all(np.abs(points[index] - start)[:3].max() > WIDE for start in starts):
            starts.append(points[index])
    return starts
