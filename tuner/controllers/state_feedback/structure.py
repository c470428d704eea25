"""State feedback as a structure: the plants that it suits, and the shape of its law."""

from dataclasses import replace

import numpy as np

from firmware_bridge.laws.state_feedback import Matrices, StateFeedback
from firmware_bridge.messages import option
from plants.dynamics import Dynamics
from plants.linear import LinearPlant
from plants.network import Network
from tuner.controllers.state_feedback.observed import (
    MAX_ORDER,
    ObservedState,
    may_be_lost,
    observed_model,
    pace_of,
    sizes_of,
)
from tuner.controllers.state_feedback.problem import StateProblem, sensor_links
from tuner.designs.base.composite import Composite
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.results.requirements import Shape, check_limits

_SLOW = 0.01
"""A change counts as slow at this share of the plant's pace."""

_FADES = 0.1
"""A response is gone at rest if a slow change leaves under this share of it."""


class Options(OptionGroup):
    setpoint_rate = declare(
        values.number("RATE", above=0),
        "State feedback follows a new setpoint at most this fast. By default it is limited only "
        "for a machine that a long move could topple.",
        unit="output units per second",
        label="Fastest change of the setpoint, per s",
        example="25",
    )


class StateControl(Composite):
    """The structure of state feedback.

    Its shape holds each state's `sensor` and `derivative`, the observer's `order`, which sensors
    are `absolute`, and the `balance` that each of those reads at rest.
    """

    title, takes_several, holds_every_state = "State feedback", True, True
    law: StateFeedback

    def adapted(self, plant: Dynamics) -> Dynamics:
        if not isinstance(plant, Network):
            return plant
        if plant.actuators > 1:
            raise InputError(
                f"State feedback has one drive, and the plant has {plant.actuators}. Give one "
                f"{option('input')}, or use {option('controller', 'mimo')}."
            )
        links, *rivals = (tuple(row[:1] for row in each) for each in (plant.links, *plant.rivals))
        return replace(plant, links=links, inputs=plant.inputs[:1], rivals=tuple(rivals))

    def shape_for(self, spec: Spec) -> Shape:
        first, *others = links = sensor_links(spec.nominal, spec.latency)
        if first.period:
            raise InputError("State feedback needs the plant in continuous time. Give that one.")
        if "setpoint_rate" in self.shape and not spec.requirements.limits:
            raise InputError(
                f"{option('setpoint_rate')} keeps the drive from saturating. Give "
                f"{option('limits')} too."
            )
        codes = [notice.code for notice in spec.model.notices] if spec.model else []
        if "separate-poles" in codes and any(link.growth for link in links):
            raise InputError(
                "The machine is unstable, and no one model explains all its sensors, so gains from "
                "this log may let it fall. Log it again, without any start from rest or knock."
            )
        pace = pace_of(links, spec.period)
        if np.any(np.abs(first.zeros) < _SLOW * pace) and not first.integrators:
            raise InputError(
                "The first output takes the setpoint, and this one answers only to changes of the "
                "drive, so it cannot be held. Name the position first."
            )
        model = observed_model(links, spec.period)
        absolute = [False, *(may_be_lost(links) and _fades(each, first, pace) for each in others)]
        return {
            "order": model.order,
            "sensor": [state.sensor for state in model.states],
            "derivative": [state.derivative for state in model.states],
            "absolute": [int(each) for each in absolute],
            "balance": [_balance(spec, at) if each else 0.0 for at, each in enumerate(absolute)],
        }

    @property
    def states(self) -> list[ObservedState]:
        """What each state is, but for the drive in transit."""
        pairs = zip(self.shape["sensor"], self.shape["derivative"], strict=True)
        return [ObservedState(int(sensor), int(derivative)) for sensor, derivative in pairs]

    def build(self, whole: bool) -> StateFeedback:
        order, absolute = int(self.shape["order"]), [*map(bool, self.shape["absolute"])]
        if not 1 <= len(absolute) <= order <= MAX_ORDER:
            raise InputError(f"The shape's 'order' must be from {len(absolute)} to {MAX_ORDER}.")
        sensors, derivatives = self.shape["sensor"], self.shape["derivative"]
        if set(sensors) != set(range(len(absolute))) or not (
            len(sensors) == len(derivatives) <= order and set(derivatives) <= set(range(order))
        ):
            raise InputError("The shape needs a 'sensor' and a 'derivative' for each named state.")
        return StateFeedback(order, absolute)

    def problem(self, spec: Spec) -> Problem:
        law = self.law.at(spec.period, *check_limits(spec.requirements.limits))
        return StateProblem(spec, law, integrates=True)

    def matrices(self, values: np.ndarray) -> Matrices:
        return Matrices.of(values, self.law.order, self.law.measurements)


def _fades(link: LinearPlant, first: LinearPlant, pace: float) -> bool:
    """Whether a sensor reads the same at every rest, wherever the first output is held."""
    slow, quick = (sizes_of([link, first], at) for at in (_SLOW * pace, pace))
    return slow[0] / slow[1] < _FADES * quick[0] / quick[1]


def _balance(spec: Spec, sensor: int) -> float:
    """Return what a sensor reads at rest: the middle of its log, or else 0."""
    if not spec.model:
        return 0.0
    name = spec.model.links[sensor][0].output
    logs = [record.output for record in spec.model.records if record.output_label == name]
    return float(f"{np.median(np.concatenate(logs)):.4g}")


STRUCTURE = StateControl
