"""The trials of one run on one rig. They share their steps, so that their scores compare."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.laws.pid import Gains
from hil.bench import Bench
from hil.runs import BoardRun, LawData, Plan
from hil.trial import TrialCandidate
from tuner.designs.base.lookup import baseline, structure_of
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.evaluation.metrics import measure
from tuner.notices import Notice, note
from tuner.results.design import Design
from tuner.results.trials import Trial
from tuner.rigs.procedures.on_rig import OnRig
from tuner.rigs.procedures.planning import Planner
from tuner.rigs.procedures.scores import Score, measured, operating_input


@dataclass(frozen=True, kw_only=True)
class ScoredTrial(Trial):
    """A trial of our own laws, with the candidate that it ran.

    Its `cost` is infinite if it did not finish.
    """

    run: BoardRun
    cost: float = np.inf
    candidate: TrialCandidate

    @property
    def gains(self) -> Gains:
        return self.candidate.gains

    @property
    def score(self) -> Score | None:
        return Score(**self.measured) if self.measured else None


class Session:
    """Runs and scores up to `budget` trials on a bench, beginning from the design `start`."""

    def __init__(
        self,
        bench: Bench,
        start: Design,
        budget: int,
        duration: float | None,
        procedure: OnRig | None = None,
    ) -> None:
        self._recalled = (procedure or OnRig.of(structure_of(start))).recalled
        self.bench, self.start, self.budget = bench, start, budget
        self.trials: list[ScoredTrial] = []
        self._duration = duration
        self._plan: Plan | None = None
        self._reference: Score | None = None
        self.rely_on(start, start.controller.gains)

    @property
    def left(self) -> int:
        return self.budget - len(self.trials)

    def rely_on(self, design: Design, gains: Gains) -> None:
        """From now on, settle the loop under these gains, and plan on this design's model."""
        with self.bench.rig.board.attended():
            self._planner = Planner(self.bench.rig, design, gains, self._duration)
        if not gains.ki:  # Only an integral brings the loop to the setpoint.
            tt = 2 * self._planner.expected.settling
            gains = gains._replace(ki=gains.kp / tt, tt=tt)
        self.bench.good = gains

    def run(self, gains: Gains, law_data: LawData | None = None) -> ScoredTrial:
        """Run, score and report one trial of the candidate with these gains and law data."""
        planner, settings = self._planner, self.bench.rig.settings
        recalled = self._recalled
        if not (candidate := recalled(Gains(*gains), law_data)).is_linear:
            planner.check(candidate)
        run = self.bench.trial(
            candidate, planner.expected, lambda at: self._plan or planner.plan(at)
        )
        # A run that resumes may replay another candidate's trial.
        candidate = recalled(run.gains or gains, run.law_data)
        score, cost = measured(run, settings), np.inf
        if score and run.plan:
            self._plan, in_full = run.plan, score.in_full(candidate.gains)
            if not candidate.is_linear:
                tail = planner.tail_cost(candidate, run.plan, operating_input(run))
                in_full = Score(*np.add(score, tail).tolist())
            self._reference = self._reference or in_full
            cost = in_full.cost(goal_of(self.start.requirements), self._reference)
        figures = score._asdict() if score else None
        title = None if candidate.is_linear else str(candidate)
        self.trials.append(
            ScoredTrial(run=run, measured=figures, cost=cost, title=title, candidate=candidate)
        )
        result = f"cost {cost:.3f}" if score else f"stopped, as {run.reason}"
        self.bench.say(f"Trial {len(self.trials)} of at most {self.budget}: {candidate}; {result}.")
        return self.trials[-1]

    def lengthen(self, factor: int) -> None:
        """Make later trials hold their load `factor` times as long.

        Their costs no longer compare.
        """
        assert self._plan
        self._plan = replace(self._plan, load_rows=factor * self._plan.load_rows)

    def costs(self, key: Any) -> list[float]:
        return [trial.cost for trial in self.trials if trial.candidate.key == key]

    def mean_cost(self, key: Any) -> float:
        return float(np.mean(self.costs(key)))

    def verdict(self, winner: Gains) -> Notice:
        return note("trials", self._compare(winner))

    def _compare(self, winner: Gains) -> str:
        """Describe in a sentence how the winning gains measured against the starting ones."""
        start, costs = self.trials[0], self.costs(winner)
        count = f"{len(self.trials)} trial{'s' if len(self.trials) > 1 else ''} on the rig"
        if winner == start.gains:
            return f"After {count}, the starting gains are kept: none measured better."
        if not costs or not start.score:
            return f"These gains come from {count}."
        share = self.mean_cost(winner) / self.mean_cost(start.gains)
        text = f"In {count}, these gains measured {share:.0%} of the start's cost"
        if len(costs) < 2:
            return f"{text}, but were not repeated."
        spread = float(np.ptp(costs)) / self.mean_cost(start.gains)
        doubt = ", so that may be noise" if abs(1 - share) < 2 * spread else ""
        return f"{text}. Their repeats differ by {spread:.1%}{doubt}."


def with_gains(design: Design, gains: Gains) -> Design | None:
    """The design with other gains, measured afresh on its model. None if they make it unstable."""
    metrics = measure(baseline(design).problem, np.array(gains))
    return with_controller(design, gains).with_metrics(metrics) if metrics else None


def with_controller(design: Design, gains: Gains) -> Design:
    if gains == design.controller.gains:
        return design
    stored = StoredForm.of(structure_of(design)).fields(np.array(gains), design.controller.period)
    return replace(design.with_metrics(design.metrics), **stored, cases=[], responses=[])
