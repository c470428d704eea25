"""A stand-in for a number, which hands each operation on it to a tape."""

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from firmware_bridge.errors import LawError

COMPARISONS = "less", "less_equal", "equal", "not_equal"
OPERATIONS = {
    **dict.fromkeys(("positive", "negative", "absolute", "floor", "rint", "sqrt"), 1),
    **dict.fromkeys(("exp", "log", "sin", "cos", "tanh"), 1),
    **dict.fromkeys(("add", "subtract", "multiply", "divide", "minimum", "maximum"), 2),
    **dict.fromkeys(COMPARISONS, 2),
    "where": 3,
}
"""The operations that a graph can hold, by NumPy's names, with their counts of operands.

A comparison gives 0 or 1.

"positive" marks a sum that a C compiler must not rearrange.
"""


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Value) or exponent % 1 or abs(exponent) > 8:
        return np.exp(exponent * np.log(base))
    product = math.prod([base] * int(abs(exponent)))
    return product if exponent >= 0 else 1 / product


_REWRITTEN: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "bitwise_and": lambda a, b: np.where(a, b, 0.0),
    "bitwise_or": lambda a, b: np.where(a, 1.0, b),
    "invert": lambda a: a == 0,
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "sign": lambda a: (a > 0) - (a < 0),
    "square": lambda a: a * a,
    "power": _power,
    "tan": lambda a: np.sin(a) / np.cos(a),
}


def apply(operation: str, *operands: Any) -> Any:
    """Apply a named operation: compute it on numbers or arrays, or record it on stand-ins."""
    for operand in operands:
        if isinstance(operand, Value):
            return operand.tape.apply(operation, operands)
    return 1.0 * getattr(np, operation)(*operands)


class Value(NDArrayOperatorsMixin):
    def __init__(self, tape: Any) -> None:
        self.tape = tape

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **_: Any) -> Any:
        return _operate(function.__name__ if method == "__call__" else method, operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, named: Any) -> Any:
        return _operate(function.__name__, (*operands, *named.values()))

    def __bool__(self) -> NoReturn:
        raise LawError(
            "A law cannot branch on a value. Write np.where(condition, a, b) for if; & | ~ for "
            "and, or and not; and np.minimum, np.maximum or np.clip for min and max"
        )

    def __float__(self) -> NoReturn:
        raise LawError(
            "A law's values are not plain numbers. Write np.exp for math.exp and so on, and "
            "np.rint for round. Counts and indices must be constants"
        )

    __index__ = __round__ = __float__


def _operate(name: str, operands: tuple[Any, ...]) -> Any:
    if any(getattr(operand, "ndim", 0) for operand in operands):
        raise LawError("A law's values are single numbers. Write a loop over a tuple, not an array")
    if name in _REWRITTEN:
        return _REWRITTEN[name](*operands)
    if OPERATIONS.get(name) != len(operands):
        raise LawError(
            f"A law cannot use {name}. Write it with + - * / **, comparisons, abs, and NumPy's "
            "where, clip, minimum, maximum, sign, floor, rint, sqrt, exp, log, sin, cos and tanh"
        )
    return operands[0] if name == "positive" else apply(name, *operands)
