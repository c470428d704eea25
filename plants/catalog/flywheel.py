"""The elevator's motor with no gravity, measured by its speed."""

from typing import Any

import control

from plants.catalog.elevator import MOTOR, acceleration


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    return [acceleration(x[0], u[0], params)]


plant = control.nlsys(update, None, inputs=1, outputs=1, states=["speed"], params=MOTOR)
