"""A motor with Coulomb friction that sticks, and play in its gears.

In motion, with the gears in mesh, its speed is gain/(time_constant·s + 1) times the drive less
`friction` and any steady `load`. While friction holds a position, that keeps the share `creep` of
the speed that it would have without.

What it drives is `load_share` of the inertia. That coasts across the `play` against the gears' own
`mesh_friction`, and meets the motor without a bounce. With a share of 0 it stays where it was
pushed. A position is read on the motor, or with `reads_load` beyond the gears.

Friction and impacts are impulses over a step, so a fit and a loop's lanes share one branch-free
function, and sticking needs no small steps.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from plants.dynamics import Dynamics, OperatingPoint
from plants.equations.effects import dead_band
from plants.equations.integration import Floats
from plants.errors import PlantError
from plants.sampling import split_delay

LARGEST = {
    "friction": math.inf,
    "creep": 0.5,  # More is no sticking.
    "play": math.inf,
    "load_share": 0.8,  # With more, the motor alone would be too quick for the steps.
    "mesh_friction": math.inf,
    "reads_load": 1.0,
}
PARAMETERS = *LARGEST, "load"
"""The motor's parameters beyond the linear plant's. Each is 0 unless it is given."""

_STEPS_PER_LAG, _FEWEST_STEPS, _MOST_STEPS = 16, 2, 64


def steps_in(period: float, time_constant: float) -> int:
    """The number of integration steps in a period that it takes to resolve a halt or an impact."""
    return min(max(math.ceil(_STEPS_PER_LAG * period / time_constant), _FEWEST_STEPS), _MOST_STEPS)


class Motor(NamedTuple):
    """A motor with stiction and backlash, discretised for steps of `step` seconds.

    The state is the motor's speed, the load's, the gap, and the centre of inertia's position.
    `pull` is the share of the way to its final speed that the motor alone makes in a step. Here
    each friction is the change of speed that it makes in a step.
    """

    step: float
    gain: float
    pull: float
    reads_position: float
    friction: float
    creep: float
    play: float
    load_share: float
    mesh_friction: float
    reads_load: float

    @classmethod
    def of(cls, values: Mapping[str, float], reads_position: bool, step: float) -> "Motor":
        own = {name: float(values.get(name, 0.0)) for name in LARGEST}
        pull = min(-math.expm1(-step / values["time_constant"]) / (1 - own["load_share"]), 1.0)
        gain = float(values["gain"])
        braking = pull * abs(gain)
        own["friction"] *= braking
        own["mesh_friction"] *= braking / (own["load_share"] or math.inf)
        return cls(float(step), gain, pull, float(reads_position), **own)

    def moved(self, state: Floats, drive: Any) -> Floats:
        """The state one step later."""
        (motor, load, gap, centre), share = state, self.load_share
        before = motor + share * (load - motor)
        unchecked = motor + self.pull * (self.gain * drive - motor)
        stuck = self.creep * self.gain * drive
        motor = stuck + dead_band(unchecked - stuck, self.friction)
        load = np.where(share > 0, load, 0.0)
        centre = centre + 0.5 * self.step * (before + motor + share * (load - motor))
        slip = dead_band(motor - load, self.mesh_friction)
        opened = np.clip(gap + self.step * slip, -0.5 * self.play, 0.5 * self.play)
        evened = motor - load - (opened - gap) * (1 / self.step)
        return motor - share * evened, load + (1 - share) * evened, opened, centre

    def output(self, state: Floats) -> Any:
        speed, _, gap, centre = state
        position = centre + (self.load_share - self.reads_load) * gap
        return np.where(self.reads_position > 0, position, speed)


class MotorStepper(NamedTuple):
    """A `Motor` as a stepper of `plants.stepping`. Its state: two inputs, the motor's, the output.

    `late` is the dead time's fraction of a period, counted in parts. The motor rests at `speed`
    under `drive`, from which the output and the input are counted.
    """

    motor: Motor
    rest: Floats
    parts: int
    late: float
    drive: float
    speed: float

    def advance(self, state: Floats, drive: Any) -> Floats:
        return self.resume((state[1], drive, *state[2:]), 0.0)

    def resume(self, state: Floats, part: Any) -> Floats:
        older, newer, *own, _ = state
        drive = newer + np.clip(self.late - part, 0.0, 1.0) * (older - newer)
        moved = self.motor.moved(tuple(own), self.drive + drive)
        return older, newer, *moved, self.motor.output(moved) - self.speed

    def read(self, state: Floats, noise: Any) -> Any:
        return state[-1]


@dataclass(frozen=True, eq=False)
class MotorDynamics(Dynamics):
    """The dynamics of a motor with friction. `plant` is its linear model while it moves.

    For a position, the operating input is taken to balance any steady load.
    """

    def __post_init__(self) -> None:
        for name, most in LARGEST.items():
            if not 0 <= (value := self.values.get(name, 0.0)) <= most:
                raise PlantError(f"{name} is {value:g}. Give a value from 0 to {most:g}.")

    @property
    def is_ideal(self) -> bool:
        return False

    def speed(self, point: OperatingPoint) -> float:
        """The steady speed under the operating point's input."""
        return float(self.plant.gain * dead_band(self._push(point), self.values["friction"]))

    def input_after(self, point: OperatingPoint, step: float) -> float:
        if self.plant.integrators:
            return super().input_after(point, step)
        net = (self.speed(point) + step) / self.plant.gain
        push = net + self.values["friction"] * float(np.sign(round(net, 9)))
        return super().input_after(point, self.plant.gain * (push - self._push(point)))

    def _push(self, point: OperatingPoint) -> float:
        """The operating point's drive less the steady load, or 0 for a position."""
        return 0.0 if self.plant.integrators else point.drive - self.values.get("load", 0.0)

    def _inner(self, point: OperatingPoint, period: float, added_delay: float) -> tuple[Any, int]:
        delay, fraction = split_delay(self.plant.delay + added_delay, period)
        parts, is_position = steps_in(period, self.values["time_constant"]), self.plant.integrators
        motor, speed = Motor.of(self.values, is_position, period / parts), self.speed(point)
        rest = 0.0, 0.0, speed, speed, 0.0, 0.0, 0.0
        return MotorStepper(motor, rest, parts, fraction * parts, self._push(point), speed), delay
