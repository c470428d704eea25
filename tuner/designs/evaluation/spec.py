"""What a controller must do: on which plants, in which scenarios, and within which limits."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import msgspec

from plants.dynamics import Dynamics, OperatingPoint
from plants.linear import LinearPlant
from plants.network import Network
from tuner.designs.evaluation.costs import IAE, Cost
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.limits import is_limited
from tuner.designs.evaluation.runs import Scenario
from tuner.loop.simulation import Stimulus
from tuner.notices import Notice
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.results.plant import StoredPlant
from tuner.results.requirements import STRAIN_ALLOWANCE, Requirements

UNIT_LOAD = Stimulus(0.0, 1.0, -1.0)


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The plants, scenarios and requirements against which a controller is tuned.

    The scenarios run at the operating `points`. The Ms limit also holds at those `between` them,
    and with an allowance on the `alternatives`, which are other models that a log allows, and on
    the `strained` ones, whose resonance or dead time is shifted.

    `sized` says that a response depends on its size: then noise, limits and flaws are all in force.
    `span` is the input's range, or a stand-in where it has no limits. With `ms_is_current`, the
    limit on Ms is that of the gains in use, and not the user's choice.
    """

    requirements: Requirements
    period: float
    nominal: OperatingPoint
    points: list[OperatingPoint]
    between: list[OperatingPoint] = field(default_factory=list)
    alternatives: list[OperatingPoint] = field(default_factory=list)
    strained: list[OperatingPoint] = field(default_factory=list)
    scenarios: list[Scenario] = field(default_factory=list)
    cost: Cost = IAE
    sized: bool = False
    span: float = 1.0
    model: Model | None = None
    notices: tuple[Notice, ...] = ()
    ms_is_current: bool = False

    @classmethod
    def of(cls, design: Design) -> "Spec":
        """Rebuild a design's spec from what the design stores, which is its `linearised` form."""
        level = next((case.setpoint for case in design.cases if case.plant.a == design.plant.a), 0)
        spec = cls.on(design.plant, design.requirements, design.controller.period, level)
        between = [stored_point(c.plant, c.setpoint, c.operating_input) for c in design.cases]
        others = [stored_point(each, level, spec.nominal.input) for each in design.rivals]
        if design.network:
            network = design.network.network(design.plant.name)
            nominal, *others = (
                each.under(spec.nominal.input) for each in (network, *network.plausible)
            )
            spec, between = replace(spec, nominal=nominal, points=[nominal]), []
        steps = round(design.search.horizon / spec.period)
        return replace(spec, between=between, alternatives=others).linearised(steps)

    @classmethod
    def on(cls, plant: StoredPlant, asked: Requirements, period: float, level: float = 0) -> "Spec":
        nominal = stored_point(plant, level, asked.working_input)
        return cls(requirements=asked, period=period, nominal=nominal, points=[nominal])

    def linearised(self, steps: int = 0) -> "Spec":
        """Return the spec reduced to the IAE of one load and one step on the nominal linear plant.

        Ms is still limited on every model.
        """
        point, step, rest = self.nominal, self.requirements.step, self.nominal.input
        change = point.linear.steady_input(step)
        start = point._replace(input=rest - change) if self.requirements.move else point
        stepped = Stimulus(step, 0.0, start.input + change, start.input)
        scenarios = [
            *Scenario(Kind.LOAD, point, UNIT_LOAD, 1.0, steps=steps).on_every_channel(),
            *Scenario(
                Kind.SETPOINT, point, stepped, step, steps=steps, start=start
            ).on_every_channel(),
        ]
        simple: dict[str, Any] = {"points": [point], "cost": IAE, "sized": False}
        return replace(self, between=self.peers, scenarios=scenarios, **simple)

    def requiring(self, **changes: Any) -> "Spec":
        return replace(self, requirements=msgspec.structs.replace(self.requirements, **changes))

    @property
    def is_linear(self) -> bool:
        """Whether the cost is an IAE on one linear plant, which `linearised` leaves unchanged."""
        simple = self.cost.is_iae and all(each.kind is not Kind.PROFILE for each in self.scenarios)
        return simple and len(self.points) == 1 and not self.sized

    @property
    def is_plain(self) -> bool:
        """Whether the spec is linear, and limits nothing but Ms and noise gain."""
        return self.is_linear and not is_limited(self.requirements)

    @property
    def peers(self) -> list[OperatingPoint]:
        return [point for point in self.points + self.between if point is not self.nominal]

    @cached_property
    def models(self) -> list[OperatingPoint]:
        """The models on which Ms is limited: nominal, alternatives, other points, then strained."""
        return [self.nominal, *self.alternatives, *self.peers, *self.strained]

    @cached_property
    def allowances(self) -> list[float]:
        """For each model: by what factor its Ms may exceed the limit."""
        rivals, strained = len(self.alternatives), len(self.strained)
        return [
            1,
            *[self.requirements.rival_allowance] * rivals,
            *[1] * len(self.peers),
            *[STRAIN_ALLOWANCE] * strained,
        ]

    @cached_property
    def own_models(self) -> list[int]:
        """The indices in `models` of those that must meet the Ms limit with no allowance."""
        return [at for at, allowance in enumerate(self.allowances) if allowance == 1]

    @property
    def nominal_points(self) -> list[OperatingPoint]:
        return [point for point in self.points if point.dynamics is self.nominal.dynamics]

    def sensor_grain(self, point: OperatingPoint) -> float:
        """How far the sensor's steps and noise alone can make the output stray."""
        return point.dynamics.effect("quantisation") + 3 * (self.requirements.noise or 0.0)

    @property
    def resolution(self) -> float:
        """The least error that a loop can be asked to hold: two sensor steps, and the noise."""
        step = self.nominal.dynamics.effect("quantisation")
        return 2 * step + noise_beside(step, self.requirements.noise)

    @property
    def latency(self) -> float:
        """The delay that the firmware and a time-proportioned relay add to the loop, in seconds."""
        return self.requirements.firmware.latency * self.period + self.requirements.relay_delay


def noise_beside(step: float, noise: float | None) -> float:
    """Return the noise's standard deviation, less what a simulated sensor's steps account for."""
    return math.sqrt(max((noise or 0.0) ** 2 - step**2, 0.0))


def stored_point(plant: StoredPlant, output: float, input: float) -> OperatingPoint:
    return Dynamics(plant.name, plant.linear(), {}).under(input)._replace(output=output)


def changed(point: OperatingPoint, name: str, plant: LinearPlant) -> OperatingPoint:
    """Return an operating point with the same steady input, on another linear plant.

    In a network, `plant` replaces the first link.
    """
    if isinstance(own := point.dynamics, Network):
        links = ((plant, *own.links[0][1:]), *own.links[1:])
        return replace(own, name=name, plant=plant, links=links).under(point.input)
    return Dynamics(name, plant, {}).under(point.input)._replace(output=point.output)
