"""A law with its values, as the short program that a board runs. See tuner_law.h."""

from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import NamedTuple, Protocol, Self

import numpy as np

from firmware_bridge.errors import PortError
from firmware_bridge.graph.graph import Floats, Graph, record
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.link.protocol import FLOAT_MAX

LAW, MOST_VALUES, MOST_INSTRUCTIONS = 3, 128, 192
SETPOINT, READING, OUTPUT, CONSTANTS = range(4)
CODES = (
    *("positive", "negative", "absolute", "floor", "rint", "sqrt", "exp", "log", "sin", "cos"),
    *("tanh", "add", "subtract", "multiply", "divide", "minimum", "maximum"),
    *("less", "less_equal", "equal", "not_equal", "where"),
)
"""The operations, in the order of their numbers on the wire."""


class HostedLaw(Protocol):
    """A law that the host's own loop can run: a `Program`, or anything that is called alike."""

    @property
    def start(self) -> Callable[..., Floats]: ...

    @property
    def step(self) -> Callable[..., Floats]: ...


class Program(NamedTuple):
    """A law with fixed values, as two graphs that a board can run.

    `start` takes the reading and the output. `step` takes the state, the setpoint and the reading,
    and gives the output and the next state.
    """

    start: Graph
    step: Graph

    @classmethod
    def of(cls, law: ControlLaw, values: Floats) -> Self:
        """Record a law with these values as a program.

        All that needs no signal becomes a constant.
        """
        recording, fixed = law.recording, (law.settings, tuple(map(float, values)))
        return cls(
            record(lambda *signals: recording.start(fixed, signals), 1, 1),
            record(lambda *signals: recording.step(fixed, signals), recording.states, 1, 1),
        )

    def pieces(self, size: int) -> list[Floats]:
        constants = list(dict.fromkeys(self.start.constants + self.step.constants))
        places = {value: CONSTANTS + at for at, value in enumerate(constants)}
        first = CONSTANTS + len(constants)
        state = list(range(first, free := first + len(self.start.outputs)))
        start = [*_compiled(self.start, [READING, OUTPUT], state, places, free)]
        step = [*_compiled(self.step, [*state, SETPOINT, READING], [OUTPUT, *state], places, free)]
        needed = max(free, *(1 + each[1] for each in start + step))
        if needed > MOST_VALUES or len(start + step) > MOST_INSTRUCTIONS:
            raise PortError(
                f"The law needs {len(start + step)} instructions and {needed} values, and a board "
                f"has room for {MOST_INSTRUCTIONS} and {MOST_VALUES}. Flash its controller.h."
            )
        numbers = [LAW, len(constants), len(start), len(step), 0, 0]
        numbers += np.clip(constants, -FLOAT_MAX, FLOAT_MAX).tolist()
        for code, result, a, b, c in start + step:
            numbers += [code << 16 | result << 8 | a, b << 8 | c]
        return list(zip_longest(*[iter(numbers)] * size, fillvalue=0.0))


def _compiled(
    graph: Graph, inputs: list[int], outputs: list[int], constants: dict[float, int], free: int
) -> Iterator[tuple[int, ...]]:
    """Compile a graph to instructions.

    A result's register is reused once nothing later reads it.
    """
    places, first = [*inputs, *(constants[value] for value in graph.constants)], graph.inputs
    first += len(graph.constants)
    # An input that is also an output is copied first, since another output may overwrite it.
    passed = list(dict.fromkeys(at for at in graph.outputs if at < graph.inputs))
    nodes = [*graph.nodes, *(("positive", (at,)) for at in passed)]
    copies = {at: first + len(graph.nodes) + number for number, at in enumerate(passed)}
    results = [copies.get(at, at) for at in graph.outputs]
    last_use = {at: own for own, (_, operands) in enumerate(nodes) for at in operands}
    last_use |= dict.fromkeys(results, len(nodes))
    spare: list[int] = []
    for own, (operation, operands) in enumerate(nodes):
        spare += [places[at] for at in set(operands) if at >= first and last_use[at] == own]
        places.append(spare.pop() if spare else (free := free + 1) - 1)
        yield CODES.index(operation), places[-1], *[*(places[at] for at in operands), 0, 0][:3]
    for place, at in zip(outputs, results, strict=True):
        yield 0, place, places[at], 0, 0
