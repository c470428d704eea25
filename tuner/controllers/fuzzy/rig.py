"""Fuzzy rules on the rig: the PID and the model are refined first, and then rules face that PID."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.fuzzy.rule_base import RuleBase
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.board import Board
from firmware_bridge.link.protocol import RULES_SLOT
from firmware_bridge.messages import option
from hil.rig import Rig
from hil.runs import LawData
from hil.trial import TrialCandidate
from tuner.controllers.fuzzy import schedule
from tuner.controllers.fuzzy.assess import Assessor
from tuner.controllers.fuzzy.search import Shape, tune_rules
from tuner.controllers.fuzzy.structure import FuzzyStructure
from tuner.designs.base.lookup import structure_of
from tuner.designs.solving.optimum import find_optimum
from tuner.designs.solving.solve import design_of
from tuner.errors import InfeasibleError, InputError
from tuner.notices import Notice, note, told, warning
from tuner.results.design import Design
from tuner.results.fuzzy import WORTHWHILE, digest
from tuner.results.model import Model
from tuner.results.trials import RigResult
from tuner.rigs.procedures import guided
from tuner.rigs.procedures.procedure import Procedure
from tuner.rigs.procedures.refit import planned, task_on
from tuner.rigs.procedures.session import Session

RESERVED = 2
"""The number of rig trials kept back from the PID: one for the rules, and one to repeat it."""

TOLERATED = 1.03
"""Rules that measure more than this share of the PID's cost give way to others, or to the PID."""


@dataclass(frozen=True)
class Rules(TrialCandidate):
    """A trial candidate that runs a fuzzy rule base."""

    rules: RuleBase

    noun: ClassVar = "rules"
    is_linear: ClassVar = False

    @property
    def law_data(self) -> RuleBase:
        return self.rules

    @property
    def key(self) -> RuleBase:
        return self.rules

    @property
    def reach(self) -> float:
        return schedule.least_gap(self.rules)

    def load(self, rig: Rig) -> int:
        rig.board.load_rules(PackedRules(*self.twin(rig.law, 0.0)))
        return RULES_SLOT

    def twin(self, pid: ControlLaw, setpoint: float) -> tuple[Any, Floats]:
        law = self.rules.law(*pid.settings)
        return law.having(levels=tuple(level - setpoint for level in law.levels)), self.rules.gains

    def __str__(self) -> str:
        return "fuzzy rules"


class RulesOnRig(Procedure, of=FuzzyStructure):
    """Tries and refines fuzzy rules on a rig, after trials of their PID."""

    def check_trial(self, design: Design) -> None:
        name = self.structure.name
        if not (design.fuzzy and design.requirements.controller == name):
            raise InputError(
                f"The design has no {name} rules to try. Make them with tuner tune or tuner rig "
                f"tune, and {option('controller', name)}."
            )

    def check_search(self, trials: int, direct: bool) -> None:
        if direct:
            raise InputError(
                f"A direct search moves only a PID's gains. Leave {option('optimizer')} out, or "
                f"add {option('controller', 'pid')}."
            )
        if trials <= RESERVED:
            raise InputError(
                "Rules need a trial of the PID, one of their own and a repeat. Give "
                f"{option('trials', RESERVED + 1)} or more."
            )

    def check_board(self, board: Board) -> None:
        board.check_fuzzy()

    def candidate(self, design: Design) -> TrialCandidate:
        return self.recalled(design.controller.gains, design.fuzzy.rules if design.fuzzy else None)

    def recalled(self, gains: Gains, law_data: LawData | None) -> TrialCandidate:
        return Rules(gains, law_data) if isinstance(law_data, RuleBase) else TrialCandidate(gains)

    def refine(self, session: Session, seed: int) -> RigResult:
        return refine(session, seed)


def refine(session: Session, seed: int) -> RigResult:
    pid, model, *_ = guided.refine(session, seed, RESERVED)
    assert model
    gains, given = pid.controller.gains, session.start.fuzzy
    session.rely_on(pid, gains)
    if not session.costs(gains):
        session.run(gains)
    if math.isinf(session.mean_cost(gains)):
        raise DeadEnd(
            f"A guard stopped the model's best PID. Allow more {option('trials')}, or lower "
            f"{option('ms')}."
        )
    scheduled = bool(given and given.rules.scheduled)
    candidates = _within_schedule if scheduled else _unscheduled
    best, share = _contest(session, gains, candidates(session, _assessor_on(session, model, seed)))

    name = pid.requirements.controller.upper()
    if not best:
        finding = "no rules met the requirements on the refitted model"
    elif math.isinf(share):
        finding = "a guard stopped the rules' trial"
    else:
        finding = f"on the rig, the rules measured {share:.0%} of the refined {name}'s cost"
    if scheduled and math.isinf(share):
        raise DeadEnd(
            f"At this setpoint {finding}. Do not use them. Fit the plant again and tune anew, or "
            f"add {option('controller', name.lower())}."
        )
    if best and (scheduled or share <= TOLERATED):
        advice = f"The {name} did as well or better" if share >= 1 else "The rules gain little"
        advice += " at this setpoint" if scheduled else f", so keep the {name}"
        doubts = [warning("keep-pid", f"{advice}: {finding}.")] if share > WORTHWHILE else []
        design = best.adding(*doubts)
        design = replace(design, **told(*design.notices, _measured(session, best, finding)))
    else:
        design = pid.adding(
            warning("no-rules", f"This design is the {name}, and has no rules: {finding}.")
        )
    return RigResult(replace(design, rig_trials=len(session.trials)), model, session.trials)


def _assessor_on(session: Session, model: Model, seed: int) -> Assessor:
    plan, name = planned(session)[-1].plan, session.start.requirements.controller
    assert plan
    with session.bench.rig.board.attended():
        optimum = find_optimum(
            task := task_on(session, model, seed, controller=name, load=abs(plan.load))
        )
        return Assessor(optimum.problem, design_of(task, optimum))


def _contest(
    session: Session, pid: Gains, candidates: Iterator[Design]
) -> tuple[Design | None, float]:
    """Try sets of rules on the rig until one matches the PID, then repeat the best.

    Return that design, and its measured cost as a share of the PID's; None and infinity if none was
    tried.
    """
    tried: list[Design] = []

    def share(design: Design) -> float:
        return session.mean_cost(_rules(design)) / session.mean_cost(pid)

    while session.left > bool(tried) and all(share(design) > TOLERATED for design in tried):
        with session.bench.rig.board.attended():
            candidate = next(candidates, None)
        if candidate is None:
            break
        # A run that resumes with another number of trials may replay some other trial here.
        if session.run(pid, _rules(candidate)).candidate.law_data == _rules(candidate):
            tried.append(candidate)
    if not tried:
        return None, math.inf
    best = min(tried, key=share)
    if session.left and math.isfinite(share(best)):
        session.run(pid, _rules(best))
    return best, share(best)


def _unscheduled(session: Session, assessor: Assessor) -> Iterator[Design]:
    """Yield the design's own rules if they are sound, then rules tuned on the refitted model."""
    given = session.start.fuzzy
    if own := given and _if_sound(assessor.with_rules(given.rules)):
        yield own
    inference, sets = (given.rules.inference, given.rules.sets) if given else ("sugeno", 5)
    shape = Shape(structure_of(session.start).terms, inference, sets, schedule=False)
    try:
        design = _if_sound(tune_rules(assessor, shape, session.bench.rig.progress))
    except InfeasibleError:
        return
    if design:
        unsound = "The starting rules break the requirements on the refitted model. These are new."
        replaced = [warning("rules-replaced", unsound)] if given and not own else []
        yield design.adding(*replaced)


def _within_schedule(session: Session, assessor: Assessor) -> Iterator[Design]:
    """Yield the scheduled design with the mildest gain cut at this setpoint that makes it sound.

    Trials at one setpoint cannot vouch for a bolder schedule, so it is only ever weakened.
    """
    start, setpoint = session.start, session.bench.rig.settings.setpoint
    assert start.fuzzy and setpoint is not None
    given = start.fuzzy.rules
    # The plant needs a schedule, so the refitted model says nothing of swings to other levels.
    widest = min(assessor.ranges.error, schedule.least_gap(given) / 2)
    assessor.ranges = assessor.ranges._replace(error=widest)
    for cut in schedule.cuts(given):
        rules = schedule.weakened(given, setpoint, cut)
        if local := _if_sound(assessor.with_rules(schedule.frozen_at(rules, setpoint))):
            assert local.fuzzy
            at = schedule.visited_level(rules, setpoint)
            at = setpoint if at is None else at
            equivalents = [row for row in start.fuzzy.equivalents if row.setpoint != at]
            equivalents += [replace(row, setpoint=at) for row in local.fuzzy.equivalents]
            checked = digest(rules, start.controller.period, start.requirements.limits)
            fuzzy = replace(start.fuzzy, rules=rules, equivalents=equivalents, digest=checked)
            yield replace(start, fuzzy=fuzzy).adding(*schedule.account(rules, setpoint, cut))
            return


def _if_sound(design: Design | None) -> Design | None:
    return design if design and guided.nearly_meets(design) else None


def _rules(design: Design) -> RuleBase:
    assert design.fuzzy
    return design.fuzzy.rules


def _measured(session: Session, design: Design, finding: str) -> Notice:
    given, costs = session.start.fuzzy, session.costs(_rules(design))
    kept = given and given.rules == _rules(design)
    origin = (
        "The design's own rules are kept" if kept else "These rules are made for the refitted model"
    )
    repeats = (
        f"Their repeats differ by {abs(costs[0] - costs[-1]) / costs[0]:.1%}."
        if len(costs) > 1
        else "They were not repeated."
    )
    return note("trials", f"{origin}: {finding}. {repeats}")
