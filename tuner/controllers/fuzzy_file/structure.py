"""The user's own fuzzy system as a structure: its options and its search."""

import copy
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from firmware_bridge.fuzzy_files.inference import WarpedSystem
from firmware_bridge.fuzzy_files.law import INPUT_ROLES, OUTPUT_ROLES, FileLaw, roles_of
from firmware_bridge.fuzzy_files.read import read_system
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile
from tuner.controllers.fuzzy_file.coverage import about_coverage, about_inputs
from tuner.controllers.fuzzy_file.problem import FileProblem
from tuner.designs.base.own_file import FURTHEST, Adjustable, OwnSearch, OwnStructure
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.notices import Notice
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.results.own_file import OwnFiles
from tuner.results.requirements import check_limits

MOST_OPERATIONS = 8000
"""The most operations in one step of the rules. More would take minutes to compile and to tune."""

WIDEST_ERROR = 8
"""The error's range may grow this many times, or to this many setpoint steps. In a wider one, no
scenario would reach any rule but the innermost."""


class Options(OptionGroup):
    fuzzy_inputs = declare(
        values.text("ROLES"),
        "What each input of your fuzzy system is, in its file's order and with commas between: "
        "error, rate (per second), change (per step), integral, measured or setpoint.",
        label="Inputs of your rules, such as error,rate",
        example='"error,rate"',
    )
    fuzzy_output = declare(
        values.text("ROLE"),
        "What the output of your fuzzy system is: the drive, or a change that is added to it at "
        "each step. Of several outputs, each is one of those or unused.",
        label="Output of your rules, drive or change",
        example='"change"',
    )


class FileStructure(OwnStructure):
    """The user's fuzzy system, whose scaling, sets and consequents are tuned."""

    law: FileLaw

    def parsed(self) -> tuple[FileLaw, list[Adjustable]]:
        options, system = Options(**self.own.options), read_system(self.own.files[0])
        inputs = roles_of("fuzzy_inputs", options.fuzzy_inputs, system.inputs, INPUT_ROLES)
        outputs = roles_of("fuzzy_output", options.fuzzy_output, system.outputs, OUTPUT_ROLES)
        if [role.name for role in inputs] == ["setpoint"]:
            raise InputError(f"These rules never see the reading. Check {option('fuzzy_inputs')}.")
        law = FileLaw(system, inputs, outputs)
        # On plain numbers, a centroid that is too large is refused before it is recorded.
        law.answers(WarpedSystem.as_written(system), {}, (0.0,) * len(law.used))
        if (operations := len(law.recording.step.nodes)) > MOST_OPERATIONS:
            raise InputError(
                f"One step of {system.file.name} takes {operations:,} operations, and the limit is "
                f"{MOST_OPERATIONS:,}. Use fewer rules, straight output sets, or the maximum to "
                "aggregate them."
            )
        adjustables = [
            Adjustable(1.0, each.low, each.high, is_detail=True)
            if each.low and each.high
            else Adjustable(1.0, low=1 / FURTHEST)
            for each in law.parameters
        ]
        return law, adjustables

    @classmethod
    def read(cls, path: Path, options: dict[str, Any]) -> Self:
        return cls(OwnFiles([UserFile.read(path)], options))

    @property
    def integrates(self) -> bool:
        return self.law.integrates

    def suited(self, spec: Spec) -> Self:
        """Return the structure with bounds on the scales of the error and of a drive.

        A drive's range does not shrink within the limits, which would cost the rules their reach.
        """
        law, asked, suited = self.law, spec.requirements, copy.copy(self)
        suited.adjustables = [*self.adjustables]
        for at, role in enumerate(law.input_roles + law.output_roles):
            reach = (*law.system.inputs, *law.system.outputs)[at].reach or math.inf
            if role.name == "error":
                bounded = Adjustable(1.0, high=WIDEST_ERROR * max(abs(asked.step) / reach, 1.0))
            elif role.name == "drive" and asked.limits and not law.adds_changes:
                bounded = Adjustable(1.0, low=min(max(map(abs, asked.limits)) / reach, 1.0))
            else:
                continue
            suited.adjustables[law.names.index(law.scale_of(at))] = bounded
        return suited

    def problem(self, spec: Spec) -> FileProblem:
        law = self.law.at(spec.period, *check_limits(spec.requirements.limits))
        return FileProblem(spec, law, self.integrates)

    def rewritten(self, values: Sequence[float]) -> list[UserFile]:
        return [self.law.warped(tuple(values)).file()]


class FileSearch(OwnSearch, of=FileStructure):
    structure: FileStructure

    def advice(self, problem: Problem, values: np.ndarray) -> list[Notice]:
        tuned = read_system(*self.structure.rewritten(values.tolist()))
        return [*about_coverage(self.structure.law, tuned), about_inputs(tuned, problem.law.period)]


STRUCTURE = FileStructure
