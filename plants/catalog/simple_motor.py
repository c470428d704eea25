"""A turret or drivetrain, measured by position: u = ks·sign(speed) + kv·speed + ka·acceleration."""

from typing import Any

from plants.catalog.elevator import MOTOR, acceleration, position
from plants.equations.system import System


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    return [x[1], acceleration(x[1], u[0], params)]


system = System(update, position, states=["position", "speed"], params=MOTOR, friction="ks")
__getattr__ = system.as_plant
