"""One PID across a split range: it heats above 0, and below 0 cools with a gain of its own."""

from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Parameter
from firmware_bridge.laws.terms import Terms
from firmware_bridge.messages import option
from tuner.controllers.pid.block import PidBlock
from tuner.designs.base.blocks import Block, Knob, Knobs
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.results.requirements import Shape, check_limits


class SplitRange(ControlLaw):
    """A split-range PID, whose negative demand is multiplied by the factor `cooling`.

    Given a `side`, it is the linear twin that uses that side's factor whatever the demand's sign.
    """

    _pid = Terms("pid")
    parameters = *_pid.parameters, Parameter("cooling", False, 0, None, None)

    def __init__(self, side: float | None) -> None:
        self._side = side

    def _factor(self, p: Any, signal: Any) -> Any:
        if self._side is None:
            return np.where(signal < 0, p.cooling, 1.0)
        return p.cooling if self._side < 0 else 1.0

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return self._pid.start(p, self.period, measured, output / self._factor(p, output))

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        limits = tuple(end / self._factor(p, way) for way, end in ((-1, self.low), (1, self.high)))
        demand, state = self._pid.step(p, self.period, limits, state, setpoint, measured)
        return demand * self._factor(p, demand), state


class HeatCool(Composite):
    title, varies, levels = "Heat-cool", True, 2

    def shape_for(self, spec: Spec) -> Shape:
        low, high = check_limits(spec.requirements.limits)
        if not spec.nominal.is_nonlinear:
            raise InputError(
                "The model has one gain, and heat-cool needs one for each way. Log steps to both "
                f"sides of 0 and add {option('model', 'peltier')}, or use "
                f"{option('controller', 'pid')}."
            )
        if not low < 0 < high:
            raise InputError(
                f"Heat-cool cools below 0. Give {option('limits')} on both sides of it."
            )
        inputs = [point.input for point in spec.nominal_points]
        if not min(inputs) < 0 < max(inputs):
            raise InputError(
                f"Give a {option('setpoints')} that needs heating, and one that needs cooling."
            )
        return {"side": float(np.sign(spec.nominal.input))}

    def build(self, whole: bool) -> ControlLaw:
        return SplitRange(None if whole else self.shape["side"])


class HeatCoolSearch(BlockSearch, of=HeatCool):
    """Searches the PID's gains, and the cooling factor from one that evens out the plant's gain."""

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        spec, at = problem.spec, problem.plant.critical_frequency / 3
        points = sorted((spec.nominal, *spec.peers), key=lambda point: point.input)
        even = abs(points[-1].linear.response(at) / points[0].linear.response(at))
        # Only a response of a real size shows both sides.
        cooling = Knob("cooling", even, float(spec.sized), geometric=True)
        return [PidBlock("pid", problem, for_steps), Knobs(cooling)]


class HeatCoolWording(ControllerWording, of=HeatCool):
    """Adds a row with the gains that apply while cooling."""

    def rows(self, design: Design) -> Rows:
        c = design.controller
        gains = (
            f"{name} {number(c.cooling * getattr(c, name), digits=4)}"
            for name in ("kp", "ki", "kd")
        )
        return [*super().rows(design), ("Cooling", ", ".join(gains))]


STRUCTURE = HeatCool
