"""A lift, as WPILib writes it: u = ks·sign(speed) + kv·speed + ka·acceleration + kg.

The output is its height. `tuner/models/families/mechanism` fits it, and the others of its kind.
"""

import math
from typing import Any

from plants.equations.system import System


def acceleration(speed: float, drive: float, params: Any) -> float:
    # Below `creep_speed` the friction's sign turns smoothly, which stands in for sticking.
    direction = speed / math.sqrt(speed**2 + params["creep_speed"] ** 2)
    return (drive - params["ks"] * direction - params["kv"] * speed) / params["ka"]


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    return [x[1], acceleration(x[1], u[0] - params["kg"], params)]


def position(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[0]


MOTOR = {"ks": 0.2, "kv": 3.0, "ka": 0.3, "creep_speed": 0.01}

system = System(
    update, position, states=["height", "speed"], params=MOTOR | {"kg": 0.5}, friction="ks"
)
__getattr__ = system.as_plant
