"""The profile to follow, which is the user's own or the log's, and where it starts."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from firmware_bridge.messages import option
from plants.dynamics import NonlinearDynamics, OperatingPoint
from plants.network import Network
from tuner.designs.base.structure import Structure
from tuner.designs.evaluation import goals
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.defaults import Limits
from tuner.designs.request.moves import Levels
from tuner.designs.request.operation import Operation
from tuner.errors import InputError
from tuner.loop.settling import MAX_HORIZON
from tuner.notices import Notice, note, warning
from tuner.options.tuning import TuneOptions
from tuner.results.model import Model
from tuner.results.requirements import Profile, Requirements, check_limits

NEARLY = 0.05
"""The share of a profile's range by which the plant may fall short of a level, and count as there.

A model's ambient and gain are seldom more exact.
"""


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


def usual_profile(
    options: TuneOptions,
    structure: Structure,
    model: Model | None,
    point: OperatingPoint,
    period: float,
) -> Profile | None:
    """Return the log's own profile, unless the user has named another job or it cannot be run."""
    if not (model and model.profile) or isinstance(point.dynamics, Network):
        return None
    placed = options.from_, options.to, options.step, options.setpoints, options.operating_input
    if any(each is not None for each in (*placed, options.motion, options.crossover)):
        return None
    if options.goal not in (None, goals.PROFILE.name) and not structure.follows:
        return None
    return model.profile if 2 <= model.profile.time[-1] / period <= MAX_HORIZON else None


def about_logged(profile: Profile) -> Notice:
    text = (
        f"The log's setpoint is made of ramps and holds, between {min(profile.setpoint):.4g} and "
        f"{max(profile.setpoint):.4g}, so the gains are tuned to follow those. For a step instead, "
        f"give {option('from_')} and {option('to')}."
    )
    return note("logged-profile", text)


def from_rest(profile: Profile, job: Operation, model: Model, limits: Limits) -> Profile:
    """Return the profile with the input that holds its start, on a fitted linear plant.

    Where no input within the limits holds it there, as below a heater's ambient, the plant starts
    from the nearest level that one does.
    """
    point, first = job.nominal, profile.setpoint[0]
    if point.is_nonlinear or isinstance(point.dynamics, Network) or profile.start_input is not None:
        return profile
    if point.linear.integrators or point.linear.growth:
        return msgspec.structs.replace(profile, start_input=job.start_input)
    levels, (low, high) = Levels.of(point.dynamics, model), check_limits(limits)
    start, held = levels.nearest(first, low, high), min(max(levels.input_for(first), low), high)
    if abs(start - first) <= NEARLY * np.ptp(profile.setpoint):
        return msgspec.structs.replace(profile, start_input=float(held))
    load, bends = (each and [0.0, *each] for each in (profile.load, profile.acceleration))
    return Profile([profile.time[0], *profile.time], [start, *profile.setpoint], load, held, bends)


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
        return plant.before(point, point.output - profile.setpoint[0])
    start = point.input if profile.start_input is None else profile.start_input
    if not low <= start <= high:
        raise InputError(f"The profile's start_input is {start:g}. Give one within the limits.")
    return plant.under(start)


def doubts_about(
    profile: Profile, start: OperatingPoint, spec: Spec, is_used: bool
) -> Iterator[Notice]:
    """Warn of a profile that is not tuned for, or of levels that neither model nor log reaches."""
    asked, records = spec.requirements, spec.model.records if spec.model else []
    (low, high), slack = check_limits(asked.limits), NEARLY * np.ptp(profile.setpoint)
    for setpoint in dict.fromkeys((min(profile.setpoint), max(profile.setpoint))):
        if any(min(r.output) - slack <= setpoint <= max(r.output) + slack for r in records):
            continue
        if not low <= start.input_after(setpoint - profile.setpoint[0]) <= high:
            yield warning(
                "profile-out-of-reach",
                f"No input within the limits holds the profile's setpoint of {setpoint:g}, so much "
                "of its cost is beyond any controller. Check the profile and its start.",
            )
    if not is_used:
        text = f"With the goal {asked.goal}, the profile is shown but not tuned for."
        yield warning("profile-unused", text)
