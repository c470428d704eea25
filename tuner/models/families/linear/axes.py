"""Coordinates of order one, for the parameters that a fit must search for."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from plants.forms import Form
from plants.record import Record

_BENDS = {"log": (np.exp, np.log), "delay": (np.sinh, np.arcsinh), "root": (np.tanh, np.arctanh)}


class Axis(NamedTuple):
    """The scale and bounds on which one parameter is searched.

    A "delay" is logarithmic far above its `unit`, and yet reaches 0. A "root" is a tanh, which
    nears ±1.
    """

    kind: Literal["log", "delay", "root", "plain"]
    unit: float
    low: float
    high: float


def plant_axes(structure: Form, records: list[Record]) -> list[Axis]:
    """Return the search axes of a structure's time constants and dampings, then dead time."""
    step = min(record.step for record in records)
    longest = 100 * max(record.duration for record in records)
    # A pair that rang faster than the rows follow would stand for one that it aliases.
    pair = [Axis("log", step, step / 3, longest), Axis("log", 1.0, 0.003, 100.0)]
    lag, growth = Axis("log", step, step / 100, longest), Axis("log", step, 2 * step, longest)
    shape = pair * (structure.order // 2) + [lag] * (structure.order % 2)
    if structure.unstable:
        shape.append(growth)
    return [*shape, delay_axis(records)]


def delay_axis(records: list[Record]) -> Axis:
    step = min(record.step for record in records)
    watched = max(record.time[-1] - record.time[record.moves[0]] for record in records)
    return Axis("delay", step, 0.0, max(0.8 * watched, step))


class Scale:
    """The mapping between rows of parameters and search points, which `low` and `high` bound."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        kinds, *rest = zip(*axes, strict=True)
        self._units, self._least, self._most = np.array(rest)
        self._bent = [(np.array(kinds) == kind, *_BENDS[kind]) for kind in _BENDS if kind in kinds]
        self.low, self.high = self.encode(self._least), self.encode(self._most)

    def decode(self, points: np.ndarray) -> np.ndarray:
        scaled = points.copy()
        for places, forth, _ in self._bent:
            scaled[..., places] = forth(points[..., places])
        return self._units * scaled

    def encode(self, parameters: np.ndarray) -> np.ndarray:
        points = np.clip(parameters, self._least, self._most) / self._units
        for places, _, back in self._bent:
            points[..., places] = back(points[..., places])
        return points
