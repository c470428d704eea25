"""A cascade's tuning problem, in which the inner setpoints keep to their bounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plants.dynamics import OperatingPoint
from plants.linear import LinearPlant
from tuner.controllers.nested.layout import CascadeLayout
from tuner.designs.base.blocks import Named
from tuner.designs.evaluation.coupled import CoupledProblem
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.runs import Scenario
from tuner.designs.evaluation.spec import Spec
from tuner.loop.simulation import Loop, Stimulus


@dataclass(eq=False, kw_only=True)
class CascadeProblem(CoupledProblem):
    """The problem of tuning a cascade of this `layout`.

    For a drive, `inside_out` gives the values from tuning one loop at a time.
    """

    layout: CascadeLayout
    inside_out: Callable[[], Named] = dict

    def loop(self, scenario: Scenario) -> Loop:
        """Return a scenario's closed loop, whose signals and bounds count from their rest.

        A drive runs without noise. Its speed mostly comes from its position's counts, and noise of
        its own would make the position drift. The limit on noise gain still holds.
        """
        assert self.whole
        whole = self.whole.having(bounds=self.layout.ends(scenario.origin.input))
        loop = CoupledProblem.loop(replace(self, whole=whole), scenario)
        if self.layout.is_drive:
            loop.stepper = loop.stepper._replace(noises=(0.0,) * whole.measurements)
        return loop

    def move(self, size: float, point: OperatingPoint | None = None) -> tuple[Loop, Stimulus]:
        """Return the closed loop under the whole law, and a setpoint step from rest for it."""
        point = point or self.spec.nominal
        stimulus = Stimulus(size, 0.0, point.input, point.input)
        sized = replace(self, spec=replace(self.spec, sized=True))
        return sized.loop(Scenario(Kind.SETPOINT, point, stimulus, size)), stimulus

    def signals(
        self, values: np.ndarray, size: float, steps: int, point: OperatingPoint | None = None
    ) -> np.ndarray:
        """Simulate a `move`, and return a row for each loop's signal, from the outermost."""
        (loop, stimulus), count = self.move(size, point), len(self.layout.terms)
        series = np.empty((1, count + 2, steps))
        loop.totals(values[None], stimulus, steps, None, series)
        rests = [0.0, *(each.rest(stimulus.operating_input) for each in self.layout.bounds)]
        return series[0, 1:-1] + np.array(rests)[:, None]


def links_of(spec: Spec, model: int = 0) -> list[LinearPlant]:
    """Return one model's plant from the actuator to each loop's signal, from the outermost."""
    network: Any = spec.models[model].dynamics
    return [row[0] for row in network.links]


def names_of(spec: Spec) -> list[str]:
    """Return the label of each loop's signal, from the outermost."""
    network: Any = spec.nominal.dynamics
    return [each.name for each in network.outputs]
