"""Fuzzy control as a structure: a PID, improved by rules that then run in its place."""

import math
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from firmware_bridge.export.target import Handover
from firmware_bridge.fuzzy.fll import fll
from firmware_bridge.fuzzy.header import fuzzy_header
from tuner.choices import INFERENCES
from tuner.controllers.fuzzy.assess import Assessor
from tuner.controllers.fuzzy.equivalents import Equivalents
from tuner.controllers.fuzzy.ranges import telling_frequencies
from tuner.controllers.fuzzy.search import Shape, tune_rules
from tuner.controllers.fuzzy.variations import scaled_rules
from tuner.controllers.pid.structure import PidStructure
from tuner.designs.base.lookup import structure_of
from tuner.designs.base.structure import Rows, Tuned
from tuner.designs.base.task import Task
from tuner.designs.base.variations import Variations
from tuner.designs.evaluation.edits import edited, ruined
from tuner.designs.evaluation.limits import UNLIMITED, breaches, is_limited
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError, one_of
from tuner.results.design import Design
from tuner.results.fuzzy import digest


class FuzzyStructure(PidStructure):
    """A design of this structure that has no rules yet is its PID."""

    is_linear = False

    def __init__(self, name: str, target: str, **settings: float) -> None:
        super().__init__(name.partition("-")[2] or "pid", target, **settings)
        self.name, self.title, self._shape = name, f"Fuzzy {self.title}", Shape(self.terms)

    def configure(self, inference: str, sets: int, schedule: bool) -> None:
        if sets not in (3, 5, 7):
            raise InputError(f"--sets is {sets!r}. Give 3, 5 or 7.")
        self._shape = Shape(self.terms, one_of("inference", inference, INFERENCES), sets, schedule)

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if target != "native" or fixed_point:
            raise InputError(
                f"{'Fixed point' if fixed_point else target} runs no fuzzy rules. For a --target "
                f"or --fixed-point, tune with --controller {self.terms}."
            )

    def improved(self, design: Design, problem: Problem, task: Task) -> Design:
        """As for any law, the limits beyond Ms join in only if they bind."""
        assessor = Assessor(problem, design)
        if is_limited(design.requirements):
            free = Assessor(problem.requiring(**UNLIMITED), design)
            found = tune_rules(free, self._shape, task.progress)
            assert found.fuzzy
            checked = assessor.with_rules(found.fuzzy.rules)
            if checked and not breaches(design.requirements, checked.metrics):
                return msgspec.structs.replace(checked, search=found.search)
        return tune_rules(assessor, self._shape, task.progress)

    def variations(self, design: Design, problem: Problem, task: Task) -> Variations:
        return scaled_rules(design, problem, task)

    def reduced(self, design: Design) -> Design:
        if not design.fuzzy:
            return design
        metrics = design.fuzzy.pid_metrics
        return msgspec.structs.replace(
            design, fuzzy=None, metrics=metrics, responses=[], warnings=[]
        )

    def running(self, design: Design, spec: Spec | None = None) -> Tuned:
        problem, pid = self.baseline(design, spec)
        if not design.fuzzy:
            return Tuned(problem, pid)
        rules, sizes = design.fuzzy.rules, {row.amplitude for row in design.fuzzy.equivalents}
        fastest = 1 / max(abs(level.rate) + 1e-300 for level in rules.levels)
        swings = (
            np.array(sorted(sizes) or [1.0]),
            np.array(telling_frequencies(problem, pid)),
            fastest,
        )
        probes = Equivalents(problem, law := rules.law(*problem.law.settings), *swings, 48)
        return Tuned(replace(problem, law=law, equivalents=probes), np.array(rules.gains))

    def reviewed(self, design: Design) -> Design:
        fuzzy, asked = design.fuzzy, design.requirements
        if not fuzzy:
            return super().reviewed(design)
        if fuzzy.digest == (now := digest(fuzzy.rules, design.controller.period, asked.limits)):
            return design
        ms = equivalent_ms(design)
        if math.isinf(ms):
            return ruined(design, "for some swings its rules are unstable on its model")
        measured = msgspec.structs.replace(
            design,
            metrics=msgspec.structs.replace(design.metrics, ms=ms),
            fuzzy=msgspec.structs.replace(fuzzy, digest=now),
        )
        return edited(
            measured,
            f"Its rules' equivalent Ms is now about {ms:.2f}, {'over' if ms > asked.ms else 'for'} "
            f"a limit of {asked.ms:g}. Their steps and loads have not been simulated again.",
        )

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        if not design.fuzzy:
            return super().files(design, handover)
        rules = design.fuzzy.rules
        return {
            "controller.h": fuzzy_header(rules, handover),
            "controller.fll": fll(rules, handover),
        }

    def own_gains(self, design: Design) -> tuple[float, ...]:
        return () if design.fuzzy else super().own_gains(design)

    def rows(self, design: Design) -> Rows:
        rows, fuzzy = PidStructure(self.terms, self.target).rows(design), design.fuzzy
        if not fuzzy:
            return rows
        shares = f"{fuzzy.share:.0%} of the best PID's in the search, {fuzzy.unseen_share:.0%}"
        cost = f"{shares} on steps and loads that it did not see"
        return [("Fuzzy", fuzzy.rules.summary), ("Cost", cost), ("Best PID", rows[0][1])]

    def claim(self, design: Design) -> str:
        if design.fuzzy and not design.fuzzy.worthwhile:
            return "The rules gain little: keep the PID"
        return super().claim(design)

    def rules_of_thumb(self, problem: Problem) -> dict[str, np.ndarray | None]:
        return {}

    def report(self, design: Design) -> dict[str, Any]:
        from tuner.controllers.fuzzy.figures import about_fuzzy

        return about_fuzzy(design) if design.fuzzy else {}

    def on_rig(self) -> Any:
        from tuner.controllers.fuzzy.rig import RulesOnRig

        return RulesOnRig(self.name)


def equivalent_ms(design: Design) -> float:
    """Return the worst peak sensitivity of a design's fuzzy rules, over swings of several sizes.

    It is infinite if the loop is unstable for any of them.
    """
    spec = Spec.of(design).requiring(max_noise_gain=None)
    problem, values = structure_of(design).running(design, spec)
    return float(problem.needed_ms(problem.feedback(values[None]), exact=True)[0])


STRUCTURE = FuzzyStructure
