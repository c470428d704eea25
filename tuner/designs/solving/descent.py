"""From promising points to the best values, with no ranges from the user.

The best points centre boxes for the optimizer, and each winner centres the next box until nothing
improves.
"""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.task import Task
from tuner.designs.evaluation.problem import Problem
from tuner.designs.solving.objective import HOPELESS, Costs
from tuner.search.driver import refine
from tuner.search.local import MANY, Aim
from tuner.search.space import Space


class Best(NamedTuple):
    """A search's best point and its cost.

    `spread` is the covariance with which that search ended, if it has one.
    """

    point: np.ndarray
    cost: float
    spread: np.ndarray | None = None


SHORTLIST = 256
STARTS = 3
WIDE, NARROW, FINE = math.log(8), math.log(1.5), math.log(1.1)
EVALUATIONS_PER_PARAMETER = 600
HASTY, ROUGH, CLOSE = 2e-2, 5e-3, 1.5e-4
"""The relative spread of good costs at which a round ends: one that only gives a start or a weight,
one that compares basins, and a final one."""
CLOSEST = 4e-5
"""The same for a final round on uncharted ground, where a ridge may make progress look finished."""
MAX_ROUNDS = 12
CRAWLING = 0.01
"""Among `MANY` coordinates a round is slow, so one that gains under this share is the last."""
FAIR, LITTLE = 2e-3, 0.03
"""A costly search ends a round at the first spread, and ends once one gains under the second."""
_COST = attrgetter("cost")


class Descent:
    """A multi-start search, in boxes that follow the best point and shrink around it.

    `history` holds the best costs of the present stage, and `starts` its best point in each likely
    basin. `evaluations` counts those of all stages.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.rng, self.evaluations = task, np.random.default_rng(task.seed), 0

    def begin(self, stage: str, problem: Problem, for_steps: bool) -> None:
        self._stage, self._began = stage, self.evaluations
        self.coordinates = SearchPlan.of(self.task.structure).coordinates(problem, for_steps)
        self.history: list[tuple[int, float]] = []
        self.starts: list[np.ndarray] = []

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.coordinates.values(np.atleast_2d(points))

    def descend(
        self,
        costs: Costs,
        points: np.ndarray,
        confirm: Callable[[np.ndarray], float] | None = None,
        smooth: bool = False,
        polished: bool = True,
    ) -> tuple[np.ndarray, float]:
        """The best point found from the best of `points`, and its cost as `confirm` finds it.

        Each likely basin is surveyed, and the best one is then `polished`. Without that, the cost
        may be a few per cent above the least.
        """
        self._costs, self._confirm = costs, confirm or (lambda values: costs(values[None])[0])
        self._explores = not (smooth and self.coordinates.charted)
        is_thorough = polished or self._explores
        self._tolerance = FAIR if self.coordinates.is_costly else ROUGH if is_thorough else HASTY
        first_costs = costs(self.values(points))
        self.evaluations += len(points)
        if self.coordinates.is_costly:
            return self._roughly(points[np.argmin(first_costs)])
        self.starts = starts = _distinct(points, first_costs, self.coordinates.basins)
        box, best = self.coordinates.box, Best(starts[0], self._confirmed(starts[0]))
        for index, start in enumerate(starts):
            best = self._survey(start, box(start, WIDE), best, rivals=index > 0)
        if is_thorough and (space := self.coordinates.other_basin(best.point, WIDE / 2)):
            best = self._survey(best.point, space, best)
        for start in self.coordinates.islands(best.point):
            best = self._survey(start, box(start, FINE), best, rivals=False)
        if polished or not best.cost < HOPELESS:
            best = self._polished(best, smooth)
        return best.point, best.cost

    def _polished(self, best: Best, smooth: bool) -> Best:
        """Search closely in boxes that follow the best point, until a round gains nothing.

        Unless the costs are `smooth`, a fresh round must agree with the last.
        """
        box, radius = self.coordinates.box, NARROW
        aim = Aim(CLOSEST if self._explores else CLOSE)
        for _ in range(MAX_ROUNDS):
            point, estimate, _ = self._round(best, box(best.point, radius), aim)
            cost, least = self._confirmed(point), best.cost
            misled = not cost <= estimate * (1 + 5e-4)
            gained = cost < least * (1 - 1e-3)
            moved = np.abs(point - best.point)[self.coordinates.basins].max(initial=0)
            # On smooth costs, a round that gains no more than a survey leaves met no ridge.
            left = ROUGH if smooth else 2e-4
            confirms = radius != WIDE and -2e-4 * least < least - cost < left * least
            best = min(best, Best(point, cost), key=_COST)._replace(spread=None)
            if self.coordinates.free.sum() > MANY and least * (1 - CRAWLING) < cost < least:
                break
            if gained and moved > 0.8 * radius:
                radius = NARROW if radius == FINE else WIDE
            elif not misled:
                if confirms or (radius == FINE and not gained):
                    break
                radius = NARROW if radius == WIDE else FINE
        return best

    def from_islands(self, lenient: Costs, costs: Costs, centre: np.ndarray) -> list[np.ndarray]:
        """Descend from each island on `lenient` costs, and go on from there on the true ones."""
        found = [Best(point, math.inf) for point in self.coordinates.islands(centre)]
        for each, aim in (lenient, Aim(HASTY)), (costs, Aim(FAIR)):
            self._costs = each
            found = [self._round(Best(at, cost), self._wide(at), aim) for at, cost, _ in found]
        return [best.point for best in found]

    def _roughly(self, first: np.ndarray) -> tuple[np.ndarray, float]:
        """Follow one start, in wide boxes, until a round gains little."""
        self._explores, best = False, Best(first, self._confirmed(first))
        for _ in range(MAX_ROUNDS):
            least, best = best.cost, self._survey(best.point, self._wide(best.point), best, False)
            if not best.cost < least * (1 - LITTLE):
                break
        return best.point, best.cost

    def _wide(self, centre: np.ndarray) -> Space:
        return self.coordinates.box(centre, WIDE)

    def _confirmed(self, point: np.ndarray) -> float:
        return float(self._confirm(self.values(point)[0]))

    def _survey(self, start: np.ndarray, space: Space, best: Best, rivals: bool = True) -> Best:
        """Search one box roughly; return the better of `best` and its winner, once confirmed."""
        aim = Aim(self._tolerance, best.cost if rivals else math.inf, self._explores)
        found = self._round(Best(start, math.inf), space, aim)
        if found.cost > best.cost:
            return best
        cost = self._confirmed(found.point)
        if math.isinf(cost):  # The estimates have just learnt better; the basin may still be best.
            again = found._replace(spread=None)
            found = self._round(again, self.coordinates.box(found.point, NARROW), aim)
            cost = self._confirmed(found.point)
        return min(found._replace(cost=cost), best, key=_COST)

    def _round(self, start: Best, space: Space, aim: Aim) -> Best:
        """Run the optimizer once in a box; return its best point, with an estimated cost."""
        coordinates, centre, free = self.coordinates, start.point, self.coordinates.free
        budget = EVALUATIONS_PER_PARAMETER * space.dimensions
        before = self.evaluations - self._began

        def costs(rows: np.ndarray) -> np.ndarray:
            return self._costs(coordinates.values(completed(rows, centre, free)))

        def count(evaluations: int) -> None:
            self.evaluations += evaluations
            if self.task.progress:
                done = (self.evaluations - self._began) / (budget * (STARTS + 4))
                self.task.progress(self._stage, min(done, 0.99))

        x, cost, history, spread = refine(
            costs,
            space,
            centre[free],
            start.spread,
            method=self.task.optimizer,
            aim=aim,
            budget=budget,
            rng=self.rng,
            progress=count,
        )
        least = self.history[-1][1] if self.history else HOPELESS
        self.history += [(before + n, each) for n, each in history if each < least]
        return Best(completed(x[None], centre, free)[0], cost, spread)


def completed(rows: np.ndarray, centre: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return whole points: copies of `centre` whose `free` coordinates are taken from `rows`."""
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
