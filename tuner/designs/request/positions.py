"""The defaults of a loop that holds a position: its terms, and what its export compensates for."""

import math
from collections.abc import Iterator

from firmware_bridge.messages import option
from plants.dynamics import OperatingPoint
from plants.friction import MotorDynamics
from plants.machine import MECHANISMS
from tuner.designs.evaluation.goals import IMPROVE, POSITION, Goal
from tuner.designs.evaluation.spec import Spec, noise_beside
from tuner.notices import Notice, note
from tuner.results.model import Model
from tuner.results.requirements import check_limits

NEGLIGIBLE_DRIVE = 0.005
"""The share of the drive's range below which a load, a dead band or friction counts as none."""

NEGLIGIBLE_HOLD = 0.001
"""The share of the drive's range that holding a whole move may take, for a position."""

UNIT_GAIN = 0.03
"""A plant whose speed is its drive, to within this share, has a speed loop of its own."""

MS_WITH_FRICTION = 1.8
"""The usual limit on Ms for a position with friction, which takes a stiff loop to overcome.

The cost sees to damping, so this is only for robustness. It keeps Ms within 2 on every plausible
model.
"""

DEAD_BAND_SHARE, FRICTION_SHARE = 0.9, 0.8
"""The shares that are compensated for. Too much would make the motor shake about its setpoint, and
friction changes more than a driver's dead band does."""

REST_IN_COUNTS = 1.3
"""The rest band, in steps of the sensor.

It holds at least two readings, and with the rounding keeps the position within two steps.
"""

LEAST_REST = 0.01
"""The least rest band, as a share of the tolerance. With none, friction's term would chatter."""


def is_position(
    point: OperatingPoint, step: float, model: Model | None, limits: tuple[float, float] | None
) -> bool:
    """Whether the plant holds a position: it is a mechanism, or integrates a two-way drive.

    A lag counts as an integrator if it takes next to no drive to hold the `step`. A heater or a
    drone's rate may look like one too, over a short log. The one has a one-way drive, and the other
    comes in its firmware's own log.
    """
    if measured := MECHANISMS.get(model.structure if model else point.dynamics.name):
        return measured == "position"
    low, high = check_limits(limits)
    is_firmwares = bool(model and model.machine and model.machine.target)
    holding = abs(point.linear.steady_input(step)) if limits else math.inf
    integrates = point.linear.integrators > 0 or holding < NEGLIGIBLE_HOLD * (high - low)
    return integrates and low < 0 < high and not is_firmwares


def usual_goal(point: OperatingPoint, has_integral: bool) -> Goal:
    """Return the goal for a position, given whether the gains in use have an integral.

    Unless friction explains it, that may be there for a load which the model does not show. The
    goal "improve" then keeps the answer to a load.
    """
    return IMPROVE if has_integral and not isinstance(point.dynamics, MotorDynamics) else POSITION


def usual_terms(spec: Spec) -> tuple[str, list[Notice]]:
    """Return the terms that suit a position loop, and a note if they are not those of a PID.

    The plant integrates by itself, so an integral serves only against a standing load. Without one
    it adds overshoot, and against friction it hunts. So it is left out where the log shows that
    friction holds the machine with no drive, or that a speed loop inside takes any load. Under a
    law with no setpoint weight an integral must overshoot, so there it needs a load that is known.
    """
    model, plant, asked = spec.model, spec.nominal.linear, spec.requirements
    holding = model.rest[0] if model and model.rest else asked.working_input
    if not plant.integrators or plant.growth or abs(holding) > NEGLIGIBLE_DRIVE * spec.span:
        return "pid", []
    remedy = f"If it must hold a load, give {option('controller', 'pid')}."
    rubs = bool(model and friction_of(spec))
    follows_speed = plant.integrators == 1 and abs(abs(plant.gain) - 1) < UNIT_GAIN
    if model and model.closed_loop and follows_speed and not rubs:
        text = "The drive is the setpoint of a speed loop, so P alone holds the position."
        return "p", [note("terms-chosen", f"{text} {remedy}")]
    if not (rubs or asked.firmware.filter_time):
        return "pid", []
    text = "No standing load is known, so there is no integral, which would overshoot or hunt."
    return "pd", [note("terms-chosen", f"{text} {remedy}")]


def compensation(spec: Spec, is_position: bool) -> dict[str, float]:
    """Return the native target's settings that make up for the plant's dead band and friction.

    They pay where the drive reverses, and so crosses the dead band. Friction is compensated for a
    position alone: at a steady speed it is a load like any other, which the integral takes up.
    """
    low, high = check_limits(spec.requirements.limits)
    if not low < 0 < high:
        return {}
    found = {
        "dead_band": DEAD_BAND_SHARE
        * _unless_negligible(spec.nominal.dynamics.effect("dead_band"), spec)
    }
    if is_position and (friction := friction_of(spec)):
        step = spec.nominal.dynamics.effect("quantisation")
        blur = max(REST_IN_COUNTS * step, noise_beside(step, spec.requirements.noise))
        least = LEAST_REST * spec.requirements.band(spec.requirements.step)
        found |= {"friction": FRICTION_SHARE * friction, "rest_band": max(blur, least)}
        values = spec.nominal.dynamics.values
        found["play"] = values.get("reads_load", 0.0) * values.get("play", 0.0)
    return {name: float(f"{value:.3g}") for name, value in found.items() if value}


def about_compensation(spec: Spec, settings: dict[str, float]) -> Iterator[Notice]:
    drive, output = spec.requirements.drive, spec.requirements.output
    parts = [
        f"{drive.quantity(settings[name])} for {what}"
        for name, what in (("dead_band", "the dead band"), ("friction", "friction"))
        if settings.get(name)
    ]
    if parts:
        text = f"The header adds {' and '.join(parts)} to the PID's output"
        if rest := settings.get("rest_band"):
            text += f", and comes to rest within {output.quantity(rest)} of the setpoint"
        if play := settings.get("play"):
            text += f". From there it lets the load drift by the play, {output.quantity(play)}"
        remedy = f"{option('compensation', False)} leaves that out."
        yield note("compensation", f"{text}. {remedy}", **settings)


def friction_of(spec: Spec) -> float:
    """Return the drive that a motor loses to friction, or 0 if that is negligible or unknown."""
    plant = spec.nominal.dynamics
    friction = plant.values["friction"] if isinstance(plant, MotorDynamics) else 0.0
    return _unless_negligible(friction, spec)


def _unless_negligible(drive: float, spec: Spec) -> float:
    return drive if drive > NEGLIGIBLE_DRIVE * spec.span else 0.0
