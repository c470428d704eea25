"""From promising points to the best values, with no ranges from the user.

The best points centre boxes for the optimizer, and each winner centres the next box until nothing
improves.
"""

import math
from collections.abc import Callable
from operator import itemgetter

import numpy as np

from tuner.analysis.problem import Problem
from tuner.loop.lanes import LANES
from tuner.search.driver import Stall, run_search
from tuner.search.space import Space
from tuner.structures.task import Task
from tuner.tuning.objective import HOPELESS, Costs

Found = tuple[np.ndarray, float]
"""A point and its confirmed cost."""

SHORTLIST = 256
STARTS = 3
WIDE, NARROW, FINE = math.log(8), math.log(1.5), math.log(1.1)
EVALUATIONS_PER_PARAMETER = 600
ROUGH, CLOSE = Stall(80, 3e-3), Stall(240, 2e-5)
"""When a round has stalled, for each parameter: one that looks widely, and one finely."""
MAX_ROUNDS = 12
_OPTIONS: dict[str, dict[str, object]] = {"auto": {"population": LANES}}


class Descent:
    """`history` is that of the present stage, and `evaluations` counts them all."""

    def __init__(self, task: Task) -> None:
        self.task, self.rng, self.evaluations = task, np.random.default_rng(task.seed), 0

    def begin(self, stage: str, problem: Problem, for_steps: bool) -> None:
        self._stage, self._began = stage, self.evaluations
        self.coordinates = self.task.structure.coordinates(problem, for_steps)
        self.history: list[tuple[int, float]] = []

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.coordinates.values(np.atleast_2d(points))

    def descend(
        self, costs: Costs, points: np.ndarray, confirm: Callable[[np.ndarray], float] | None = None
    ) -> Found:
        """The best point found from the best of `points`, and its cost as `confirm` finds it."""
        self._costs, self._confirm = costs, confirm or (lambda values: costs(values[None])[0])
        starts = _distinct(points, costs(self.values(points)), self.coordinates.basins)
        self.evaluations += len(points)
        box = self.coordinates.box
        found = [(start, self._confirmed(start)) for start in starts]
        for start in starts:
            found.append(self._survey(start, box(start, WIDE), found))
        leader, _ = min(found, key=itemgetter(1))
        if space := self.coordinates.other_basin(leader, WIDE / 2):
            found.append(self._survey(leader, space, found))
        best, least = min(found, key=itemgetter(1))
        radius = NARROW
        for _ in range(MAX_ROUNDS):
            point = self._round(best, box(best, radius), CLOSE)
            estimate = costs(self.values(point))[0]
            cost = self._confirmed(point)
            misled = not cost <= estimate * (1 + 5e-4)
            gained = cost < least * (1 - 1e-3)
            at_edge = np.abs(point - best)[self.coordinates.basins].max(initial=0) > 0.8 * radius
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

    def _confirmed(self, point: np.ndarray) -> float:
        return float(self._confirm(self.values(point)[0]))

    def _survey(self, centre: np.ndarray, space: Space, found: list[Found]) -> Found:
        """A round's winner and its confirmed cost."""
        stall = ROUGH._replace(rival=min(cost for _, cost in found))
        point = self._round(centre, space, stall)
        cost = self._confirmed(point)
        if math.isinf(cost):  # The estimates have just learnt better; the basin may still be best.
            point = self._round(point, self.coordinates.box(point, NARROW), stall)
            cost = self._confirmed(point)
        return point, cost

    def _round(self, centre: np.ndarray, space: Space, stall: Stall) -> np.ndarray:
        """The evolutionary methods gain in bursts, so only "auto" stops when it stalls."""
        coordinates = self.coordinates
        budget = EVALUATIONS_PER_PARAMETER * space.dimensions
        stall = stall._replace(evaluations=stall.evaluations * space.dimensions)
        before = self.evaluations - self._began

        def count(evaluations: int) -> None:
            self.evaluations += evaluations
            if self.task.progress:
                done = (self.evaluations - self._began) / (budget * (STARTS + 4))
                self.task.progress(self._stage, min(done, 0.99))

        result = run_search(
            lambda rows: self._costs(coordinates.values(completed(rows, centre, coordinates.free))),
            space,
            method=self.task.optimizer,
            budget=budget,
            seed=int(self.rng.integers(2**32)),
            start=centre[coordinates.free],
            options=_OPTIONS.get(self.task.optimizer),
            progress=count,
            stall=stall if self.task.optimizer == "auto" else None,
        )
        least = self.history[-1][1] if self.history else HOPELESS
        self.history += [(before + n, cost) for n, cost in result.history if cost < least]
        return completed(result.x[None], centre, coordinates.free)[0]


def completed(rows: np.ndarray, centre: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Whole points, from rows of their `free` coordinates."""
    if rows.shape[1] == len(centre):
        return rows
    points = centre[None].repeat(len(rows), 0)
    points[:, free] = rows
    return points


def _distinct(points: np.ndarray, costs: np.ndarray, basins: np.ndarray) -> list[np.ndarray]:
    """The best point, and the next best ones that may lie in other basins."""
    starts: list[np.ndarray] = []
    for index in np.argsort(costs, kind="stable")[:SHORTLIST]:
        if len(starts) == STARTS or (starts and not costs[index] < 4 * costs.min()):
            break
        if all(np.abs(points[index] - start)[basins].max(initial=0) > WIDE for start in starts):
            starts.append(points[index])
    return starts
