"""A PID whose gains follow the measurement, blended between those of each setpoint."""

from itertools import pairwise
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid
from firmware_bridge.messages import option
from tuner.controllers.pid.block import PidBlock
from tuner.designs.base.blocks import Block, Knob, Knobs, Named
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.results.requirements import Shape

_GAINS = "kp", "ki", "kd"


class ScheduledPid(ControlLaw):
    """A gain-scheduled PID in velocity form, so that a change of gain alone never moves the output.

    The gains are interpolated linearly between the levels, and stay constant beyond the first and
    the last. Its linear twin is `held` at one level.
    """

    shared = *ControlLaw.shared, "levels"

    def __init__(self, levels: Floats, held: int | None) -> None:
        self.levels, self._held = tuple(levels), held
        self.parameters = tuple(
            replace(gain, name=f"{gain.name}_{at + 1}")
            for at in range(len(levels))
            for gain in Pid.parameters[:3]
        )
        self.parameters += Pid.parameters[3:]

    def _gains(self, p: Floats, measured: Any) -> Floats:
        table = [p[3 * at : 3 * at + 3] for at in range(len(self.levels))]
        if self._held is not None:
            return table[self._held]
        gains = table[0]
        for (low, high), (before, after) in zip(
            pairwise(self.levels), pairwise(table), strict=True
        ):
            share = np.clip((measured - low) * (1 / (high - low)), 0.0, 1.0)
            gains = tuple(g + share * (b - a) for g, a, b in zip(gains, before, after, strict=True))
        return gains

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, measured, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (kp, ki, kd), (total, derivative, previous, asked) = self._gains(p, measured), state
        h, rise = self.period, measured - previous
        derivative = derivative - h / (p.tf + h) * derivative - kd * (1 / (p.tf + h)) * rise
        total = total + kp * (p.b * (setpoint - asked) - rise)
        output = self.clamp(total + derivative)
        unwinding = np.minimum(h / p.tt, 1.0) * (output - (total + derivative))
        total = total + ki * h * (setpoint - measured) + unwinding
        return output, (total, derivative, measured, setpoint)


class Scheduled(Composite):
    title, varies, levels = "Scheduled PID", True, 3

    def shape_for(self, spec: Spec) -> Shape:
        levels = [point.output for point in spec.nominal_points]
        if not spec.nominal.is_nonlinear:
            raise InputError(
                "The model is the same at every level, so there is nothing to schedule. Fit "
                f"equations with {option('model')}, or use {option('controller', 'pid')}."
            )
        if len(levels) < 2:
            raise InputError(
                f"A schedule needs two levels or more. Give a {option('setpoints')} for each."
            )
        return {"levels": levels, "nominal": levels.index(spec.nominal.output)}

    def build(self, whole: bool) -> ControlLaw:
        return ScheduledPid(self.shape["levels"], None if whole else int(self.shape["nominal"]))


class ScheduledSearch(BlockSearch, of=Scheduled):
    """Searches one PID, and how its gains differ at each level."""

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        """Return the coordinates: a nominal PID, and factors on its gains for each level.

        The factors start at those that even out the plant's gain.
        """
        spec, knobs, frequency = problem.spec, [], problem.plant.critical_frequency / 3
        for at, level in enumerate(self.structure.shape["levels"]):
            point = min((spec.nominal, *spec.peers), key=lambda each: abs(each.output - level))
            even = abs(spec.nominal.linear.response(frequency) / point.linear.response(frequency))
            unit = 0.5 * (spec.sized and at != self.structure.shape["nominal"])
            knobs += [Knob(f"{name}_{at + 1}", even, unit, geometric=True) for name in _GAINS]
        return [PidBlock("pid", problem, for_steps), Knobs(*knobs)]

    def derived(self, named: Named, problem: Problem) -> Named:
        levels = range(1, len(self.structure.shape["levels"]) + 1)
        return {f"{g}_{at}": named[f"{g}_{at}"] * named[g] for at in levels for g in _GAINS}


class ScheduledWording(ControllerWording, of=Scheduled):
    """Shows the shared parameters, then a row of gains for each level."""

    def rows(self, design: Design) -> Rows:
        shared = self.described(design, ["tf", "b", "tt"])
        return [(self.structure.title, shared)] + [
            (f"At {number(level, digits=4)}", self.described(design, [f"{g}_{at}" for g in _GAINS]))
            for at, level in enumerate(self.structure.shape["levels"], 1)
        ]


STRUCTURE = Scheduled
