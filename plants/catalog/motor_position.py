"""A DC motor's position, against viscous and Coulomb friction and a constant load."""

from typing import Any

import numpy as np

from plants.catalog.motor import PARAMETERS, acceleration, bounds_for
from plants.equations.system import System
from plants.record import Record


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    return [x[1], acceleration(x[1], u[0], params)]


def output(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[0]


system = System(update, output, states=["position", "speed"], params=PARAMETERS)
__getattr__ = system.as_plant


def bounds(record: Record) -> dict[str, tuple[float, float]]:
    position = record.output[record.kept]
    speeds = np.abs(position[5:] - position[:-5]) / (5 * record.step)
    return bounds_for(record, max(np.quantile(speeds, 0.99), speeds.mean()))
