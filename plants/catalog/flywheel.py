"""A flywheel, measured by its speed: u = ks·sign(speed) + kv·speed + ka·acceleration."""

from typing import Any

from plants.catalog.elevator import MOTOR, acceleration
from plants.equations.system import System


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    return [acceleration(x[0], u[0], params)]


system = System(update, None, states=["speed"], params=MOTOR, friction="ks")
__getattr__ = system.as_plant
