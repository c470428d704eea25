"""The elevator's motor with no gravity, as in a turret or a drivetrain, measured by position."""

from typing import Any

import control

from plants.catalog.elevator import MOTOR, acceleration, position


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    return [x[1], acceleration(x[1], u[0], params)]


plant = control.nlsys(
    update, position, inputs=1, outputs=1, states=["position", "speed"], params=MOTOR
)
