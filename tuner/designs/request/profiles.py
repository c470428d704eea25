"""The user's own scenario: reading it, and where it starts."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from plants.dynamics import NonlinearDynamics, OperatingPoint
from tuner.errors import InputError
from tuner.notices import Notice, warning
from tuner.results.requirements import Profile, Requirements, check_limits


def read_profile(given: Any) -> Profile | None:
    if given is None:
        return None
    remedy = "Give a dict of time, setpoint and perhaps load"
    if not isinstance(given, Mapping | Profile):
        raise InputError(f"The profile is a {type(given).__name__}. {remedy}.")
    try:
        return msgspec.convert(msgspec.to_builtins(given, enc_hook=_listed), Profile)
    except (msgspec.ValidationError, TypeError) as error:
        raise InputError(f"The profile cannot be used: {error}. {remedy}.") from None


def _listed(values: Any) -> Any:
    return np.asarray(values, float).tolist()


def trapezoid(motion: Any, start: float, end: float, start_input: float | None) -> Profile:
    """Return a trapezoidal-velocity profile from `start` to `end` and back, pausing after each way.

    `motion` holds its top speed and its acceleration.
    """
    speed, acceleration = motion
    distance = abs(end - start)
    ramp = min(speed / acceleration, (distance / acceleration) ** 0.5)
    arrival, share = distance / (acceleration * ramp) + ramp, acceleration * ramp**2 / 2 / distance
    times = np.maximum.accumulate([0, ramp, arrival - ramp, arrival])
    shares, bends = (
        np.array([0, share, 1 - share, 1]),
        np.sign(end - start) * np.array([1, 0, -1, 0]),
    )
    return Profile(
        time=[*times.tolist(), *(1.5 * arrival + times).tolist(), 3 * arrival],
        setpoint=(start + (end - start) * np.array([*shares, *1 - shares, 0])).tolist(),
        start_input=start_input,
        acceleration=(acceleration * np.array([*bends, *-bends, 0])).tolist(),
    )


def start_of(point: OperatingPoint, profile: Profile, asked: Requirements) -> OperatingPoint:
    plant, (low, high) = point.dynamics, check_limits(asked.limits)
    if isinstance(plant, NonlinearDynamics):
        if profile.start_input is not None:
            raise InputError(
                "The equations say which input holds the start. Leave start_input out."
            )
        return plant.holding(profile.setpoint[0])
    start = point.input if profile.start_input is None else profile.start_input
    if not low <= start <= high:
        raise InputError(f"The profile's start_input is {start:g}. Give one within the limits.")
    return plant.under(start)


def doubts_about(
    profile: Profile, start: OperatingPoint, asked: Requirements, is_used: bool
) -> Iterator[Notice]:
    low, high = check_limits(asked.limits)
    for setpoint in dict.fromkeys((min(profile.setpoint), max(profile.setpoint))):
        if not low <= start.input_after(setpoint - profile.setpoint[0]) <= high:
            yield warning(
                "profile-out-of-reach",
                f"No input within the limits holds the profile's setpoint of {setpoint:g}, so much "
                "of its cost is beyond any controller. Check the profile and its start.",
            )
    if not is_used:
        text = f"With the goal {asked.goal}, the profile is shown but not tuned for."
        yield warning("profile-unused", text)
