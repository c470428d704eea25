"""What a tuning was asked for."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

from msgspec import Struct

from firmware_bridge import targets
from tuner.choices import GOALS
from tuner.errors import InputError, above, finite, one_of

if TYPE_CHECKING:
    from firmware_bridge.export.target import Target

RIVAL_ALLOWANCE = 1.1
"""On another plausible model, Ms may exceed the limit by this factor."""

MAX_PROFILE_POINTS = 100_000


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    """The user's own scenario. Its points are joined by ramps, and a repeated time makes a step.

    The plant starts at rest at the first setpoint. A linear one is held there by `start_input`.
    """

    time: list[float]
    setpoint: list[float]
    load: list[float] = []
    start_input: float | None = None

    def __post_init__(self) -> None:
        count = len(self.time)
        if not 2 <= count <= MAX_PROFILE_POINTS:
            raise InputError(f"A profile needs from 2 to {MAX_PROFILE_POINTS:,} times, not {count}")
        if len(self.setpoint) != count or len(self.load) not in (0, count):
            raise InputError(
                "A profile needs a setpoint for each time, and a load for each or none"
            )
        for value in (*self.time, *self.setpoint, *self.load, self.start_input or 0.0):
            finite("A value of the profile", value)
        if any(b < a for a, b in pairwise(self.time)) or self.time[-1] == self.time[0]:
            raise InputError("A profile's times must rise. Repeat a time to make a step")
        if len(set(self.setpoint)) == 1 and not any(self.load):
            raise InputError("Nothing happens in the profile. Change its setpoint, or add a load")


class Requirements(Struct, frozen=True):
    """With every default filled in. `load` is None where a load of any size will do."""

    controller: str
    goal: str
    ms: float
    limits: tuple[float, float] | None
    safe_output: float
    operating_input: float
    step: float
    noise: float | None
    max_noise_gain: float | None
    target: str = "native"
    cost: str = "iae"
    load: float | None = None
    profile: Profile | None = None
    max_overshoot: float | None = None
    max_settling_time: float | None = None
    min_gain_margin: float | None = None
    min_phase_margin: float | None = None

    def __post_init__(self) -> None:
        one_of("goal", self.goal, GOALS + ("profile",) * bool(self.profile))
        one_of("target", self.target, targets.NAMES)
        above("--ms", self.ms, 1)
        low, high = check_limits(self.limits)
        if not low <= finite("--safe-output", self.safe_output) <= high:
            raise InputError(
                f"--safe-output {self.safe_output:g} is outside the limits. "
                f"Choose a value from {low:g} to {high:g}."
            )
        for flag, value, floor in (
            ("--max-noise-gain", self.max_noise_gain, 0),
            ("--max-settling-time", self.max_settling_time, 0),
            ("--min-gain-margin", self.min_gain_margin, 1),
            ("--min-phase-margin", self.min_phase_margin, 0),
        ):
            if value is not None:
                above(flag, value, floor)
        if self.max_overshoot is not None and finite("--max-overshoot", self.max_overshoot) < 0:
            raise InputError("--max-overshoot is negative. Give a percentage of the step.")

    @property
    def firmware(self) -> "Target":
        return targets.load(self.target)


def check_limits(limits: tuple[float, float] | None) -> tuple[float, float]:
    if limits is None:
        return -math.inf, math.inf
    if not hasattr(limits, "__len__") or len(limits) != 2:
        raise InputError(f"The limits are {limits!r}. Give a pair, such as (0, 255).")
    low, high = (finite("A value of --limits", limit) for limit in limits)
    if low >= high:
        raise InputError(
            f"--limits {low:g} {high:g} leaves no range. Give the lower limit first, then a "
            "higher one."
        )
    return low, high
