"""A PID for each output, on the actuator that its relative gain pairs it with."""

from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats, flat
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.terms import Terms
from firmware_bridge.messages import option
from plants.dynamics import Dynamics
from plants.network import MAX_SIGNALS, Network
from tuner.controllers.pid.block import PidBlock, response_of
from tuner.designs.base.blocks import Block
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.notices import Notice, note
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.requirements import Shape


class Paired(ControlLaw):
    """Decentralised control: one PID for each output, on the actuator that `pairing` gives it."""

    def __init__(self, pairing: list[int]) -> None:
        self._pairing = pairing
        self._loops = _loops(len(pairing))
        self.setpoints = self.measurements = self.outputs = len(pairing)
        self.parameters = flat([loop.parameters for loop in self._loops])

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        each = zip(self._loops, measured, self._pairing, strict=True)
        return tuple(loop.start(p, self.period, y, output[own]) for loop, y, own in each)

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        size, limits = self._loops[0].states, (self.low, self.high)
        found = [
            loop.step(p, self.period, limits, state[size * at :][:size], setpoint[at], measured[at])
            for at, loop in enumerate(self._loops)
        ]
        outputs = [found[self._pairing.index(own)][0] for own in range(self.outputs)]
        return outputs, tuple(after for _, after in found)


class Square(Composite):
    """The base of structures for square plants, which have as many actuators as outputs."""

    takes_several = True

    def adapted(self, plant: Dynamics) -> Dynamics:
        outputs, actuators = len(getattr(plant, "links", [()])), plant.channels[0]
        if not (isinstance(plant, Network) and 2 <= outputs == actuators <= MAX_SIGNALS):
            raise InputError(
                f"{self.name} needs as many inputs as outputs, from 2 to {MAX_SIGNALS}, and the "
                f"plant has {actuators} and {outputs}. Repeat {option('input')} and "
                f"{option('output')}, or use {option('controller', 'pid')}."
            )
        plant = plant.only(outputs, actuators)
        if not np.abs(relative_gains(plant)).max() < 1e6:
            raise InputError(
                "The inputs cannot set the outputs apart: the steady gains are singular. Leave an "
                "output out, or log another input."
            )
        return plant


class Multiloop(Square):
    title = "Multiloop PID"

    def shape_for(self, spec: Spec) -> Shape:
        """Choose the pairing whose relative gain array is nearest to the identity.

        Only pairings with positive relative gains and a positive Niederlinski index qualify.
        """
        network: Any = spec.nominal.dynamics
        relative, size = relative_gains(network), network.actuators
        sound = [
            list(order)
            for order in permutations(range(size))
            for paired in [network.gains[:, order]]
            if (relative[range(size), order] > 0).all()
            and np.linalg.det(paired) * paired.diagonal().prod() > 0
        ]
        if not sound:
            raise InputError(
                f"No pairing has positive relative gains. Use {option('controller', 'mimo')}."
            )
        return {
            "pairing": min(sound, key=lambda order: abs(relative[:, order] - np.eye(size)).sum())
        }

    @property
    def pairing(self) -> list[int]:
        """For each output, the index of the actuator that controls it."""
        return list(map(int, self.shape["pairing"]))

    def build(self, whole: bool) -> ControlLaw:
        return Paired(self.pairing)


class MultiloopSearch(BlockSearch, of=Multiloop):
    """Searches one PID for each output, on the link from its paired actuator."""

    structure: Multiloop
    alike = True

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        network: Any = problem.spec.nominal.dynamics
        links = [row[own] for row, own in zip(network.links, self.structure.pairing, strict=True)]
        return [
            PidBlock(
                "pid",
                problem,
                for_steps,
                f"_{at}",
                response_of(link, problem.spec.period),
                link.direction,
            )
            for at, link in enumerate(links, 1)
        ]

    def advice(self, problem: Problem, values: np.ndarray) -> Iterator[Notice]:
        network: Any = problem.spec.nominal.dynamics
        own = relative_gains(network)[range(network.actuators), self.structure.pairing]
        pairs = ", ".join(
            f"{output.name} with {network.inputs[at].name} ({gain:.3g})"
            for output, at, gain in zip(network.outputs, self.structure.pairing, own, strict=True)
        )
        text = f"The relative gains pair {pairs}."
        if np.abs(np.log(own)).max() > 0.4:
            text += (
                f" Far from 1, they interact strongly: {option('controller', 'mimo')} may do much "
                "better."
            )
        yield note("pairing", text)


class MultiloopWording(ControllerWording, of=Multiloop):
    """Shows a row for each loop, with its output and actuator."""

    structure: Multiloop

    def rows(self, design: Design) -> Rows:
        assert design.network
        inputs, outputs, rows = design.network.inputs, design.network.outputs, []
        each = zip(outputs, self.structure.pairing, _loops(len(outputs)), strict=True)
        for at, (output, own, loop) in enumerate(each, 1):
            gains = self.described(design, loop.names)
            rows.append((f"Loop {at}", f"{output.name} by {inputs[own].name}: {gains}"))
        return rows


def _loops(count: int) -> list[Terms]:
    return [Terms("pid", f"_{at + 1}") for at in range(count)]


def relative_gains(network: Network) -> np.ndarray:
    """Return Bristol's relative gain array; infinite if the steady gains are singular.

    Each entry is a link's gain with the other loops open, over that with them closed.
    """
    try:
        return network.gains * np.linalg.inv(network.gains).T
    except np.linalg.LinAlgError:
        return np.full_like(network.gains, np.inf)


STRUCTURE = Multiloop
