"""From promising points to the best gains, with no ranges from the user.

The best points centre boxes for the optimizer, and each winner centres the next box until nothing
improves.
"""

import math
from collections.abc import Callable
from operator import itemgetter

import numpy as np

from tuner.loop.lanes import LANES
from tuner.search.driver import Stall, run_search
from tuner.search.space import Space
from tuner.tuning.judging.problem import Problem
from tuner.tuning.pid.coordinates import Coordinates
from tuner.tuning.pid.objectives import (
    HOPELESS,
    Objective,
)

Progress = Callable[[str, float], object]
"""Called with the name of a stage and the share of it that is done."""

Found = tuple[np.ndarray, float]
"""A point and its confirmed cost."""

SHORTLIST = 256
STARTS = 3
WIDE, NARROW, FINE = math.log(8), math.log(1.5), math.log(1.1)
EVALUATIONS_PER_GAIN = 600
ROUGH, CLOSE = Stall(80, 3e-3), Stall(240, 2e-5)
"""When a round has stalled, for each gain: one that looks widely, and one that looks finely."""
MAX_ROUNDS = 12
_OPTIONS: dict[str, dict[str, object]] = {"auto": {"population": LANES}}


class Descent:
    """`history` is that of the present stage, and `evaluations` counts them all."""

    def __init__(self, problem: Problem, method: str, seed: int, progress: Progress | None) -> None:
        self.problem, self._method, self._progress = problem, method, progress
        self.rng = np.random.default_rng(seed)
        self.evaluations = 0
        self.begin("screening", weighted=False)

    def begin(self, stage: str, weighted: bool) -> None:
        self._stage, self._began = stage, self.evaluations
        self.coordinates = Coordinates(self.problem, weighted)
        self.history: list[tuple[int, float]] = []

    def gains(self, points: np.ndarray) -> np.ndarray:
        free = np.atleast_2d(points)[:, self.coordinates.free]
        return self.coordinates.gains(np.ascontiguousarray(free))

    def descend(self, objective: Objective, points: np.ndarray) -> Found:
        """The best point found from the best of `points`, and its confirmed cost."""
        starts = _distinct(points, objective(self.gains(points)))
        self.evaluations += len(points)
        box = self.coordinates.box
        found = [(start, objective.confirm(self.gains(start)[0])) for start in starts]
        for start in starts:
            found.append(self._survey(objective, start, box(start, WIDE), found))
        leader, _ = min(found, key=itemgetter(1))
        if space := self.coordinates.other_filter(leader, WIDE / 2):
            found.append(self._survey(objective, leader, space, found))
        best, least = min(found, key=itemgetter(1))
        radius = NARROW
        for _ in range(MAX_ROUNDS):
            point = self._round(objective, best, box(best, radius), CLOSE)
            estimate = objective(self.gains(point))[0]
            cost = objective.confirm(self.gains(point)[0])
            misled = not cost <= estimate * (1 + 5e-4)
            gained = cost < least * (1 - 1e-3)
            at_edge = np.abs(point - best)[:3].max() > 0.8 * radius
            confirms = radius != WIDE and abs(cost - least) < 2e-4 * least
            if cost < least:
                best, least = point, cost
            if gained and at_edge:
                radius = NARROW if radius == FINE else WIDE
            elif not misled:
                if confirms or (radius == FINE and not gained):
                    break
                radius = NARROW if radius == WIDE else FINE
        return best, least

    def _survey(
        self, objective: Objective, centre: np.ndarray, space: Space, found: list[Found]
    ) -> Found:
        """A round's winner and its confirmed cost."""
        stall = ROUGH._replace(rival=min(cost for _, cost in found))
        point = self._round(objective, centre, space, stall)
        cost = objective.confirm(self.gains(point)[0])
        if math.isinf(cost):  # The estimates have just learnt better; the basin may still be best.
            point = self._round(objective, point, self.coordinates.box(point, NARROW), stall)
            cost = objective.confirm(self.gains(point)[0])
        return point, cost

    def _round(
        self, objective: Objective, centre: np.ndarray, space: Space, stall: Stall
    ) -> np.ndarray:
        """The evolutionary methods gain in bursts, so only "auto" stops when it stalls."""
        coordinates = self.coordinates
        budget = EVALUATIONS_PER_GAIN * space.dimensions
        stall = stall._replace(evaluations=stall.evaluations * space.dimensions)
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
            seed=int(self.rng.integers(2**32)),
            start=centre[coordinates.free],
            options=_OPTIONS.get(self._method),
            progress=count,
            stall=stall if self._method == "auto" else None,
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
