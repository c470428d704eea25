"""A DC motor's speed, against viscous and Coulomb friction and a constant load.

Every force is divided by the inertia, which a log cannot tell apart from them.
"""

import math
from typing import Any

import numpy as np

from plants.equations.system import System
from plants.record import Record


def acceleration(speed: float, drive: float, params: Any) -> float:
    # Below `creep_speed` the friction's sign turns smoothly, which stands in for sticking.
    direction = speed / math.sqrt(speed**2 + params["creep_speed"] ** 2)
    friction = params["viscous"] * speed + params["coulomb"] * direction
    return params["drive"] * drive - friction - params["load"]


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    return [acceleration(x[0], u[0], params)]


PARAMETERS = {"drive": 10.0, "viscous": 5.0, "coulomb": 1.0, "load": 0.0, "creep_speed": 0.01}

system = System(update, None, states=["speed"], params=PARAMETERS)
__getattr__ = system.as_plant


def bounds_for(record: Record, top_speed: float) -> dict[str, tuple[float, float]]:
    slowest, fastest = 1 / record.duration, 1 / record.step
    push = top_speed / np.abs(record.input).max()
    # A motor that never reverses cannot tell friction from load.
    reverses = record.input.min() < 0 < record.input.max()
    load = top_speed * fastest / 20 * reverses
    return {
        "drive": (push * slowest, 2 * push * fastest),
        "viscous": (slowest, fastest),
        "coulomb": (1e-3 * top_speed * slowest, top_speed * fastest / 5),
        "load": (-load, load),
        "creep_speed": (top_speed / 100, top_speed / 100),
        "delay": (0.0, 10 * record.step),
    }


def bounds(record: Record) -> dict[str, tuple[float, float]]:
    return bounds_for(record, np.nanmax(np.abs(record.output)))
