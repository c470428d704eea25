"""P, PI, PD and PID, under any firmware's own law."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from firmware_bridge import targets
from firmware_bridge.export.fixed_point import Converters, Scaled, scale
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.pid import Gains, parallel_gains
from tuner.controllers.pid.advice import better_structure
from tuner.controllers.pid.coordinates import PidCoordinates
from tuner.controllers.pid.rules import RULES
from tuner.designs.base.structure import Rows, Structure
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError, finite
from tuner.notices import Notice, note
from tuner.results.design import Controller, Design, StandardForm
from tuner.results.metrics import number


class PidStructure(Structure):
    is_linear, targets = True, targets.PID_NAMES

    def __init__(self, terms: str, target: str, **settings: float) -> None:
        self.name, self.terms, self.title = terms, terms, terms.upper()
        self.target, self.firmware = target, targets.load(target, **settings)
        law = self.firmware.law
        self.law = law.having(recording=law.recording)  # Once, and not again for each copy.
        self.coordinates = partial(PidCoordinates, terms)

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if target not in self.targets:
            raise InputError(
                f"{target} takes the constants of a heater's model, and no PID's gains. Tune with "
                f"--target {target} and no --controller."
            )
        if target != "native" and fixed_point:
            raise InputError(f"--fixed-point is for the native PID. Leave out --target {target}.")

    @property
    def integrates(self) -> bool:
        return "i" in self.terms

    def problem(self, spec: Spec) -> Problem:
        problem, whole = super().problem(spec), self.firmware.whole
        others = [targets.load(self.target, **each) for each in spec.requirements.other_laws]
        whole = whole and whole.at(*problem.law.settings[:3])
        return replace(problem, whole=whole, other_laws=others)

    def stored(self, values: Any, period: float) -> dict[str, Any]:
        controller = Controller(*map(float, values), period)  # type: ignore[call-arg]
        return {"controller": controller, "standard_form": StandardForm.of(controller)}

    def advice(self, problem: Problem, values: np.ndarray) -> Iterable[Notice]:
        return better_structure(self, problem, values) if self.name == self.terms else ()

    def reviewed(self, design: Design) -> Design:
        found, form = super().reviewed(design), StandardForm.of(design.controller)
        if found is design and not _same_form(design.standard_form, form):
            raise InputError(
                "The design's standard_form was edited, but it only restates the gains. Edit kp, "
                "ki and kd under controller instead, in the units of the plant's input."
            )
        return found if found is design else msgspec.structs.replace(found, standard_form=form)

    def moved(self, design: Design, target: str, period: float) -> dict[str, Any]:
        """Return the stored fields for another target: the same gains, with its own filter."""
        return self.stored(targets.load(target).as_run(design.controller.gains, period), period)

    def fixed(self, handover: Handover, converters: Converters) -> Scaled:
        return scale(handover, converters)

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        return {self.firmware.file_name: self.firmware.export(handover)}

    def rows(self, design: Design) -> Rows:
        c, form, ours = (
            design.controller,
            StandardForm.of(design.controller),
            self.target == "native",
        )
        terms = zip(Gains._fields, c.gains.terms, strict=False)
        parallel = [f"{name} {number(gain, digits=4)}" for name, gain in terms if gain]
        if c.kd and ours:
            parallel.append(f"tf {number(c.tf, ' s')}")
        if c.ki and ours:
            parallel += [f"b {c.b:.2f}", f"tt {number(c.tt, ' s')}"]
        standard = [f"K {number(form.K, digits=4)}"]
        if c.ki:
            standard.append(f"Ti {number(form.Ti, ' s', digits=4)}")
        if c.kd:
            standard.append(f"Td {number(form.Td, ' s', digits=4)}")
        if limits := design.requirements.known_limits:
            standard.append(f"band {number((limits[1] - limits[0]) / abs(c.kp), digits=4)}")
        own = zip(("Kp", "Ki", "Kd"), self.own_gains(design), strict=True)
        in_firmware = ", ".join(f"{name} {number(gain, digits=4)}" for name, gain in own)
        rows = [(self.title, ", ".join(parallel)), ("Standard", ", ".join(standard))]
        if not ours:
            rows.append((self.target, f"{in_firmware}, in its own units"))
        return rows

    def own_gains(self, design: Design) -> tuple[float, ...]:
        units = self.firmware.units(self.baseline(design).problem.law)
        own = np.multiply(design.controller.gains.terms, units)
        return tuple((own if self.firmware.signed else np.abs(own)).tolist())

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
                    f"--tf and --b belong to the native PID, and {target} has its own."
                )
            assumed = [note("firmware-setting", firmware.assumes)] if firmware.assumes else []
            return firmware.as_run(gains, problem.spec.period), assumed
        if tf is not None and finite("--tf", tf) < 0:
            raise InputError(f"--tf is {tf:g}. Give 0 seconds or more.")
        text = f"The derivative's filter in your gains is taken as kd / (10 kp), {gains.tf:.3g} s."
        gains = gains._replace(
            tf=gains.tf if tf is None else tf, b=1.0 if b is None else finite("--b", b)
        )
        if tf is None and gains.kd:
            return gains, [note("filter-assumed", text, tf=gains.tf)]
        return gains, []

    def rules_of_thumb(self, problem: Problem) -> dict[str, np.ndarray | None]:
        period, forms = (
            problem.spec.period,
            {k: rule(problem, self.terms) for k, rule in RULES.items()},
        )
        return {
            name: None
            if form is None
            else np.array(self.firmware.as_run(parallel_gains(form, period), period))
            for name, form in forms.items()
        }

    def on_rig(self) -> Any:
        from tuner.rigs.procedures.procedure import Procedure

        return Procedure()


def _same_form(stored: StandardForm | None, form: StandardForm) -> bool:
    """Return whether a stored standard form, if there is one, matches this one to within 1%.

    That is more than any edit of the gains that their figures do not show.
    """
    pairs = zip(*map(msgspec.structs.astuple, (stored or form, form)), strict=True)
    return all(np.isclose(old or 0.0, new or 0.0, rtol=0.01, atol=0) for old, new in pairs)


STRUCTURE = PidStructure
