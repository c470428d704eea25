"""An arm: the elevator's motor, against a gravity of kg·cos(radians·(angle − horizontal)).

`radians` is the size of the angle's unit, and `horizontal` the reading at which the arm is level.
"""

import math
from typing import Any

import control

from plants.catalog.elevator import MOTOR, acceleration, position


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    gravity = params["kg"] * math.cos(params["radians"] * (x[0] - params["horizontal"]))
    return [x[1], acceleration(x[1], u[0] - gravity, params)]


plant = control.nlsys(
    update,
    position,
    inputs=1,
    outputs=1,
    states=["angle", "speed"],
    params=MOTOR | {"kg": 0.5, "horizontal": 0.0, "radians": 1.0},
)
