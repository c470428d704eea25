"""The search for rules. It starts from the best PID, and keeps to the same requirements."""

from typing import NamedTuple, cast

import numpy as np
from msgspec.structs import replace

from firmware_bridge.laws.rule_base import Kind, RuleBase, fuzzy_law
from tuner.errors import InfeasibleError
from tuner.results.design import Design
from tuner.results.requirements import check_limits
from tuner.search.driver import run_search
from tuner.tuning.fuzzy.assess import Assessor
from tuner.tuning.fuzzy.equivalents import Equivalents
from tuner.tuning.fuzzy.shapes import Shapes
from tuner.tuning.fuzzy.small_steps import SmallSteps
from tuner.tuning.judging.limits import breaches, limits_margins, limits_time, shortfall
from tuner.tuning.judging.scoring import Scorer
from tuner.tuning.pid.descent import Progress
from tuner.tuning.pid.objectives import FAILS, least_margins


class Stage(NamedTuple):
    """Whether the rules move, how far as a share of their reach, and how closely Ms is probed."""

    rules: bool
    reach: float
    evaluations: int
    dense: bool = False


STAGES = Stage(False, 1.0, 2400), Stage(True, 1.0, 12800), Stage(True, 0.1, 1600, dense=True)

_OPTIONS: dict[str, dict[str, object]] = {"auto": {"population": 32}, "ga": {"population": 32}}
_SLOPE = 4.0
_SLACK = 0.005
"""The search keeps this share of Ms − 1 in hand, for the error of its frequency grid."""


def tune_rules(
    assessor: Assessor, inference: str, sets: int, schedule: bool, progress: Progress | None
) -> Design:
    """The best design that meets the requirements, or else the nearest."""
    search = _Search(assessor, inference, sets, schedule)
    record, point = assessor.design.search, search.shapes.start
    spent, total = 0, sum(stage.evaluations for stage in STAGES)

    def count(evaluations: int) -> None:
        nonlocal spent
        spent += evaluations
        if progress:
            progress("fuzzy rules", min(spent / total, 0.99))

    for rules, share, budget, dense in STAGES:
        if dense:
            search.probe_densely()
        free, centre = search.shapes.free(rules), point

        def whole(
            rows: np.ndarray, free: np.ndarray = free, centre: np.ndarray = centre
        ) -> np.ndarray:
            points = np.tile(centre, (len(rows), 1))
            points[:, free] = rows
            return points

        found = run_search(
            lambda rows: search.costs(whole(rows)),
            search.shapes.box(centre, free, share),
            method=record.optimizer,
            budget=budget,
            seed=record.seed,
            start=centre[free],
            options=_OPTIONS.get(record.optimizer),
            progress=count,
        )
        point = whole(found.x[None])[0]
    design = search.confirmed(point)
    searched = replace(record, evaluations=record.evaluations + spent, history=search.history)
    return replace(design, search=searched)


class _Search:
    def __init__(self, assessor: Assessor, inference: str, sets: int, schedule: bool) -> None:
        self._assessor, study, pid = assessor, assessor.study, assessor.pid
        self._asked = asked = study.requirements
        plant = study.nominal.dynamics
        levels = [site.point.output for site in study.sites if site.dynamics is plant]
        self._law = fuzzy_law(
            study.period,
            *check_limits(asked.limits),
            asked.terms,
            inference,
            tuple(levels if schedule else [study.nominal.point.output]),
            sets,
        )
        self.shapes = Shapes(self._law, asked.terms, pid.gains, assessor.ranges)
        self._probes = Equivalents(study, self._law, assessor.ranges, dense=False)
        self._scorer = Scorer(study, self._law, pid.trials, dict(pid.weights))
        self._small_steps = SmallSteps(study, pid, self._law) if limits_time(asked) else None
        self._records: list[np.ndarray] = []
        self._least = np.inf
        self._evaluations = 0
        self.history: list[tuple[int, float]] = []

    def probe_densely(self) -> None:
        """A search finds the gaps between probes, so its records so far may not stand."""
        study, ranges = self._assessor.study, self._assessor.ranges
        self._probes, self._least = Equivalents(study, self._law, ranges, dense=True), np.inf

    def costs(self, points: np.ndarray) -> np.ndarray:
        """A miss costs a steep slope and not a cliff: the optimum lies on hundreds of edges."""
        asked, gains = self._asked, self._gains(points)
        equivalents = self._probes.gains(gains)
        excess = (self._probes.needed_ms(equivalents) - 1) / (asked.ms - 1) - (1 - _SLACK)
        result, near = FAILS * (1 + excess), np.flatnonzero(excess < 0.5)
        self._evaluations += len(points)
        if len(near):
            costs, figures = self._scorer(gains[near])
            if limits_margins(asked):
                smallest = [rows[0, 1, near] for rows in equivalents]
                figures |= least_margins(self._assessor.study.problem, smallest)
            misses = np.maximum(excess[near], 0.0) + shortfall(asked, figures)
            if self._small_steps:
                misses += self._small_steps.shortfall(gains[near])
            result[near] = costs * (1 + _SLOPE * misses)
            sound = np.where(misses > 0, np.inf, costs)
            if sound.min() < self._least:
                self._least = float(sound.min())
                self._records.append(points[near[sound.argmin()]])
                self.history.append((self._evaluations, self._least))
        return result

    def _gains(self, points: np.ndarray) -> np.ndarray:
        """The rules must not win by filtering their rate less than a PID has to."""
        gains = self.shapes.gains(points)
        gains[:, 0] = np.maximum(gains[:, 0], (1 - 1e-9) * self._probes.least_filter(gains))
        return gains

    def confirmed(self, last: np.ndarray) -> Design:
        """The latest record that stands up to every check, unless the PID's own rules do better."""
        count, nearest, found = len(self._records), None, []
        back = dict.fromkeys(count - round(1.6**n) for n in range(16))
        records = [self._records[index] for index in back if index >= 0]
        for points in (records or [last], [self.shapes.start]):
            for point in points:
                gains = tuple(self._gains(point[None])[0])
                rules = RuleBase.of(cast(Kind, self._asked.terms), self._law, gains)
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
                f"--inference sugeno, or --controller {self._asked.terms}."
            )
        return min(found, key=lambda pair: pair[0])[1] if found else nearest
