"""The trials of one run on one rig. They share their steps, so that their scores compare."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from firmware_bridge.laws import Floats
from firmware_bridge.laws.rule_base import RuleBase
from hil.bench import Bench
from hil.journal import Outcome, Plan
from tuner.refining.planning import Candidate, Planner, problem_of
from tuner.refining.scores import Score, measured, operating_input
from tuner.results.design import Controller, Design, StandardForm
from tuner.results.model import Model
from tuner.tuning.judging.metrics import measure


class Trial(NamedTuple):
    """`cost` is a share of the first finished trial's, and infinite without a score."""

    gains: Floats
    outcome: Outcome
    score: Score | None
    cost: float

    @property
    def rules(self) -> RuleBase | None:
        return self.outcome.rules

    @property
    def candidate(self) -> Candidate:
        return self.rules or self.gains


class Refined(NamedTuple):
    """`model` is None where no model was fitted to the trials."""

    design: Design
    model: Model | None
    trials: list[Trial]

    def warned(self, warnings: list[str]) -> "Refined":
        return self._replace(design=replace(self.design, warnings=warnings + self.design.warnings))


class Session:
    def __init__(self, bench: Bench, start: Design, budget: int, duration: float | None) -> None:
        self.bench, self.start, self.budget = bench, start, budget
        self.trials: list[Trial] = []
        self._duration = duration
        self._plan: Plan | None = None
        self._reference: Score | None = None
        self.rely_on(start, start.controller.gains)

    @property
    def left(self) -> int:
        return self.budget - len(self.trials)

    def rely_on(self, design: Design, gains: Floats) -> None:
        """Settle under these gains from now on, and expect what this design's model does."""
        with self.bench.rig.board.attended():
            self._planner = Planner(self.bench.rig, design, gains, self._duration)
        kp, ki, kd, tf, b, tt = gains
        if not ki:  # Only an integral brings the loop to the setpoint.
            tt = 2 * self._planner.expected.settling
            ki = kp / tt
        self.bench.good = kp, ki, kd, tf, b, tt

    def run(self, gains: Floats, rules: RuleBase | None = None) -> Trial:
        """`rules` run in place of `gains`."""
        planner, settings = self._planner, self.bench.rig.settings
        if rules:
            planner.check(rules)
        outcome = self.bench.trial(
            gains, planner.expected, lambda at: self._plan or planner.plan(at), rules
        )
        score, cost = measured(outcome, settings), np.inf
        assert outcome.gains
        if score:
            self._plan = outcome.plan
            in_full = score.in_full(outcome.gains)
            if outcome.rules and outcome.plan:
                owed = planner.still_owed(outcome.rules, outcome.plan, operating_input(outcome))
                in_full = Score(*np.add(score, owed).tolist())
            self._reference = self._reference or in_full
            cost = in_full.cost(self.start.requirements.goal, self._reference)
        self.trials.append(Trial(outcome.gains, outcome, score, cost))
        kp, ki, kd = outcome.gains[:3]
        tried = "fuzzy rules" if outcome.rules else f"kp {kp:.4g}, ki {ki:.4g}, kd {kd:.4g}"
        result = f"cost {cost:.3f}" if score else f"stopped, as {outcome.reason}"
        self.bench.say(f"Trial {len(self.trials)} of at most {self.budget}: {tried}; {result}.")
        return self.trials[-1]

    def costs(self, candidate: Candidate) -> list[float]:
        return [trial.cost for trial in self.trials if trial.candidate == candidate]

    def mean_cost(self, candidate: Candidate) -> float:
        return float(np.mean(self.costs(candidate)))

    def compare(self, winner: Floats) -> str:
        """The winner against the start, in words."""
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


def with_gains(design: Design, gains: Floats) -> Design | None:
    """Other gains on the same model. None if they make it unstable."""
    period = design.controller.period
    metrics = measure(problem_of(design), np.array(gains), round(design.search.horizon / period))
    return replace(with_controller(design, gains), metrics=metrics) if metrics else None


def with_controller(design: Design, gains: Floats) -> Design:
    controller = Controller.of(gains, design.controller.period)
    if controller == design.controller:
        return design
    form = StandardForm.of(controller)
    return replace(design, controller=controller, standard_form=form, cases=[], responses=[])
