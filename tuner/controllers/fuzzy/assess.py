"""Assess fuzzy rules against the requirements, and against the best PID for the same problem."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import msgspec
import numpy as np

from firmware_bridge.fuzzy.law import FuzzyLaw
from firmware_bridge.fuzzy.rule_base import RuleBase
from firmware_bridge.messages import option
from tuner.controllers.fuzzy.equivalents import Equivalents
from tuner.controllers.fuzzy.ranges import ranges_of
from tuner.controllers.fuzzy.small_steps import SmallSteps
from tuner.controllers.fuzzy.stress import Stress, unseen_scenarios
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.evidence import evidence, responses
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.judging.betterment import CLEARLY
from tuner.notices import Notice, note, told, warning
from tuner.results.design import Design
from tuner.results.fuzzy import Fuzzy, digest

SMALLEST = 0.004
"""The least amplitude at which the describing function is taken, as a share of the error's range.

The noise's amplitude is added if it is smaller still.
"""


class Assessor:
    """A judge of fuzzy rules against the best PID for `problem`, which `design` holds."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self.pid, self.design = Tuned(problem, np.array(design.controller.gains)), design
        self.ranges = ranges_of(*self.pid)

    @cached_property
    def unseen(self) -> Problem:
        return self.pid.problem.on(unseen_scenarios(*self.pid))

    @cached_property
    def stress(self) -> Stress:
        return Stress(*self.pid, self.design.metrics.delay_margin)

    def probes(self, law: FuzzyLaw, dense: bool) -> Equivalents:
        error, rate, frequencies = self.ranges
        amplitudes = np.geomspace(SMALLEST * error, error, 19 if dense else 10)
        if (noise := self.pid.problem.spec.requirements.noise or np.inf) < amplitudes[0]:
            amplitudes = np.append(noise, amplitudes)
        return Equivalents(
            self.pid.problem, law, amplitudes, frequencies, rate, 48 if dense else 24
        )

    def with_rules(self, rules: RuleBase) -> Design | None:
        """The design that runs these rules, whether or not it meets the requirements.

        None if their equivalent gains are unstable or too noisy, or if they do worse than the PID
        in the stress runs, or break a limit on a smaller step.
        """
        usual, values = self.pid.problem, np.array(rules.gains)
        probes = self.probes(law := rules.law(*usual.law.settings), dense=True)
        problem = replace(usual, law=law, equivalents=probes)
        if np.isinf(problem.needed_ms(probes(values[None]), exact=True)[0]):
            return None
        rests, small = self.stress.outcomes(problem, values), SmallSteps(*self.pid, law)
        if not rests or np.any(small.shortfall(values[None]) > 1e-6):
            return None
        weightings = (
            [{Kind.SETPOINT: 1.0}, {Kind.LOAD: 1.0}]
            if Kind.PROFILE in usual.weights
            else [usual.weights]
        )
        unseen = [
            self._share(replace(self.unseen, weights=each), law, values) for each in weightings
        ]
        fuzzy = Fuzzy(
            rules=rules,
            share=self._share(usual, law, values),
            unseen_share=float(np.mean(unseen)),
            pid_metrics=self.design.metrics,
            equivalents=probes.table(values),
            digest=digest(rules, law.period, usual.spec.requirements.limits),
        )
        if not (
            np.isfinite(fuzzy.share + fuzzy.unseen_share)
            and (found := evidence(problem, values, "fuzzy"))
        ):
            return None
        found["responses"] += responses(*self.pid, "best PID", others=0)
        found |= told(
            *self._doubts(fuzzy, rests), *found["notices"], *self._checks(rests), small.note(values)
        )
        return msgspec.structs.replace(self.design, **found, fuzzy=fuzzy)

    def _share(self, usual: Problem, law: FuzzyLaw, values: np.ndarray) -> float:
        """Return the rules' cost on a problem, as a share of the PID's."""
        ours, theirs = (
            replace(usual, law=law).simulate(values[None]),
            usual.simulate(self.pid.values[None]),
        )
        return float(ours[0][0] / theirs[0][0]) if theirs[0][0] > 0 else 1.0

    def _doubts(self, fuzzy: Fuzzy, rests: dict[str, bool]) -> Iterator[Notice]:
        kind, share = fuzzy.rules.kind, fuzzy.unseen_share
        if not fuzzy.worthwhile:
            yield warning(
                "keep-pid",
                f"Keep the {kind.upper()}: on steps and loads that the search did not see, the "
                f"rules are not clearly better. Their cost is {share:.0%} of its cost, and it is "
                f"simpler and better understood. Tune with {option('controller', kind)}.",
            )
        if CLEARLY * share > 1:
            yield warning("rules-worse", f"The rules do worse than the best {kind.upper()}.")
        if failed := [change for change, rested in rests.items() if not rested]:
            yield warning(
                "stress",
                f"Some steps or loads never come to rest {' or '.join(failed)}, under the rules "
                f"or the PID. Lower {option('ms')}, or keep to smaller steps.",
            )
        if (
            self.design.requirements.limits is None
            and (self.pid.problem.plant.poles.real >= 0).any()
        ):
            yield warning(
                "rules-level-off",
                f"The rules' outputs stay level beyond an error of {self.ranges.error:.3g}, and "
                "this plant does not come to rest by itself: a larger step may run away. Give "
                f"{option('limits')}.",
            )

    def _checks(self, rests: dict[str, bool]) -> Iterator[Notice]:
        passed = [change for change, rested in rests.items() if rested]
        text = f"Ms is that of the equivalent gains, for swings of up to {self.ranges.error:.3g}."
        if passed:
            text += f" The loop came to rest {', '.join(passed)}."
        yield note("not-a-proof", f"{text} This is evidence, not a proof, of stability.")
