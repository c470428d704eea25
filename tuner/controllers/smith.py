"""A Smith predictor: a PID that sees the reading, plus what a model says is still on its way."""

from dataclasses import replace
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Number, Time
from firmware_bridge.laws.terms import Terms
from firmware_bridge.messages import option
from plants.dynamics import OperatingPoint
from plants.linear import LinearPlant
from tuner.controllers.pid.block import PidBlock
from tuner.designs.base.blocks import Block, Knob, Knobs
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec, changed
from tuner.errors import InputError
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.results.requirements import Shape

DELAY_ERROR = 0.2
MAX_PERIODS = 10_000


class SmithPredictor(ControlLaw):
    """A PID with a Smith predictor, whose model has a gain, two lags and a delay of `periods`.

    The model's input is the change in the controller's output since the start.
    """

    _pid = Terms("pid")
    parameters = *_pid.parameters, Number("model_gain", -1e30, 1e30), Time("lag"), Time("lag_2")

    def __init__(self, periods: int) -> None:
        self.delay_lines = ((0, periods),)

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return 0.0, 0.0, 0.0, output, *self._pid.start(p, self.period, measured, output)

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (arrived, first, second, origin), h = state[:4], self.period
        limits, foreseen = (self.low, self.high), measured + (second - arrived)
        output, own = self._pid.step(p, h, limits, state[4:], setpoint, foreseen)
        first = first + (1 - np.exp(-h / p.lag)) * (p.model_gain * (output - origin) - first)
        second = second + (1 - np.exp(-h / p.lag_2)) * (first - second)
        return output, (second, first, second, origin, *own)


class Smith(Composite):
    """The structure of a Smith predictor, whose shape holds the dead time in `periods`."""

    title = "Smith predictor"

    def shape_for(self, spec: Spec) -> Shape:
        plant = spec.nominal.linear.later(spec.latency)
        if plant.integrators or plant.growth:
            raise InputError(
                "A Smith predictor needs a plant that levels off by itself. Use "
                f"{option('controller', 'pid')}."
            )
        periods = round(_reduced(plant, spec.period)[-1] / spec.period)
        if periods < 2:
            raise InputError(
                f"The plant has no dead time to predict. Use {option('controller', 'pid')}."
            )
        if periods > MAX_PERIODS:
            raise InputError(
                f"The predictor would keep {periods:,} values, and the limit is {MAX_PERIODS:,}. "
                f"Use a longer {option('period')}."
            )
        return {"periods": periods}

    def build(self, whole: bool) -> ControlLaw:
        return SmithPredictor(int(self.shape["periods"]))

    def strains(self, spec: Spec) -> list[OperatingPoint]:
        plant = spec.nominal.linear
        return [
            changed(
                spec.nominal, f"dead time at {share:.0%}", replace(plant, delay=share * plant.delay)
            )
            for share in (1 - DELAY_ERROR, 1 + DELAY_ERROR)
        ]


class SmithSearch(BlockSearch, of=Smith):
    """Searches the PID's gains, and keeps the predictor's model at the plant's values."""

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        lag, lag_2, _ = _reduced(problem.plant, problem.spec.period)
        model = Knob("model_gain", problem.plant.gain), Knob("lag", lag), Knob("lag_2", lag_2)
        return [PidBlock("pid", problem, for_steps), Knobs(*model)]


class SmithWording(ControllerWording, of=Smith):
    """Shows the PID and the predictor's model in separate rows."""

    def rows(self, design: Design) -> Rows:
        names, periods = self.structure.law.names, int(self.structure.shape["periods"])
        delay = (
            f"dead time {number(periods * design.controller.period, ' s')}, or {periods} periods"
        )
        return [
            (self.structure.title, self.described(design, names[:-3])),
            ("Its model", f"{self.described(design, names[-3:])}, {delay}"),
        ]


def _reduced(plant: LinearPlant, period: float) -> tuple[float, float, float]:
    """Return the plant's two slowest lags, and a dead time that takes in the rest, in seconds."""
    lags = sorted(-(1 / plant.poles).real, reverse=True)
    lag, lag_2 = (max(each, period / 20) for each in [*lags, 0.0, 0.0][:2])
    return lag, lag_2, plant.delay + max(sum(lags[2:]) + (1 / plant.zeros).real.sum(), 0.0)


STRUCTURE = Smith
