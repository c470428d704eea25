"""A plant's stepper and the meter as C, generated from the Python that the kernel is made from."""

import math
from collections.abc import Iterator
from pathlib import Path
from string import Template
from types import SimpleNamespace
from typing import Any

import numpy as np

from firmware_bridge.export.generated import statements
from firmware_bridge.graph.graph import Floats, flat, record
from firmware_bridge.messages import option
from plants.stepping import Imperfect
from tuner.errors import InputError
from tuner.loop.meters import FullMeter

_FUNCTION = """\
INLINE {result} {name}(const double *p, double *x, {arguments})
{{
    double next[{count}];
    {{
{body}
    }}
    {ending};
}}
"""
_SOURCES: dict[Any, str] = {}


def numbers_of(part: Any) -> list[float]:
    """Return the numbers of a stepper or a meter, in the order in which its C takes them."""
    return [leaf for leaf in flat(part) if not _is_equations(leaf)]


def _absent_effects(part: Any) -> dict[str, float]:
    """Return the flaws that an actuator or a sensor does not have, by the values that say so.

    As constants they leave no instruction in the C.
    """
    names = Imperfect._fields[Imperfect._fields.index("clamp_low") :]
    sizes = {name: getattr(part, name) for name in names} if isinstance(part, Imperfect) else {}
    return {name: np.float64(size) for name, size in sizes.items() if size == 0 or math.isinf(size)}


def experiments_source(stepper: Any) -> str:
    """Return the worker's experiments as C, for any plant whose stepper has this one's form."""
    if (form := (_form(stepper), stepper.parts > 1)) not in _SOURCES:
        states, meter = len(stepper.rest), FullMeter(0.0, 0.0, 0.0)
        totals = len(meter.empty)
        functions = (
            _function("advance", stepper, states, ["drive"], lambda s, *at: s.advance(*at)),
            _function("resume", stepper, states, ["part"], lambda s, *at: s.resume(*at)),
            _function("sense", stepper, states, ["noise"], lambda s, *at: s.read(*at)),
            _function("add", meter, totals, ["k", "error"], _metered),
        )
        template = Template(Path(__file__).with_name("experiments.c.in").read_text("utf-8"))
        _SOURCES[form] = template.substitute(
            states=states, totals=totals, functions="\n".join(functions), has_parts=int(form[1])
        )
    return _SOURCES[form]


def _metered(meter: FullMeter, totals: Floats, step: Any, error: Any) -> Floats:
    return meter.add(totals, step, error, abs(error))


def _function(name: str, part: Any, states: int, signals: list[str], method: Any) -> str:
    """Write a method as a C function of the part's numbers `p`, a state `x` and some signals.

    It updates the state, but for `sense`, which returns the reading.
    """
    count = len(numbers_of(part))
    graph = record(
        lambda p, x, given: method(_with_numbers(part, iter(p)), x, *given),
        *(count, states, len(signals)),
    )
    inputs = [f"p[{at}]" for at in range(count)] + [f"x[{at}]" for at in range(states)] + signals
    is_reading = name == "sense"
    return _FUNCTION.format(
        result="double" if is_reading else "void",
        name=name,
        arguments=", ".join(f"double {signal}" for signal in signals),
        count=len(graph.outputs),
        body=statements(graph, inputs, "next", "double"),
        ending="return next[0]" if is_reading else "memcpy(x, next, sizeof next)",
    )


def _with_numbers(part: Any, numbers: Iterator[Any]) -> Any:
    """Rebuild a stepper or a meter with other numbers, and with graphs for a plant's equations."""
    if isinstance(part, tuple):
        fields = [_with_numbers(each, numbers) for each in part]
        if not hasattr(part, "_fields"):
            return tuple(fields)
        return type(part)(**dict(zip(part._fields, fields, strict=True)) | _absent_effects(part))
    if not _is_equations(part):
        return next(numbers)
    from tuner.loop.equations import recorded

    if not (graphs := recorded(part)):
        raise InputError(
            "Your C can run only beside a plant whose equations do not index or loop by a value. "
            f"Rewrite them with np.where, or give a transfer function as the {option('plant')}."
        )
    return SimpleNamespace(rates=graphs[0], output=graphs[1])


def _form(part: Any) -> Any:
    if isinstance(part, tuple):
        return type(part), *map(_form, part), *_absent_effects(part).items()
    return part if _is_equations(part) else None


def _is_equations(leaf: Any) -> bool:
    return hasattr(leaf, "rates")
