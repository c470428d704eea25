"""One multi-objective search around a design, by MOCA, from which a front's points are taken."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.task import Task
from tuner.designs.base.variations import Variations
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.limits import breaches, limits_time
from tuner.designs.evaluation.problem import Problem
from tuner.designs.solving.descent import completed
from tuner.designs.solving.objective import UNMET
from tuner.designs.solving.optimum import Optimum, find_optimum, steps_count
from tuner.designs.solving.solve import design_of
from tuner.errors import InfeasibleError
from tuner.results.design import Design
from tuner.search.dominance import thin
from tuner.search.driver import drive, refine
from tuner.search.local import Aim
from tuner.search.optimizer import ParetoOptimizer
from tuner.search.space import Space

Figures = dict[str, np.ndarray]
"""The candidates' values of each objective. "misses" holds how far they fail the requirements."""

RADIUS = np.log(30)
POPULATION = 96
EVALUATIONS_PER_PARAMETER, MOST_EVALUATIONS, POLISH_PER_PARAMETER = 2500, 20_000, 160

_WORST_COST, _LEAST_NOISE = 10.0, 0.03
"""The highest cost, and the lowest noise gain, that count on a front, as multiples of the design's.

No one wants a slower loop, or gains from a quieter one.
"""

_STEP_FIGURES = {"overshoot": "overshoot_percent", "settling": "settling_time"}


class Evolution:
    """A multi-objective search around a design, and the Pareto front that it finds.

    Ms is traded within `ms_range`: above it a candidate fails, and below it gains nothing.
    """

    def __init__(
        self, task: Task, design: Design, names: Sequence[str], ms_range: tuple[float, float]
    ) -> None:
        self._names, self._ms_range, self._rng = names, ms_range, np.random.default_rng(task.seed)
        of_steps = not _STEP_FIGURES.keys().isdisjoint(names)
        optimum = find_optimum(task._replace(progress=None))
        own = SearchPlan.of(task.structure).variations(design, optimum.problem, task)
        self._around = own or _in_coordinates(task, optimum, of_steps or "setpoint" in names)
        # A gentler loop takes longer to come to rest.
        scenarios = self._around.problem.spec.scenarios
        self._problem = problem = self._around.problem.on(
            [s if s.kind is Kind.PROFILE else s._replace(steps=2 * s.steps) for s in scenarios]
        )
        kinds = [kind for kind in (Kind.LOAD, Kind.SETPOINT) if kind in names]
        self._by_kind = {kind.value: replace(problem, weights={kind: 1.0}) for kind in kinds}
        # Steps are measured only under a limit on them.
        unmeasured = of_steps and not limits_time(problem.spec.requirements)
        self._timed = problem.requiring(max_overshoot=1e9) if unmeasured else problem
        self._usual = self._figures(self._around.starts[:1])
        self._seen: list[tuple[np.ndarray, Figures]] = []
        self._front = self._search(task)

    def spread(self, count: int) -> list[tuple[np.ndarray, float]]:
        """At most this many points from all over the front, each with its Ms."""
        points, aims = self._front
        points = points[thin(aims, count)] if len(points) > count else points
        return list(zip(points, self._figures(points)["ms"].tolist(), strict=True))

    def best_within(self, ms: float, noise_gain: float) -> Design | None:
        """Return the design of least cost within these limits, or None if none meets them.

        The best candidate that was seen is refined by a local search.
        """
        points = np.concatenate([points for points, _ in self._seen])
        figures = {name: np.concatenate([f[name] for _, f in self._seen]) for name in self._usual}
        for margin in (0.0, 0.01, 0.05):  # The search's Ms is rough.
            limits = ms - margin * (ms - 1), noise_gain
            point, cost = self._polished(points[_limited(figures, *limits).argmin()], limits)
            if cost >= UNMET:
                break
            if found := self.design(point, ms):
                return found
        return None

    def design(self, point: np.ndarray, ms: float) -> Design | None:
        """Return a point's measured design, or None if it misses this Ms or any other limit."""
        (values,) = self._around.values(point[None])
        found = self._around.design(self._problem.requiring(ms=ms), values)
        return found if found and not breaches(found.requirements, found.metrics) else None

    def _search(self, task: Task) -> tuple[np.ndarray, np.ndarray]:
        space, starts, spent = self._around.space, self._around.starts, 0
        budget = min(EVALUATIONS_PER_PARAMETER * space.dimensions, MOST_EVALUATIONS)
        # Most of a wide box is unstable, so the first population lies around the starts.
        shares = np.geomspace(0.002, 0.1, POPULATION - len(starts))[:, None]
        near = self._rng.choice(starts, len(shares))
        near += self._rng.normal(0, shares * (space.high - space.low))

        def count(evaluations: int) -> None:
            nonlocal spent
            spent += evaluations
            if task.progress:
                task.progress("trade-offs", spent / budget)

        optimizer = ParetoOptimizer(
            np.column_stack([space.low, space.high]),
            max_evaluations=budget,
            seed=task.seed,
            x0=np.vstack([starts, near]).clip(space.low, space.high),
            options={"population": POPULATION},
        )
        drive(optimizer, self._aims, count)
        if not (found := optimizer.result).success:
            raise InfeasibleError("No point of the front meets the requirements. Relax them.")
        return found.x, found.fun

    def _polished(self, start: np.ndarray, limits: tuple[float, float]) -> tuple[np.ndarray, float]:
        def costs(points: np.ndarray) -> np.ndarray:
            return _limited(self._figures(points), *limits)

        space, budget = self._around.space, POLISH_PER_PARAMETER * len(start)
        reach = (space.high - space.low) / 8
        box = Space(np.clip([start - reach, start + reach], space.low, space.high).T)
        found = refine(
            costs, box, start, method="auto", aim=Aim(2e-3), budget=budget, rng=self._rng
        )
        return min((start, costs(start[None])[0]), found[:2], key=lambda pair: pair[1])

    def _aims(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points' objectives as logarithms, since ratios matter, and their misses."""
        figures, usual = self._figures(points), self._usual
        self._seen.append((points, dict(figures)))
        misses = figures["misses"] + np.maximum(figures["iae"] - _WORST_COST * usual["iae"], 0.0)
        figures["noise"] = np.maximum(figures["noise"], _LEAST_NOISE * usual["noise"])
        figures["ms"] = np.maximum(figures["ms"], self._ms_range[0]) - 1
        # Overshoots under 1% are much alike.
        aims = [figures[name] + (1.0 if name == "overshoot" else 1e-300) for name in self._names]
        return np.log(np.column_stack(aims)), misses

    def _figures(self, points: np.ndarray) -> Figures:
        """Return the points' objectives and misses.

        Those above the range of Ms are not simulated.
        """
        problem, values = self._problem, self._around.values(points)
        figures = {name: np.ones(len(values)) for name in ("iae", "noise", *self._names)}
        figures["ms"] = problem.needed_ms(found := problem.feedback(values))
        figures["misses"] = np.maximum(figures["ms"] - self._ms_range[1], 0.0)
        if (passing := figures["misses"] == 0).any():
            values, found = values[passing], [rows[:, passing] for rows in found]
            measured = {name: each.simulate(values)[0] for name, each in self._by_kind.items()}
            measured["iae"], measured["misses"] = problem.evaluate(values, found)
            measured["noise"] = np.max([problem.noise_gain(rows) for rows in found], axis=(0, 1))
            if steps := _STEP_FIGURES.keys() & figures.keys():
                timed = self._timed.simulate(values)[1]
                measured |= {name: timed[_STEP_FIGURES[name]] for name in steps}
            for name, each in measured.items():
                figures[name][passing] = each
        return figures


def _limited(figures: Figures, ms: float, noise_gain: float) -> np.ndarray:
    """The cost, or for a candidate that fails, a large one that leads back within the limits."""
    beyond = np.maximum([figures["ms"] - ms, figures["noise"] / noise_gain - 1], 0.0)
    misses = figures["misses"] + beyond.sum(axis=0)
    return np.where(misses > 0, UNMET * (1 + misses), figures["iae"])


def _in_coordinates(task: Task, optimum: Optimum, for_steps: bool) -> Variations:
    """Return a front's search space in the structure's own coordinates, around its optimum."""
    problem, centre = optimum.problem, optimum.point
    plan = SearchPlan.of(task.structure)
    coordinates = plan.coordinates(problem, for_steps or steps_count(problem))
    starts = np.vstack([centre, coordinates.gentler(centre)[:6]])[:, coordinates.free]

    def values(rows: np.ndarray) -> np.ndarray:
        return coordinates.values(completed(rows, centre, coordinates.free))

    def design(problem: Problem, values: np.ndarray) -> Design | None:
        if not problem.confirm_ms(values):
            return None
        limited = task._replace(spec=task.spec.requiring(ms=problem.spec.requirements.ms))
        return design_of(limited, optimum._replace(problem=problem, values=values))

    return Variations(problem, coordinates.box(centre, RADIUS), starts, values, design)
