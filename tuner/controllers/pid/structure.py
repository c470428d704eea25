"""P, PI, PD and PID, under any firmware's own law."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from firmware_bridge import targets
from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from tuner.controllers.pid.advice import better_structure
from tuner.controllers.pid.coordinates import PidCoordinates
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Structure
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError, finite
from tuner.notices import Notice, note
from tuner.results.design import Controller, Design, StandardForm


class PidStructure(Structure):
    """The structure of a PID with the given `terms`, under the law of the `target` firmware."""

    is_linear, is_plain_pid, targets = True, True, targets.PID_NAMES

    def __init__(self, terms: str, target: str, **settings: float) -> None:
        self.name, self.terms, self.title = terms, terms, terms.upper()
        self.target, self.firmware = target, targets.load(target, **settings)
        law = self.firmware.law
        self.law = law.having(recording=law.recording)  # Once, and not again for each copy.

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if target not in self.targets:
            raise InputError(
                f"{target} takes the constants of a heater's model, and no PID's gains. Tune with "
                f"{option('target', target)} and no {option('controller')}."
            )
        if target != "native" and fixed_point:
            raise InputError(
                f"{option('fixed_point', True)} is for the native PID. Leave out "
                f"{option('target', target)}."
            )

    @property
    def integrates(self) -> bool:
        return "i" in self.terms

    def problem(self, spec: Spec) -> Problem:
        problem, whole = super().problem(spec), self.firmware.whole
        others = [targets.load(self.target, **each) for each in spec.requirements.other_laws]
        whole = whole and whole.at(*problem.law.settings[:3])
        return replace(problem, whole=whole, other_laws=others)

    def from_own_gains(
        self, problem: Problem, own: tuple[float, ...], tf: float | None, b: float | None
    ) -> tuple[Gains, list[Notice]]:
        """Convert gains from the firmware's units to ours, with notices of what was assumed."""
        firmware, target = self.firmware, self.target
        if min(own) < 0 and (max(own) > 0 or not firmware.signed):
            kind = "of one sign" if firmware.signed else f"of 0 or more, as {target} takes them"
            raise InputError(
                f"The gains are {', '.join(f'{g:g}' for g in own)}. Give gains {kind}."
            )
        sign = 1.0 if firmware.signed else problem.plant.direction
        gains = firmware.from_own_gains(tuple(sign * np.array(own)), problem.law)
        if firmware.filter_time:
            if (tf, b) != (None, None):
                raise InputError(
                    f"{option('tf')} and {option('b')} belong to the native PID, and {target} has "
                    "its own."
                )
            assumed = [note("firmware-setting", firmware.assumes)] if firmware.assumes else []
            return firmware.as_run(gains, problem.spec.period), assumed
        if tf is not None and finite(option("tf"), tf) < 0:
            raise InputError(f"{option('tf')} is {tf:g}. Give 0 seconds or more.")
        text = f"The derivative's filter in your gains is taken as kd / (10 kp), {gains.tf:.3g} s."
        gains = gains._replace(
            tf=gains.tf if tf is None else tf, b=1.0 if b is None else finite(option("b"), b)
        )
        if tf is None and gains.kd:
            return gains, [note("filter-assumed", text, tf=gains.tf)]
        return gains, []


class PidSearch(SearchPlan, of=PidStructure):
    """Searches a PID's gains, and suggests a richer structure where one would pay."""

    def coordinates(self, problem: Problem, for_steps: bool) -> PidCoordinates:
        return PidCoordinates(self.structure.terms, problem, for_steps)

    def advice(self, problem: Problem, values: np.ndarray) -> Iterable[Notice]:
        return better_structure(self.structure, problem, values)


class PidForm(StoredForm, of=PidStructure):
    """Stores a PID's gains in parallel form, and restates them in standard form."""

    structure: PidStructure

    def fields(self, values: Any, period: float) -> dict[str, Any]:
        controller = Controller(*map(float, values), period)  # type: ignore[call-arg]
        return {"controller": controller, "standard_form": StandardForm.of(controller)}

    def reviewed(self, design: Design) -> Design:
        found, form = super().reviewed(design), StandardForm.of(design.controller)
        if found is design and not _same_form(design.standard_form, form):
            raise InputError(
                "The design's standard_form was edited, but it only restates the gains. Edit kp, "
                "ki and kd under controller instead, in the units of the plant's input."
            )
        return found if found is design else msgspec.structs.replace(found, standard_form=form)

    def own_gains(self, design: Design) -> tuple[float, ...]:
        units = self.structure.firmware.units(self.baseline(design).problem.law)
        own = np.multiply(design.controller.gains.terms, units)
        return tuple((own if self.structure.firmware.signed else np.abs(own)).tolist())


def _same_form(stored: StandardForm | None, form: StandardForm) -> bool:
    """Return whether a stored standard form, if there is one, matches this one to within 1%.

    That is more than any edit of the gains that their figures do not show.
    """
    pairs = zip(*map(msgspec.structs.astuple, (stored or form, form)), strict=True)
    return all(np.isclose(old or 0.0, new or 0.0, rtol=0.01, atol=0) for old, new in pairs)


STRUCTURE = PidStructure
