"""A damped pendulum driven by a torque. The output is its angle from hanging, in radians."""

import math
from typing import Any

import numpy as np

from plants.equations.system import System
from plants.record import Record


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    angle, rate = x
    frequency = params["frequency"]
    swing = frequency**2 * (params["lift"] * u[0] - math.sin(angle))
    return [rate, swing - 2 * params["damping"] * frequency * rate]


def output(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[0]


system = System(
    update,
    output,
    states=["angle", "rate"],
    params={"frequency": 5.0, "damping": 0.1, "lift": 1.0},
)
__getattr__ = system.as_plant


def bounds(record: Record) -> dict[str, tuple[float, float]]:
    reach = record.output_span / np.abs(record.input).max()
    return {
        "frequency": (1 / record.duration, 1 / record.step),
        "damping": (0.002, 3.0),
        "lift": (reach / 30, reach * 10),
        "delay": (0.0, 10 * record.step),
    }
