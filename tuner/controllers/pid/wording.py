"""A PID in the summary and the report."""

import numpy as np

from firmware_bridge.laws.pid import Gains, parallel_gains
from tuner.controllers.pid.rules import RULES
from tuner.controllers.pid.structure import PidForm, PidStructure
from tuner.designs.evaluation.problem import Problem
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design, StandardForm
from tuner.results.metrics import number


class PidWording(ControllerWording, of=PidStructure):
    """Shows a PID in parallel form, in standard form and in its firmware's units."""

    structure: PidStructure

    def rows(self, design: Design) -> Rows:
        c, form, ours = (
            design.controller,
            StandardForm.of(design.controller),
            self.structure.target == "native",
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
        own = zip(("Kp", "Ki", "Kd"), PidForm(self.structure).own_gains(design), strict=True)
        in_firmware = ", ".join(f"{name} {number(gain, digits=4)}" for name, gain in own)
        rows = [
            (self.structure.terms.upper(), ", ".join(parallel)),
            ("Standard", ", ".join(standard)),
        ]
        if added := design.requirements.compensation:
            rows.append(("Header", ", ".join(f"{k} {number(v)}" for k, v in added.items())))
        if not ours:
            rows.append((self.structure.target, f"{in_firmware}, in its own units"))
        return rows

    def rules_of_thumb(self, problem: Problem) -> dict[str, np.ndarray | None]:
        period, forms = (
            problem.spec.period,
            {k: rule(problem, self.structure.terms) for k, rule in RULES.items()},
        )
        return {
            name: None
            if form is None
            else np.array(self.structure.firmware.as_run(parallel_gains(form, period), period))
            for name, form in forms.items()
        }
