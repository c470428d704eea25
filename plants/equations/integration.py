"""One step of a nonlinear plant's equations, on tuples of floats or of a kernel's lanes."""

from collections.abc import Callable
from typing import Any

Floats = tuple[Any, ...]
Function = Callable[[Any, Floats, Any, Any], Floats]


def runge_kutta(
    rates: Function, time: Any, state: Floats, drive: Any, parameters: Any, duration: Any
) -> Floats:
    def slopes(after: Any, along: Floats) -> Floats:
        moved = tuple(x + after * k for x, k in zip(state, along, strict=True))
        return rates(time + after, moved, drive, parameters)

    first = rates(time, state, drive, parameters)
    second = slopes(0.5 * duration, first)
    third = slopes(0.5 * duration, second)
    stages = zip(state, first, second, third, slopes(duration, third), strict=True)
    return tuple(x + duration / 6 * (a + d + 2 * (b + c)) for x, a, b, c, d in stages)


def on_lanes(jitted: Function) -> Function:
    """Wrap a jitted plant equation so that it can also be called on a kernel's traced values."""

    def call(time: Any, *rest: Any) -> Floats:
        return time.call(jitted, time, *rest) if hasattr(time, "call") else jitted(time, *rest)

    return call
