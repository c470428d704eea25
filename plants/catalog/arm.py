"""An arm: the elevator's motor, against a gravity of kg·cos(radians·(angle − horizontal)).

`radians` is the size of the angle's unit, and `horizontal` the reading at which the arm is level.
"""

import math
from typing import Any

from plants.catalog.elevator import MOTOR, acceleration, position
from plants.equations.system import System


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    gravity = params["kg"] * math.cos(params["radians"] * (x[0] - params["horizontal"]))
    return [x[1], acceleration(x[1], u[0] - gravity, params)]


system = System(
    update,
    position,
    states=["angle", "speed"],
    params=MOTOR | {"kg": 0.5, "horizontal": 0.0, "radians": 1.0},
    friction="ks",
)
__getattr__ = system.as_plant
