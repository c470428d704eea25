"""The graph, and the tape that records one."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from msgspec import Struct

from firmware_bridge.errors import LawError
from firmware_bridge.graph.value import COMPARISONS, OPERATIONS, Value, apply

Floats = tuple[Any, ...]
"""Floats, or what stands for them: arrays, nodes, or the lanes of a kernel."""


def flat(values: Any) -> Floats:
    """Flatten nested tuples and lists into one tuple."""
    if isinstance(values, tuple | list):
        return tuple(leaf for value in values for leaf in flat(value))
    return (values,)


class Graph(Struct, frozen=True):
    """A recorded function as plain data. Each node is an operation and its operands' indices.

    An index counts through the inputs, then the constants, then the nodes.
    """

    inputs: int
    constants: tuple[float, ...]
    nodes: tuple[tuple[str, tuple[int, ...]], ...]
    outputs: tuple[int, ...]

    def __post_init__(self) -> None:
        first = self.inputs + len(self.constants)
        if not all(0 <= at < first + len(self.nodes) for at in self.outputs) or not all(
            OPERATIONS.get(operation) == len(places) and 0 <= min(places) <= max(places) < own
            for own, (operation, places) in enumerate(self.nodes, first)
        ):
            raise LawError("A law's graph has an unknown operation, or refers to no value")

    def __call__(
        self, *inputs: Any, apply: Callable[..., Any] = apply, constant: Any = float
    ) -> Floats:
        """Evaluate the graph on these inputs.

        Another `apply` gives each operation another meaning.
        """
        values = [*flat(inputs), *map(constant, self.constants)]
        for operation, places in self.nodes:
            values.append(apply(operation, *[values[at] for at in places]))
        return tuple(values[at] for at in self.outputs)


class Node(Value):
    """The result of one recorded operation.

    `rank` says how often it changes: it is the highest among the inputs that it comes from.
    """

    def __init__(self, tape: "Tape", operation: str, operands: Floats, rank: int) -> None:
        self.tape, self.operation, self.operands, self.rank = tape, operation, operands, rank
        self.number = tape.count = tape.count + 1


class Tape:
    """Records operations as nodes.

    One that is repeated, or that changes nothing, leaves no node.
    """

    def __init__(self) -> None:
        self.count = 0
        self._known: dict[Floats, Node] = {}

    def inputs(self, count: int, rank: int = 0) -> Floats:
        return tuple(Node(self, "input", (), rank) for _ in range(count))

    def apply(self, operation: str, operands: Floats) -> Any:
        operands = tuple(map(_checked, operands))
        if (simpler := _simplified(operation, *operands)) is not None:
            return simpler
        if (key := (operation, *map(_key, operands))) not in self._known:
            rank = max(getattr(operand, "rank", 0) for operand in operands)
            self._known[key] = Node(self, operation, operands, rank)
        return self._known[key]


def record(function: Callable[..., Any], *counts: int) -> Graph:
    """Record a function as a graph. Its arguments are tuples, of the lengths in `counts`."""
    tape = Tape()
    inputs = [tape.inputs(count) for count in counts]
    return graph_between(inputs, function(*inputs))


def hoist(
    function: Callable[..., Any], shared: int, fixed: int, *counts: int
) -> tuple[Graph, Graph]:
    """Record a function as two graphs, with the loop-invariant work hoisted into the first.

    The first computes coefficients from the `shared` and the `fixed` values alone. The second takes
    those coefficients in place of the fixed values.
    """
    tape = Tape()
    common, own = tape.inputs(shared), tape.inputs(fixed, rank=1)
    signals = [tape.inputs(count, rank=2) for count in counts]
    outputs = flat(function(common, own, *signals))
    coefficients = [n for n in _reached(outputs, lambda node: node.rank == 2) if n.rank == 1]
    return (
        graph_between([common, own], coefficients),
        graph_between([common, coefficients, signals], outputs),
    )


def graph_between(inputs: Any, outputs: Any) -> Graph:
    given, results = list(map(_key, flat(inputs))), list(map(_checked, flat(outputs)))
    reached = _reached(results, lambda node: _key(node) not in given)
    nodes = [node for node in reached if _key(node) not in given]
    used = *(operand for node in nodes for operand in node.operands), *results
    constants = tuple(dict.fromkeys(value for value in used if isinstance(value, float)))
    places = {key: at for at, key in enumerate([*given, *constants, *map(_key, nodes)])}
    return Graph(
        len(given),
        constants,
        tuple((n.operation, tuple(places[_key(each)] for each in n.operands)) for n in nodes),
        tuple(places[_key(result)] for result in results),
    )


def _reached(ends: Iterable[Any], passes: Callable[[Node], bool]) -> list[Node]:
    """The nodes that `ends` depend on, in the order made.

    Only nodes that `passes` are looked through.
    """
    found, waiting = {}, list(ends)
    while waiting:
        if isinstance(node := waiting.pop(), Node) and node.number not in found:
            found[node.number] = node
            waiting += node.operands if passes(node) else ()
    return [found[number] for number in sorted(found)]


def _checked(value: Any) -> Any:
    return value if isinstance(value, Node) else float(value)


def _key(value: Any) -> Any:
    return (id(value),) if isinstance(value, Node) else value


def _simplified(operation: str, a: Any, b: Any = None, c: Any = None) -> Any:
    """Simplify an operation algebraically, or return None if no rule applies.

    With infinite limits these rules remove clamps, and leave integrators exact.
    """
    x, y = (value if isinstance(value, float) else math.nan for value in (a, b))
    if operation in COMPARISONS and (a is b or math.isinf(x) or math.isinf(y)):
        return float(apply(operation, *(0.0 if math.isnan(v) else v for v in (x, y))))
    if operation == "where":
        return b if _key(b) == _key(c) else None if math.isnan(x) else b if x else c
    if (operation, a is b) == ("subtract", True) or (operation == "multiply" and 0 in (x, y)):
        return 0.0
    neutral = {"add": 0, "multiply": 1, "minimum": math.inf, "maximum": -math.inf}.get(operation)
    if y == {"subtract": 0, "divide": 1}.get(operation, neutral):
        return a
    if operation in ("minimum", "maximum") and a is b:
        return a
    if operation == "minimum" and _is_clamped(a, b):
        return a.operands[0]
    if (operation, x) == ("divide", 0) or (operation in ("add", "subtract") and math.isinf(x)):
        return a
    return b if x == neutral else None


def _is_clamped(floored: Any, high: Any) -> bool:
    """Whether `min(floored, high)` would clamp a value that is already clamped to the same ends."""
    match floored:
        case Node(operation="maximum", operands=(Node(operation="minimum") as clamped, low)):
            inner, end = clamped.operands
            return (
                end is high
                and getattr(inner, "operation", 0) == "maximum"
                and inner.operands[1] is low
            )
    return False
