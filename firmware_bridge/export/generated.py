"""Any law as one self-contained C header, from the same graphs that are simulated."""

import textwrap
from typing import Any

import numpy as np

from firmware_bridge.export.guard import guarded_source
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_comment, c_literal, describe, packaged
from firmware_bridge.export.windup import step_without_windup
from firmware_bridge.graph.graph import Floats, Graph, Node, record
from firmware_bridge.graph.value import apply

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_SIGNS |= {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}
_FORMS = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()},
    **{"negative": "-{0}", "absolute": "fabs{f}({0})", "where": "{0} != 0.0{f} ? {1} : {2}"},
    **{"minimum": "{0} > {1} ? {1} : {0}", "maximum": "{0} < {1} ? {1} : {0}"},
    "positive": "{0}",
}
_STATE = """\
typedef struct {{
    float state[{size}]; /* the law's own, then what rounding has kept out of each sum so far */
{lines}    uint8_t failures; /* steps in a row whose results were not numbers */
}} {name}_law;
"""
_LINE = "    float line_{0}[{1}]; /* a dead time */\n    size_t oldest_{0};\n"
_SWAP = """\
        state[{0}] = self->law.line_{0}[self->law.oldest_{0}];
        self->law.line_{0}[self->law.oldest_{0}] = next[{2}];
        self->law.oldest_{0} = self->law.oldest_{0} + 1 < {1} ? self->law.oldest_{0} + 1 : 0;
"""
_STEP = """
static inline float ${name}_step(${name}_t *self, float setpoint, float measured)
{
    float output;
    ${name}_update(self, &setpoint, &measured, &output);
    return output;
}
"""
_FOLLOW = """
/* Give the setpoint's own velocity and acceleration: its first and second derivative in time. */
static inline float ${name}_follow(${name}_t *self,
    float setpoint, float velocity, float acceleration, float measured)
{
    const float setpoints[3] = {setpoint, velocity, acceleration};
    float output;
    ${name}_update(self, setpoints, &measured, &output);
    return output;
}

/* For a setpoint that stands still. */
static inline float ${name}_step(${name}_t *self, float setpoint, float measured)
{
    return ${name}_follow(self, setpoint, 0.0f, 0.0f, measured);
}
"""
_SHORTHANDS = {
    (1, 1, 1): ("output = {}_step(&law, setpoint, measured);", _STEP),
    (3, 1, 1): ("output = {}_follow(&law, setpoint, velocity, acceleration, measured);", _FOLLOW),
}
"""The example call and its C wrapper, by the counts of setpoints, measurements and outputs."""

_UPDATE = "{}_update(&law, setpoints, measured, outputs);", ""


def generated_header(handover: Handover) -> str:
    law, fixed = handover.law.recording, (handover.law.settings, handover.values)

    def step(state: Floats, lost: Floats, *inputs: Floats) -> Floats:
        found = step_without_windup(handover.law, handover.values, state, *inputs)
        each = zip(found[law.outputs :], state, lost, strict=True)
        sums = [_compensated(*triple) or (triple[0], 0.0) for triple in each]
        return found[: law.outputs], *zip(*sums, strict=True)

    with np.errstate(all="ignore"):
        begin = record(lambda *inputs: law.start(fixed, inputs), law.measurements, law.outputs)
        advance = record(step, law.states, law.states, law.setpoints, law.measurements)
    state, measured = _entries("state", 2 * law.states), _entries("measured", law.measurements)
    setpoints = [f"{signal}.trusted" for signal in _entries("self->signals", law.setpoints)]
    usage, shorthands = _SHORTHANDS.get((law.setpoints, law.measurements, law.outputs), _UPDATE)
    size = max(len(state), 1)  # C has no empty array.
    lines = "".join(_LINE.format(*each) for each in law.delay_lines)
    return guarded_source(
        packaged("export/generated.h.in").replace("$shorthands", shorthands),
        handover,
        # A plant answers by less than a band in one step, so the C keeps to the simulation.
        wild_bands=1.0,
        summary=c_comment(f"{law.name}: {describe(handover)}"),
        usage=usage.format(handover.name),
        law=_STATE.format(size=size, lines=lines, name=handover.name),
        law_type=f"{handover.name}_law",
        swaps="".join(_SWAP.format(at, steps, law.outputs + at) for at, steps in law.delay_lines),
        outputs=str(law.outputs),
        results=str(law.outputs + size),
        start=statements(begin, [*measured, *["self->origin"] * law.outputs], "state"),
        step=statements(advance, [*state, *setpoints, *measured], "next"),
    )


def _compensated(node: Any, state: Node, lost: Any) -> tuple[Any, Any] | None:
    """Rewrite a node that adds to `state`, perhaps within clamps, as Kahan's compensated sum.

    Returns the new node and the new rounding loss, or None for any other node.
    """
    operation = getattr(node, "operation", None)
    if node is state or operation not in ("add", "subtract", "minimum", "maximum", "where"):
        return (state, lost) if node is state else None
    parts = [_compensated(operand, state, lost) for operand in node.operands]
    if operation in ("add", "subtract"):
        at = int(operation == "add" and not parts[0])
        if not (part := parts[at]):
            return None
        increment = apply(operation, part[1], node.operands[1 - at])
        total = apply("positive", part[0] + increment)
        return total, increment - apply("positive", total - part[0])
    chosen = apply(
        operation, *(p[0] if p else o for p, o in zip(parts, node.operands, strict=True))
    )
    left = 0.0
    for value, loss in filter(None, parts):
        left = apply("where", chosen == value, loss, left)
    return (chosen, left) if any(parts) else None


def statements(graph: Graph, inputs: list[str], into: str, real: str = "float") -> str:
    """Write a graph as C in the type `real`, float or double, that fills the array `into`."""
    lines: list[str] = []
    suffix, literal = ("f", _literal) if real == "float" else ("", _double_literal)

    def declare(operation: str, *operands: str) -> str:
        kind = f"volatile {real}" if operation == "positive" else real
        form = _FORMS.get(operation, f"{operation}{suffix}({{0}})")
        lines.append(f"const {kind} v{len(lines)} = {form.format(*operands, f=suffix)};")
        return f"v{len(lines) - 1}"

    results = graph(inputs, apply=declare, constant=literal)
    lines += [f"{into}[{at}] = {result};" for at, result in enumerate(results)]
    return textwrap.indent("\n".join(lines), 8 * " ")


def _literal(value: float) -> str:
    """A constant as a C float literal, with 0 for one that is too small for a float.

    A filter far quicker than the period may have such a factor.
    """
    return c_literal(0.0 if abs(value) < 1e-37 else value if abs(value) < 1e308 else value * np.inf)


def _double_literal(value: float) -> str:
    return f"({value!r})".replace("inf", "INFINITY")


def _entries(array: str, count: int) -> list[str]:
    return [f"{array}[{at}]" for at in range(count)]
