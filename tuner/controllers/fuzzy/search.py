"""The search for rules. It starts from the best PID, and keeps to the same requirements."""

from dataclasses import replace
from typing import NamedTuple, cast

import msgspec
import numpy as np

from firmware_bridge.fuzzy.rule_base import Kind, RuleBase, fuzzy_law
from firmware_bridge.messages import option
from tuner.controllers.fuzzy.assess import Assessor
from tuner.controllers.fuzzy.shapes import Shapes
from tuner.controllers.fuzzy.small_steps import SmallSteps
from tuner.designs.evaluation.limits import breaches, limits_time
from tuner.designs.solving.descent import completed
from tuner.designs.solving.objective import FAILS
from tuner.errors import InfeasibleError
from tuner.loop.feedback import Feedback
from tuner.progress import Progress
from tuner.results.design import Design
from tuner.search.driver import refine
from tuner.search.local import Aim


class Shape(NamedTuple):
    terms: str
    inference: str = "sugeno"
    sets: int = 5
    schedule: bool = True


class Stage(NamedTuple):
    """One stage of the search for rules.

    It says whether the `rules` move or only the PID-like gains, how far as a share of their full
    `reach`, and whether Ms is probed on a `dense` set of amplitudes.
    """

    rules: bool
    reach: float
    evaluations: int
    dense: bool = False


STAGES = Stage(False, 1.0, 2400), Stage(True, 1.0, 12800), Stage(True, 0.1, 1600, dense=True)

_SLOPE = 4.0
_SLACK = 0.005
"""The search keeps this share of Ms − 1 in hand, for the error of its frequency grid."""


def tune_rules(assessor: Assessor, shape: Shape, progress: Progress | None) -> Design:
    """Search for rules; return the best design that meets the requirements, or the nearest."""
    search = _Search(assessor, shape)
    record, point = assessor.design.search, search.shapes.start
    rng = np.random.default_rng(record.seed)
    spent, total = 0, sum(stage.evaluations for stage in STAGES)

    def count(evaluations: int) -> None:
        nonlocal spent
        spent += evaluations
        if progress:
            progress("fuzzy rules", min(spent / total, 0.99))

    for rules, share, budget, dense in STAGES:
        search.probe(dense)
        free = search.shapes.free(rules)
        found = refine(
            lambda rows: search.costs(completed(rows, point, free)),  # noqa: B023
            search.shapes.box(point, free, share),
            point[free],
            method=record.optimizer,
            aim=Aim(1e-4),
            budget=budget,
            rng=rng,
            progress=count,
        )
        point = completed(found.x[None], point, free)[0]
    searched = {"evaluations": record.evaluations + spent, "history": search.history}
    record = msgspec.structs.replace(record, **searched)
    return msgspec.structs.replace(search.confirmed(point), search=record)


class _Search:
    def __init__(self, assessor: Assessor, shape: Shape) -> None:
        self._assessor, self._terms, (problem, pid) = assessor, shape.terms, assessor.pid
        spec, self._asked = problem.spec, problem.spec.requirements
        levels = tuple(
            p.output for p in (spec.nominal_points if shape.schedule else [spec.nominal])
        )
        self._law = fuzzy_law(
            spec.period,
            problem.law.low,
            problem.law.high,
            shape.terms,
            shape.inference,
            levels,
            shape.sets,
        )
        self.shapes = Shapes(self._law, shape.terms, pid, assessor.ranges)
        self._small_steps = (
            SmallSteps(problem, pid, self._law) if limits_time(self._asked) else None
        )
        self._records: list[np.ndarray] = []
        self._least, self._evaluations = np.inf, 0
        self.history: list[tuple[int, float]] = []

    def probe(self, dense: bool) -> None:
        """Choose the sinusoids at which Ms is checked: the usual set, or the `dense` one.

        A search exploits the gaps between them, so the best cost so far is forgotten for the dense
        set.
        """
        self._probes = self._assessor.probes(self._law, dense)
        self._problem = replace(self._assessor.pid.problem, law=self._law, equivalents=self._probes)
        self._least = np.inf if dense else self._least

    def costs(self, points: np.ndarray) -> np.ndarray:
        """Return each point's cost, with a penalty in proportion to its missed requirements.

        The penalty is a steep slope and not a cliff, since the optimum lies on hundreds of
        constraints.
        """
        asked, (gains, found) = self._asked, self._gains(points)
        excess = (self._problem.needed_ms(found) - 1) / (asked.ms - 1) - (1 - _SLACK)
        result, near = FAILS * (1 + excess), np.flatnonzero(excess < 0.5)
        self._evaluations += len(points)
        if len(near):
            costs, missed = self._problem.evaluate(gains[near], [rows[:, near] for rows in found])
            misses = np.maximum(excess[near], 0.0) + missed
            if self._small_steps:
                misses += self._small_steps.shortfall(gains[near])
            result[near] = costs * (1 + _SLOPE * misses)
            sound = np.where(misses > 0, np.inf, costs)
            if sound.min() < self._least:
                self._least = float(sound.min())
                self._records.append(points[near[sound.argmin()]])
                self.history.append((self._evaluations, self._least))
        return result

    def _gains(self, points: np.ndarray) -> tuple[np.ndarray, Feedback]:
        """Decode points into the law's values and their linearised feedback.

        The rate's filter is held to a PID's minimum, so that the rules cannot win by filtering
        less.
        """
        return self._probes.filtered(self.shapes.gains(points))

    def confirmed(self, last: np.ndarray) -> Design:
        """Return the design of the latest best point that passes every check.

        The starting rules, which copy the PID, win if they do better. If none passes, return the
        nearest.
        """
        count, nearest, found = len(self._records), None, []
        back = dict.fromkeys(count - round(1.6**n) for n in range(16))
        records = [self._records[index] for index in back if index >= 0]
        for points in (records or [last], [self.shapes.start]):
            for point in points:
                gains = tuple(self._gains(point[None])[0][0])
                rules = RuleBase.of(cast(Kind, self._terms), self._law, gains)
                design = self._assessor.with_rules(rules)
                nearest = nearest or design
                if design and design.fuzzy and not breaches(self._asked, design.metrics):
                    found.append((max(design.fuzzy.share, design.fuzzy.unseen_share), design))
                    break
            if found and found[0][0] <= 1:
                break
        if not nearest:
            raise InfeasibleError(
                "No rules were found that are stable for swings of every size. Try "
                f"{option('inference', 'sugeno')}, or {option('controller', self._terms)}."
            )
        return min(found, key=lambda pair: pair[0])[1] if found else nearest
