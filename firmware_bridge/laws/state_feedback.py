"""State feedback from an observer, with integral action on the first measurement."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats, flat
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Number

LARGEST = 1e30
"""The bound on every parameter. As the setpoint's rate it stands for no limit."""


class Matrices(NamedTuple):
    """A `StateFeedback` law's parameters as arrays, any of whose last axes may count candidates.

    The drive is kr·setpoint − k·x + ki·∫error. The observer adds `correction` times each reading's
    surprise to its estimate x, and then predicts that x moves by a·x + b·drive in a period.
    """

    k: Any
    ki: Any
    kr: Any
    setpoint_rate: Any
    correction: Any
    a: Any
    b: Any

    @classmethod
    def of(cls, values: np.ndarray, order: int, sensors: int) -> "Matrices":
        """Split the parameters' values, which run along the first axis."""
        sizes = order, 1, 1, 1, order * sensors, order * order
        k, (ki,), (kr,), (rate,), correction, a, b = np.split(values, np.cumsum(sizes))
        rest = values.shape[1:]
        correction, a = correction.reshape(order, sensors, *rest), a.reshape(order, order, *rest)
        return cls(k, ki, kr, rate, correction, a, b)


class StateFeedback(ControlLaw):
    """Observer-based state feedback with integral action (Åström and Murray 2008).

    The observer is a current estimator with `order` states, which begin with the measurements.
    Signals count from their values at the start, except for measurements that are `absolute`: those
    are 0 at any rest, as a tilt is. Where the output has limits, so has the setpoint's rate.
    """

    def __init__(self, order: int, absolute: Sequence[bool]) -> None:
        self.order, self.absolute, self.measurements = order, absolute, len(absolute)
        states, sensors = range(1, order + 1), range(1, len(absolute) + 1)
        names = [*(f"k_{i}" for i in states), "ki", "kr", "setpoint_rate"]
        names += [f"l_{i}_{j}" for i in states for j in sensors]
        names += [*(f"a_{i}_{j}" for i in states for j in states), *(f"b_{i}" for i in states)]
        self.parameters = tuple(Number(name, -LARGEST, LARGEST) for name in names)

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        pairs = zip(self.absolute, flat(measured), strict=True)
        origins = [0.0 if is_absolute else reading for is_absolute, reading in pairs]
        seen = [reading - origin for reading, origin in zip(flat(measured), origins, strict=True)]
        return 0.0, origins[0], output, origins, seen, [0.0] * (self.order - len(seen))

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (integral, aim, resting), h, count = state[:3], self.period, self.measurements
        origins, predicted, readings = state[3 : 3 + count], state[3 + count :], flat(measured)
        own = Matrices.of(np.fromiter(p, object), self.order, count)

        reach = np.where(self.high - self.low < math.inf, h * own.setpoint_rate, LARGEST)
        aim = np.clip(setpoint, aim - reach, aim + reach)
        each = zip(readings, origins, predicted, strict=False)
        surprises = [reading - origin - expected for reading, origin, expected in each]
        x = [at + _dot(row, surprises) for at, row in zip(predicted, own.correction, strict=True)]
        wanted = resting + integral + own.kr * (aim - origins[0]) - _dot(own.k, x)
        output = self.clamp(wanted)

        increment = h * own.ki * (aim - readings[0])
        integral = integral + np.where((wanted - output) * increment > 0, 0.0, increment)
        rows = zip(x, own.a, own.b, strict=True)
        moved = [now + (_dot(a, x) + b * (output - resting)) for now, a, b in rows]
        return output, (integral, aim, resting, origins, moved)


def _dot(weights: Any, values: Any) -> Any:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))
