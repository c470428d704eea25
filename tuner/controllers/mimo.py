"""A PID whose gains are matrices, from every output to every actuator."""

import functools
from itertools import product
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid
from tuner.controllers.multiloop import Square
from tuner.controllers.pid.block import PidBlock, response_of
from tuner.designs.base.blocks import Block, Knob, Knobs, Named
from tuner.designs.base.composite import BlockSearch
from tuner.designs.base.lookup import baseline
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.results.requirements import Shape

_GAINS = "kp", "ki", "kd"


class MatrixPid(ControlLaw):
    """A multivariable PID with matrices of gains, in which kp_12 leads from output 2 to actuator 1.

    Each output has its own filter and setpoint weight, and each actuator its own integral, with
    back-calculation anti-windup.
    """

    def __init__(self, size: int) -> None:
        self.setpoints = self.measurements = self.outputs = size
        self._ends, (*gains, tf, b, tt) = [str(at + 1) for at in range(size)], Pid.parameters
        each = product(gains, self._ends, self._ends)
        self.parameters = tuple(replace(gain, name=f"{gain.name}_{i}{j}") for gain, i, j in each)
        self.parameters += (
            *(replace(x, name=f"{x.name}_{j}") for x in (tf, b) for j in self._ends),
            tt,
        )

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, [0.0] * self.outputs, measured, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        h, size, ends = self.period, self.outputs, self._ends
        integrals, rates, previous, firsts = (
            state[at : at + size] for at in range(0, 4 * size, size)
        )

        def through(gain: str, actuator: str, signals: list[Any], scale: Any = 1.0) -> Any:
            each = zip(ends, signals, strict=True)
            return sum(scale * getattr(p, f"{gain}_{actuator}{j}") * signal for j, signal in each)

        errors, weighted, slopes, outputs, sums = list[Any](), list[Any](), list[Any](), [], []
        for j, r, y, rate, last, first in zip(
            ends, setpoint, measured, rates, previous, firsts, strict=True
        ):
            quickness = 1 / (getattr(p, f"tf_{j}") + h)
            slopes.append(rate - h * quickness * rate - quickness * (y - last))
            weighted.append(getattr(p, f"b_{j}") * (r - first) - (y - first))
            errors.append(r - y)
        for i, integral in zip(ends, integrals, strict=True):
            wanted = through("kp", i, weighted) + integral + through("kd", i, slopes)
            outputs.append(self.clamp(wanted))
            unwinding = np.minimum(h / p.tt, 1.0) * (outputs[-1] - wanted)
            sums.append(integral + through("ki", i, errors, h) + unwinding)
        return outputs, (sums, slopes, measured, firsts)


class Mimo(Square):
    """The structure of a multivariable PID."""

    title = "MIMO PID"

    def shape_for(self, spec: Spec) -> Shape:
        return {"size": spec.nominal.dynamics.channels[0]}

    def build(self, whole: bool) -> ControlLaw:
        return MatrixPid(self.signal_count("size"))


class MimoSearch(BlockSearch, of=Mimo):
    """Searches the gain matrices around static decoupling.

    Each gain matrix is the inverse of the plant's steady gains, times a PID for each output with
    cross terms to the others. With no cross terms, that is static decoupling.
    """

    alike = True

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        network: Any = problem.spec.nominal.dynamics
        inverse, size = np.linalg.inv(network.gains), network.actuators

        def decoupled(at: int, frequencies: np.ndarray) -> np.ndarray:
            links = (response_of(link, problem.spec.period) for link in network.links[at])
            return inverse[:, at] @ [link(frequencies) for link in links]

        scales = np.abs(network.gains).max(axis=1)
        leaks = (
            Knob(f"{gain}_{i + 1}{j + 1}", 0.0, 0.4 * scales[i] / scales[j], spread=0.2)
            for gain, i, j in product(_GAINS, range(size), range(size))
            if i != j
        )
        loops = [
            PidBlock("pid", problem, for_steps, f"_{at + 1}", functools.partial(decoupled, at), 1.0)
            for at in range(size)
        ]
        return [*loops, Knobs(*leaks)]

    def derived(self, named: Named, problem: Problem) -> Named:
        network: Any = problem.spec.nominal.dynamics
        ends = [str(at + 1) for at in range(network.actuators)]
        names = [f"{gain}_{i}{j}" for gain, i, j in product(_GAINS, ends, ends)]
        own = np.array([[named[f"{gain}_{j}"] for j in ends] for gain in _GAINS])
        whole = np.ones(own.shape[-1])  # A loop's own PID has no cross term to scale it.
        shares = np.array([named.get(name, whole) for name in names])
        mixed = own[:, None] * shares.reshape(len(_GAINS), len(ends), len(ends), -1)
        gains = np.linalg.inv(network.gains) @ mixed.reshape(len(_GAINS), len(ends), -1)
        tt = np.min([named[f"tt_{j}"] for j in ends], axis=0)
        return dict(zip(names, gains.reshape(len(names), -1), strict=True)) | {"tt": tt}


class MimoWording(ControllerWording, of=Mimo):
    """Shows each gain as a matrix, with its rows separated by semicolons."""

    def rows(self, design: Design) -> Rows:
        values, count = baseline(design).values, 3 * self.structure.law.outputs**2
        matrices = values[:count].reshape(3, self.structure.law.outputs, -1)
        return [
            (self.structure.title, self.described(design, self.structure.law.names[count:]))
        ] + [
            (gain, "; ".join(", ".join(number(x, digits=4) for x in row) for row in matrix))
            for gain, matrix in zip(_GAINS, matrices, strict=True)
        ]


STRUCTURE = Mimo
