"""The shapes of fuzzy sets and the operators, by FuzzyLite's names, without a branch on a value.

A shape takes the input, its numbers as they are tuned, and the same as the file has them. Tuning
keeps the numbers in order, so those of the file tell which edges are vertical or absent.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.graph.value import apply

_MOST_EXPONENT = 80.0
"""The largest exponent whose exponential a C float holds."""


def _edge(x: Any, now: Floats, written: Sequence[float], foot: int, top: int, way: int) -> Any:
    """A line from 0 at the number `foot` to 1 at `top`. It rises if `way` is 1, and else falls."""
    if math.isinf(written[foot]):
        return 1.0
    if written[foot] == written[top]:
        return apply("less_equal", *(now[top], x)[::way])
    return (x - now[foot]) * (1 / (now[top] - now[foot]))


def _trapezoid(x: Any, now: Floats, written: Sequence[float]) -> Any:
    rising, falling = _edge(x, now, written, 0, 1, 1), _edge(x, now, written, -1, -2, -1)
    lower = np.minimum(rising, falling)
    is_triangle = len(now) == 3 and written[0] < written[1] < written[2] < written[0] + math.inf
    return np.maximum(lower, 0.0) if is_triangle else np.clip(lower, 0.0, 1.0)


def _rectangle(x: Any, now: Floats, written: Sequence[float]) -> Any:
    return apply("less_equal", now[0], x) * apply("less_equal", x, now[1])


def _ramp(x: Any, now: Floats, written: Sequence[float]) -> Any:
    return np.clip(_edge(x, now, written, 0, 1, 1), 0.0, 1.0)


def _s_shape(x: Any, now: Floats, written: Sequence[float]) -> Any:
    share = _ramp(x, now, written)
    return np.where(share <= 0.5, 2 * share * share, 1 - 2 * (1 - share) * (1 - share))


def _z_shape(x: Any, now: Floats, written: Sequence[float]) -> Any:
    return 1 - _s_shape(x, now, written)


def _pi_shape(x: Any, now: Floats, written: Sequence[float]) -> Any:
    return _s_shape(x, now[:2], written[:2]) * _z_shape(x, now[2:], written[2:])


def _gaussian(x: Any, now: Floats, _: Any = None) -> Any:
    distance = (x - now[0]) * (1 / now[1])
    return np.exp(np.maximum(-0.5 * distance * distance, -_MOST_EXPONENT))


def _gaussian_product(x: Any, now: Floats, _: Any) -> Any:
    return _gaussian(np.minimum(x, now[0]), now[:2]) * _gaussian(np.maximum(x, now[2]), now[2:])


def _logistic(exponent: Any) -> Any:
    return 1 / (1 + np.exp(np.clip(exponent, -_MOST_EXPONENT, _MOST_EXPONENT)))


def _bell(x: Any, now: Floats, _: Any) -> Any:
    return _logistic(2 * now[2] * np.log(np.maximum(abs((x - now[0]) * (1 / now[1])), 1e-30)))


def _sigmoid(x: Any, now: Floats, _: Any = None) -> Any:
    return _logistic(now[1] * (now[0] - x))


def _sigmoid_difference(x: Any, now: Floats, _: Any) -> Any:
    return abs(_sigmoid(x, now[:2]) - _sigmoid(x, now[:1:-1]))


def _sigmoid_product(x: Any, now: Floats, _: Any) -> Any:
    return _sigmoid(x, now[:2]) * _sigmoid(x, now[:1:-1])


class SetShape(NamedTuple):
    """A shape of set. `kinds` has a letter for each of its numbers.

    x is a position, and - a plain number. w is a width and s a slope, at the position before; S is
    a slope at the position after. `peaks` are the indices of the positions where it is highest, or
    else steepest. The positions of one that `is_ordered` must not fall.
    """

    kinds: str
    peaks: tuple[int, ...]
    membership: Callable[[Any, Floats, Sequence[float]], Any]
    is_straight: bool = False
    is_ordered: bool = False


SHAPES = {
    "Triangle": SetShape("xxx", (1,), _trapezoid, is_straight=True, is_ordered=True),
    "Trapezoid": SetShape("xxxx", (1, 2), _trapezoid, is_straight=True, is_ordered=True),
    "Rectangle": SetShape("xx", (0, 1), _rectangle, is_straight=True, is_ordered=True),
    "Ramp": SetShape("xx", (1,), _ramp, is_straight=True),
    "SShape": SetShape("xx", (1,), _s_shape, is_ordered=True),
    "ZShape": SetShape("xx", (0,), _z_shape, is_ordered=True),
    "PiShape": SetShape("xxxx", (1, 2), _pi_shape, is_ordered=True),
    "Gaussian": SetShape("xw", (0,), _gaussian),
    "GaussianProduct": SetShape("xwxw", (0, 2), _gaussian_product),
    "Bell": SetShape("xw-", (0,), _bell),
    "Sigmoid": SetShape("xs", (0,), _sigmoid),
    "SigmoidDifference": SetShape("xsSx", (0, 3), _sigmoid_difference),
    "SigmoidProduct": SetShape("xsSx", (0, 3), _sigmoid_product),
}
FUNCTIONS = "Constant", "Linear"
"""The consequents of a Sugeno system."""

CONJUNCTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "Minimum": np.minimum,
    "AlgebraicProduct": lambda a, b: a * b,
    "BoundedDifference": lambda a, b: np.maximum(a + b - 1, 0.0),
}
DISJUNCTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "Maximum": np.maximum,
    "AlgebraicSum": lambda a, b: a + b - a * b,
    "BoundedSum": lambda a, b: np.minimum(a + b, 1.0),
    "UnboundedSum": lambda a, b: a + b,
}
OPERATORS = CONJUNCTIONS | DISJUNCTIONS

HEDGES: dict[str, Callable[[Any], Any]] = {
    "not": lambda a: 1 - a,
    "very": lambda a: a * a,
    "somewhat": np.sqrt,
}
DEFUZZIFIERS = "Centroid", "WeightedAverage", "WeightedSum"
