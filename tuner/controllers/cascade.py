"""Nested loops on one actuator: each one's output is the setpoint of the next one in."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from firmware_bridge import targets
from firmware_bridge.export.target import Handover
from firmware_bridge.graph.graph import Floats, flat
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.terms import UNLIMITED, Terms
from firmware_bridge.messages import option
from firmware_bridge.targets.simplefoc import cascade_header
from plants.dynamics import Dynamics
from plants.network import Network
from tuner.controllers.pid.block import PidBlock, response_of
from tuner.designs.base.blocks import Block
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.exports.exporter import CompositeExporter
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.requirements import Shape

MAX_LOOPS = 3
LONGEST_RESET = 20.0
"""The bound on an outer loop's Ti, times the frequency in rad/s at which its link lags by 180°."""


class Options(OptionGroup):
    outer_period = declare(
        values.number("S", above=0),
        "A cascade's outermost loop runs only this often. It is a whole multiple of the period.",
        unit="seconds",
        label="Period of a cascade's outer loop, in s",
        example="2",
    )


class Nested(ControlLaw):
    """A cascade of PID loops, the outermost first, which runs only once in `every` samples.

    For anti-windup, where a loop's output saturates, the next one out takes as its limit the
    setpoint that would just have fitted.
    """

    def __init__(self, loops: list[Terms], every: int) -> None:
        self._loops, self._every = loops, every
        self.measurements, self.parameters = len(loops), flat([each.parameters for each in loops])

    def _periods(self) -> list[Any]:
        return [self._every * self.period, *[self.period] * (len(self._loops) - 1)]

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        each = zip(self._loops, self._periods(), measured, (*measured[1:], output), strict=True)
        return 0.0, 0.0, *(loop.start(p, *rest) for loop, *rest in each)

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (held, count), size = state[:2], self._loops[0].states
        states = [state[at : at + size] for at in range(2, len(state), size)]
        given = list(zip(self._loops, self._periods(), states, measured, strict=True))
        asked, wanted = [setpoint], []
        for loop, period, own, reading in given:
            wanted.append(loop.step(p, period, UNLIMITED, own, asked[-1], reading)[0])
            if len(wanted) == 1 and self._every > 1:
                held = np.where(count == 0, wanted[0], held)
            asked.append(held if len(wanted) == 1 < self._every else wanted[-1])

        output = fitting = self.clamp(wanted[-1])
        for at, (loop, period, own, reading) in reversed(list(enumerate(given))):
            limits = (self.low, self.high) if loop is self._loops[-1] else (fitting, fitting)
            states[at] = loop.step(p, period, limits, own, asked[at], reading)[1]
            fitting = wanted[at - 1] + (fitting - wanted[at]) * (1 / loop.gains(p)[0])
        if self._every > 1:
            due = count == 0
            states[0] = tuple(
                np.where(due, *pair) for pair in zip(states[0], given[0][2], strict=True)
            )
            count = np.where(due, self._every, count) - 1
        return output, (held, count, states)


class Cascaded(Composite):
    title, targets, takes_several = "Cascade", ("native", "simplefoc"), True

    def adapted(self, plant: Dynamics) -> Dynamics:
        count = len(plant.links) if isinstance(plant, Network) else 1
        if not (isinstance(plant, Network) and 2 <= count <= MAX_LOOPS):
            raise InputError(
                f"A cascade has 2 to {MAX_LOOPS} measurements, and the plant has {count}. Give an "
                f"{option('output')} for each, the outermost first, or use "
                f"{option('controller', 'pid')}."
            )
        return plant.only(count, 1)

    def shape_for(self, spec: Spec) -> Shape:
        links = _links(spec)
        every = self.shape.get("outer_period", spec.period) / spec.period
        if not (1 <= round(every) <= 1000 and abs(every - round(every)) < 1e-6 * every):
            raise InputError(
                f"{option('outer_period')} must be a whole multiple of the period, "
                f"{spec.period:g} s, and at most 1000 times that."
            )
        for outer, inner in pairwise(links):
            at = outer.critical_frequency / 2
            if _lag(inner, at) > _lag(outer, at) + 0.1:
                raise InputError(
                    "An inner measurement answers later than the one outside it. Name the outputs "
                    "from the outermost, which is the slowest, to the innermost."
                )
        return {"loops": len(links), "every": round(every), "angle": int(links[0].integrators > 0)}

    @property
    def loop_terms(self) -> list[str]:
        """The terms of each loop, such as "pi", from the outermost.

        SimpleFOC's angle loop is P only: it has no anti-windup, and an angle needs no integral.
        """
        if self.target != "simplefoc":
            return ["pid", *["pi"] * (self.signal_count("loops") - 1)]
        if (self.shape["loops"], self.shape["angle"], self.shape["every"]) != (2, 1, 1):
            raise InputError(
                "SimpleFOC's cascade is an angle round a velocity, at one period. Give those two "
                f"as {option('output')}, in that order and with no {option('outer_period')}, or "
                f"leave {option('target')} out."
            )
        return ["p", "pi"]

    @property
    def loops(self) -> list[Terms]:
        """The PID of each loop, from the outermost."""
        pid = targets.load(self.target).law
        return [Terms(terms, f"_{at}", pid) for at, terms in enumerate(self.loop_terms, 1)]

    def build(self, whole: bool) -> ControlLaw:
        return Nested(self.loops, int(self.shape["every"]) if whole else 1)

    def problem(self, spec: Spec) -> Problem:
        """Return the tuning problem, in which a slower outer loop counts as a delayed one for Ms.

        The delay is the greatest age of its reading.
        """
        problem: Any = super().problem(spec)
        return replace(problem, staleness=(self.shape["every"] - 1) * spec.period)


class CascadeSearch(BlockSearch, of=Cascaded):
    """Searches the gains of all the loops together."""

    structure: Cascaded

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        """Return a block of PID coordinates for each loop.

        With the loop inside it closed, an outer loop's plant is about its own link divided by the
        inner one.
        """
        links, period, blocks = _links(problem.spec), problem.spec.period, list[Block]()
        for at, (terms, own) in enumerate(zip(self.structure.loop_terms, links, strict=True), 1):
            inner = links[at] if at < len(links) else None
            top, bottom = (
                response_of(own, period),
                response_of(inner, period) if inner else np.ones_like,
            )
            sign = own.direction * (inner.direction if inner else 1)
            seen = lambda frequencies, a=top, b=bottom: a(frequencies) / b(frequencies)  # noqa: E731
            block = PidBlock(terms, problem, for_steps and at == 1, f"_{at}", seen, sign)
            if inner:  # For loads at the actuator alone, it would be best with no integral.
                lags = math.inf if own.integrators else own.lateness + own.delay + period
                block.longest_reset = min(lags, LONGEST_RESET / own.critical_frequency)
            blocks.append(block)
        return blocks


class CascadeExporter(CompositeExporter, of=Cascaded):
    """Exports settings for SimpleFOC's own cascade, and generated C otherwise."""

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        if self.structure.target == "simplefoc":
            return {"controller_simplefoc.h": cascade_header(handover)}
        return super().files(design, handover)


class CascadeWording(ControllerWording, of=Cascaded):
    """Shows a row for each loop, from the outermost."""

    structure: Cascaded

    def rows(self, design: Design) -> Rows:
        assert design.network
        every, rows = self.structure.shape["every"], []
        each = zip(design.network.outputs, self.structure.loops, strict=True)
        for at, (output, loop) in enumerate(each, 1):
            slower = f", every {every:g} periods" if at == 1 and every > 1 else ""
            gains = self.described(design, loop.names)
            rows.append((f"Loop {at}", f"{output.name}: {gains}{slower}"))
        return rows


def _links(spec: Spec) -> list[Any]:
    network: Any = spec.nominal.dynamics
    return [row[0] for row in network.links]


def _lag(link: Any, frequency: float) -> float:
    """Return a link's phase lag in radians, less a quarter turn, at a frequency in rad/s."""
    answers = [
        link.direction * link.response(each) for each in np.geomspace(1e-3, 1, 60) * frequency
    ]
    return float(-np.unwrap(np.angle(1j * np.array(answers)))[-1])


STRUCTURE = Cascaded
