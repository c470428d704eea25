"""A series-wound or universal motor's speed, against viscous drag and a fan's.

Its current also makes its field, so the torque grows as the current's square, and it cannot brake.
The current is counted by the drive that would hold it at standstill, and every torque is divided
by the inertia. `remanence` is the field that is left with no current.
"""

from typing import Any

import numpy as np

from plants.equations.system import System
from plants.record import Record


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    speed, current = x[0], x[1]
    field = current + params["remanence"]
    drag = (params["viscous"] + params["fan"] * abs(speed)) * speed
    voltage = u[0] - current - params["back_emf"] * field * speed
    return [params["torque"] * field * current - drag, voltage / params["current_lag"]]


def output(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[0]


PARAMETERS = {
    "torque": 1e5,
    "viscous": 10.0,
    "fan": 0.0,
    "back_emf": 0.02,
    "current_lag": 0.05,
    "remanence": 1e-4,
}

system = System(update, output, states=["speed", "current"], params=PARAMETERS)
__getattr__ = system.as_plant


def bounds(record: Record) -> dict[str, tuple[float, float]]:
    slowest, fastest = 1 / record.duration, 1 / record.step
    speed, drive = np.nanmax(np.abs(record.output)), np.abs(record.input).max()
    push = speed / drive**2
    return {
        "torque": (push * slowest, 100 * push * fastest),
        "viscous": (0.01 * slowest, fastest / 2),
        "fan": (1e-3 * slowest / speed, fastest / speed / 4),
        "back_emf": (0.1 / speed, 50 / speed),
        "current_lag": (2 * record.step, record.duration / 4),
        "remanence": (drive / 1e4, drive / 1e4),
        "delay": (0.0, 10 * record.step),
    }
