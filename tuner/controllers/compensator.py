"""Lead-lag, 2P2Z and 3P3Z: an integrator with zeros and poles, acting on the error."""

import math
from typing import Any

import numpy as np

from firmware_bridge.export.fixed_compensator import scale_compensator
from firmware_bridge.export.fixed_point import Converters
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.compensator import Compensator
from firmware_bridge.laws.law import ControlLaw
from tuner.controllers.pid.block import PidBlock
from tuner.designs.base.blocks import Block, Knob, Knobs, Named
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.base.lookup import baseline
from tuner.designs.evaluation.problem import Problem
from tuner.exports.exporter import CompositeExporter
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design

FASTEST_POLE = 3.0
"""The highest pole frequency in Hz, times the period.

Tustin's rule puts it at z = −0.8; any faster, it would ring.
"""

MAX_LEAD = 20.0
"""The largest ratio of a lead's pole frequency to its zero's."""


class Compensating(Composite):
    """The structure of a lead-lag, 2P2Z or 3P3Z compensator."""

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.name.capitalize() if self.name == "lead-lag" else self.name.upper()

    def build(self, whole: bool) -> ControlLaw:
        return Compensator(self.name)

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        super().check_target(target)


class CompensatorSearch(BlockSearch, of=Compensating):
    """Searches the compensator's zeros and poles.

    Two zeros over an integrator are an ideal PID, so the search moves that PID's gains.
    """

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        top, zeros = FASTEST_POLE / problem.spec.period, PidBlock("pid", problem, False)
        zeros.free = zeros.basins
        centre = min(math.sqrt(top * problem.plant.critical_frequency / (2 * math.pi)), top)
        names = ["pole", "zero_2", "pole_2"] if self.structure.name == "3p3z" else ["pole"]
        return [zeros, Knobs(*(Knob(name, centre, 1.0, 0.0, top, True, 1.5) for name in names))]

    def derived(self, named: Named, problem: Problem) -> Named:
        kp, ki, kd = (abs(named[name]) for name in ("kp", "ki", "kd"))
        hertz, damping = np.sqrt(ki / kd) / (2 * math.pi), kp / (2 * np.sqrt(ki * kd))
        apart = np.maximum(damping, 1) + np.sqrt(np.maximum(damping**2 - 1, 0))
        if self.structure.name != "lead-lag":
            return {"zero": hertz, "damping": damping}
        pole = np.minimum(named["pole"], MAX_LEAD * hertz * apart)
        return {"lag_zero": hertz / apart, "lead_zero": hertz * apart, "pole": pole}


class CompensatorExporter(CompositeExporter, of=Compensating):
    """Adds the export in fixed point."""

    def fixed(self, handover: Handover, converters: Converters) -> Any:
        return scale_compensator(handover, converters)


class CompensatorWording(ControllerWording, of=Compensating):
    """Adds a row with the coefficients of the difference equation."""

    def rows(self, design: Design) -> Rows:
        problem, values = baseline(design)
        law: Any = problem.law
        top, bottom = law.direct_form(values)
        terms = [f"b{at} {value:.9g}" for at, value in enumerate(top)]
        terms += [f"a{at} {value:.9g}" for at, value in enumerate(bottom)][1:]
        return [*super().rows(design), ("Direct form", ", ".join(terms))]


STRUCTURE = Compensating
