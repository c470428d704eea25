"""Fuzzy control as a structure: a PID, improved by rules that then run in its place."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import msgspec
import numpy as np

from firmware_bridge.messages import option
from tuner.controllers.fuzzy.assess import Assessor
from tuner.controllers.fuzzy.equivalents import Equivalents
from tuner.controllers.fuzzy.ranges import telling_frequencies
from tuner.controllers.fuzzy.search import Shape, tune_rules
from tuner.controllers.fuzzy.variations import scaled_rules
from tuner.controllers.pid.structure import PidForm, PidSearch, PidStructure
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import Task
from tuner.designs.base.variations import Variations
from tuner.designs.evaluation.edits import edited, ruined
from tuner.designs.evaluation.limits import UNLIMITED, breaches, is_limited
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.notices import Notice
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.results.design import Design
from tuner.results.fuzzy import digest


class Options(OptionGroup):
    inference = declare(
        values.choice(("sugeno", "mamdani")),
        "How fuzzy rules are combined. Sugeno's conclusions are numbers, and Mamdani's are sets.",
        default="sugeno",
        label="Fuzzy inference",
    )
    sets = declare(
        values.integer(among=(3, 5, 7)),
        "How many fuzzy sets each input has: 3, 5 or 7.",
        default=5,
        label="Fuzzy sets to an input",
    )
    schedule = declare(
        values.switch(),
        "With several setpoints, give the fuzzy rules the setpoint as a further input.",
        default=True,
    )


class FuzzyStructure(PidStructure):
    """The structure of fuzzy control. A design of it that has no rules yet is its PID."""

    is_linear, is_plain_pid = False, False

    def __init__(self, name: str, target: str, **settings: float) -> None:
        super().__init__(name.partition("-")[2] or "pid", target, **settings)
        self.name, self.title, self.rules_shape = name, f"Fuzzy {self.title}", Shape(self.terms)

    def configured(self, options: dict[str, Any]) -> Self:
        own = Options(**options)
        self.rules_shape = Shape(self.terms, own.inference, own.sets, own.schedule)
        return self

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if target != "native" or fixed_point:
            raise InputError(
                f"{'Fixed point' if fixed_point else target} runs no fuzzy rules. For a "
                f"{option('target')} or {option('fixed_point', True)}, tune with "
                f"{option('controller', self.terms)}."
            )


class FuzzySearch(PidSearch, of=FuzzyStructure):
    """Searches the best PID first, and then rules that improve on it."""

    structure: FuzzyStructure

    def improved(self, design: Design, problem: Problem, task: Task) -> Design:
        """Return the design with tuned rules. The limits beyond Ms join in only if they bind."""
        assessor = Assessor(problem, design)
        if is_limited(design.requirements):
            free = Assessor(problem.requiring(**UNLIMITED), design)
            found = tune_rules(free, self.structure.rules_shape, task.progress)
            assert found.fuzzy
            checked = assessor.with_rules(found.fuzzy.rules)
            if checked and not breaches(design.requirements, checked.metrics):
                return msgspec.structs.replace(checked, search=found.search)
        return tune_rules(assessor, self.structure.rules_shape, task.progress)

    def variations(self, design: Design, problem: Problem, task: Task) -> Variations:
        return scaled_rules(design, problem, task)

    def advice(self, problem: Problem, values: np.ndarray) -> Iterable[Notice]:
        return ()


class FuzzyForm(PidForm, of=FuzzyStructure):
    """Stores the PID as the design's controller, with the rules that run in its place beside it."""

    def reduced(self, design: Design) -> Design:
        if not design.fuzzy:
            return design
        plain = design.with_metrics(design.fuzzy.pid_metrics)
        return msgspec.structs.replace(plain, fuzzy=None, responses=[], warnings=[])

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
        ms = self.equivalent_ms(design)
        if math.isinf(ms):
            return ruined(design, "for some swings its rules are unstable on its model")
        measured = msgspec.structs.replace(
            design.with_metrics(msgspec.structs.replace(design.metrics, ms=ms)),
            fuzzy=msgspec.structs.replace(fuzzy, digest=now),
        )
        return edited(
            measured,
            f"Its rules' equivalent Ms is now about {ms:.2f}, {'over' if ms > asked.ms else 'for'} "
            f"a limit of {asked.ms:g}. Their steps and loads have not been simulated again.",
        )

    def own_gains(self, design: Design) -> tuple[float, ...]:
        return () if design.fuzzy else super().own_gains(design)


STRUCTURE = FuzzyStructure
