"""The user's own C or C++ as a structure: its options, its search and its stored form."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from firmware_bridge.c_code.build import Build
from firmware_bridge.c_code.consent import record_consent, require_consent
from firmware_bridge.c_code.sources import read_sources, step_function
from firmware_bridge.c_code.tunables import find_tunables, with_values
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile
from tuner.controllers.c_code.findings import findings
from tuner.controllers.c_code.law import Code, CompiledLaw
from tuner.controllers.c_code.problem import CodeProblem, Recalled, run_in_for
from tuner.designs.base.own_file import Adjustable, AroundPresent, OwnForm, OwnSearch, OwnStructure
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import Task
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.notices import Notice
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.results.design import Design
from tuner.results.own_file import OwnFiles
from tuner.results.requirements import check_limits

_TRIED_FOR_INTEGRAL, _ENOUGH_WITH_INTEGRAL = 64, 3
"""Code has integral action if this many of these candidates show some. Its ki may be 0 now."""


class Options(OptionGroup):
    function = declare(
        values.text("NAME"),
        "The function of your C that runs one period: float f(float setpoint, float measured), or "
        "the same in another arithmetic type.",
        example='"regulate"',
    )
    tunable = declare(
        values.list_of(values.text("NAME")),
        "A #define, a constant or a global of your C to tune, from its present value. "
        "NAME=LOW:HIGH also gives its range.",
        example='["KP", "reset_time=1:60"]',
    )
    source = declare(
        values.list_of(values.text("FILE")),
        "A further file of your C: a library's source, or a few lines that call your controller.",
        example='["PID_v1.cpp"]',
    )


class CodeStructure(OwnStructure):
    """The user's code, with the numbers in it that they have named."""

    law: CompiledLaw

    def parsed(self) -> tuple[CompiledLaw, list[Adjustable]]:
        own, options = self.own, Options(**self.own.options)
        function = step_function(own.files, options.function)
        self.tunables = tunables = find_tunables(own.files, options.tunable or [])

        def build() -> Build:
            require_consent(own.files, tunables)
            return Build(own.files, function, tunables)

        adjustables = [Adjustable(t.present, t.low, t.high, t.is_integer) for t in tunables]
        return CompiledLaw(Code(function, tunables, build)), adjustables

    @classmethod
    def read(cls, path: Path, options: dict[str, Any]) -> Self:
        files = read_sources([path, *map(Path, options.get("source", ()))])
        named: dict[str, Any] = {
            name: options[name] for name in ("function", "tunable") if name in options
        }
        structure = cls(OwnFiles(files, named))
        record_consent(files, structure.tunables)
        return structure

    @property
    def integrates(self) -> bool:
        return self.own.integrates

    def suited(self, spec: Spec) -> Self:
        """Compile the code, and find out by running it whether it has integral action."""
        if not spec.model and any(notice.code == "period-chosen" for notice in spec.notices):
            raise InputError(
                f"Give {option('period')}: how often your firmware calls "
                f"{self.law.code.function.name}. The values hold for that period only."
            )
        problem, suited = self.problem(spec), copy.copy(self)
        coordinates = AroundPresent(problem, self.adjustables)
        tried = coordinates.values(
            coordinates.scatter(_TRIED_FOR_INTEGRAL, np.random.default_rng(0))
        )
        shown = problem.grid(0, fine=False).shows_integral(np.vstack([self.present, tried]))
        integrates = bool(shown[0] or shown.sum() >= _ENOUGH_WITH_INTEGRAL)
        suited.own = msgspec.structs.replace(self.own, integrates=integrates, response=None)
        return suited

    def problem(self, spec: Spec) -> CodeProblem:
        law = self.law.at(spec.period, *check_limits(spec.requirements.limits))
        law = law.having(recording=self.law.recording, run_in=run_in_for(spec))
        return CodeProblem(spec, law, self.integrates)

    def rewritten(self, values: Sequence[float]) -> list[UserFile]:
        holders = {each.file.name for each in self.tunables}
        return [f for f in with_values(self.own.files, self.tunables, values) if f.name in holders]


class CodeSearch(OwnSearch, of=CodeStructure):
    structure: CodeStructure

    def improved(self, design: Design, problem: Any, task: Task) -> Design:
        """Return the design with its measured response."""
        response = problem.measured_response(CodeForm(self.structure).baseline(design).values)
        own = msgspec.structs.replace(self.structure.own, response=response)
        return msgspec.structs.replace(design, own=own)

    def advice(self, problem: Any, values: np.ndarray) -> list[Notice]:
        return findings(problem, self.structure.own.files, values)


class CodeForm(OwnForm, of=CodeStructure):
    def baseline(self, design: Design, spec: Spec | None = None) -> Tuned:
        """As for any law. On the design's own spec, the response is the stored one."""
        problem: Any
        problem, tuned = super().baseline(design, spec)
        if spec is None and design.own and design.own.response:
            problem = replace(problem, recalled=Recalled(design.own.response))
        return Tuned(problem, tuned)


STRUCTURE = CodeStructure
