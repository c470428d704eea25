"""What a tuning was asked for."""

import functools
import inspect
import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from msgspec import Struct

from firmware_bridge import targets
from firmware_bridge.messages import option
from tuner.errors import InputError, above, finite
from tuner.options.loop import LoopOptions
from tuner.options.tuning import ProblemOptions, RequirementOptions
from tuner.results.signal import SignalLabel

if TYPE_CHECKING:
    from firmware_bridge.export.target import Target

RIVAL_ALLOWANCE = 1.1
"""On another plausible model, Ms may exceed the limit by this factor."""

FRAGILE_MS = 3.0
"""Beyond this Ms, half as much gain again may be enough to make the loop unstable."""

STRAIN_ALLOWANCE = 2.0
"""Ms may exceed the limit by this factor where the plant has changed as the structure fears most,
such as in its resonance."""

Shape = dict[str, Any]
"""What one of our structures is built from, beside its parameters: numbers, and lists of them."""

SETTLING_BAND = 0.02
MAX_PROFILE_POINTS = 100_000

_AS_GIVEN = {"goal", "target", "step", "noise", "tolerance", "safe_output"}
_AS_GIVEN |= RequirementOptions.declared().keys() - {"crossover"}
"""The requirements that are stored just as the options of the same names give them."""


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    """The user's own scenario. Its points are joined by ramps, and a repeated time makes a step.

    The plant starts at rest at the first setpoint. A linear one is held there by `start_input`.
    Each point may have an `acceleration`, which bends the ramp to the next one.
    """

    time: list[float]
    setpoint: list[float]
    load: list[float] = []
    start_input: float | None = None
    acceleration: list[float] = []

    def __post_init__(self) -> None:
        count = len(self.time)
        if not 2 <= count <= MAX_PROFILE_POINTS:
            raise InputError(f"A profile needs from 2 to {MAX_PROFILE_POINTS:,} times, not {count}")
        if len(self.setpoint) != count or {len(self.load), len(self.acceleration)} - {0, count}:
            raise InputError(
                "A profile needs a setpoint for each time, and a load for each or none"
            )
        for value in (
            *self.time,
            *self.setpoint,
            *self.load,
            *self.acceleration,
            self.start_input or 0.0,
        ):
            finite("A value of the profile", value)
        if any(b < a for a, b in pairwise(self.time)) or self.time[-1] == self.time[0]:
            raise InputError("A profile's times must rise. Repeat a time to make a step")
        if len(set(self.setpoint)) == 1 and not any(self.load):
            raise InputError("Nothing happens in the profile. Change its setpoint, or add a load")


class Move(Struct, frozen=True):
    """The setpoint step in the output's own units. The input `holding` keeps it at the `end`.

    It is `stated` if the user or their firmware named it, and so it alone is the job.
    """

    start: float
    end: float
    holding: float
    stated: bool


class Requirements(Struct, frozen=True):
    """What a tuning was asked for, with every default filled in.

    `load` is None where a load of any size will do. The step starts under `operating_input`.
    `settings` are the target firmware's own, `part` is the heater or axis, and `labels` are the
    log's names for the input and the output. A relay adds the dead time `relay_delay` to the plant.

    With `limits_assumed`, the limits are only the range of the logged drive, and say nothing of
    what full power is. `options` are the names in the part's section of the firmware's
    configuration. `other_laws` are the settings of each further law that the firmware may have,
    under which the gains must hold too. On the log's other plausible models, Ms may exceed its
    limit by the factor `rival_allowance`.
    """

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
    move: Move | None = None
    tolerance: float | None = None
    settings: dict[str, float] = {}
    part: str | None = None
    labels: tuple[str, str] | None = None
    relay_period: float | None = None
    relay_delay: float = 0.0
    min_crossover: float | None = None
    max_crossover: float | None = None
    min_bandwidth: float | None = None
    shape: dict[str, float | list[float]] = {}
    limits_assumed: bool = False
    options: tuple[str, ...] = ()
    other_laws: tuple[dict[str, float], ...] = ()
    rival_allowance: float = RIVAL_ALLOWANCE

    def __post_init__(self) -> None:
        """Check the values as their options are checked, since a file may have been edited."""
        for name, declared in ProblemOptions.declared().items():
            if name in _AS_GIVEN:
                declared.checked(getattr(self, name))
        if self.goal == "profile" and not self.profile:
            raise InputError(
                f"There is no profile to follow. Give {option('motion')}, or another goal, such as "
                "balanced."
            )
        for settings in (self.settings, *self.other_laws):
            check_settings(self.target, settings)
        for name, value in (("crossover", self.min_crossover), ("relay_period", self.relay_period)):
            if value is not None:
                above(option(name), value, 0)
        low, high = check_limits(self.limits)
        if not low <= self.safe_output <= high:
            raise InputError(
                f"{option('safe_output', self.safe_output)} is outside the limits. Choose a value "
                f"from {low:g} to {high:g}."
            )

    @property
    def firmware(self) -> "Target":
        return targets.load(self.target, **self.settings)

    @property
    def firmwares_own_settings(self) -> dict[str, float]:
        """The target's settings, less the compensation that the tuning has chosen."""
        return {k: value for k, value in self.settings.items() if k not in self.compensation}

    @property
    def compensation(self) -> dict[str, float]:
        """The settings by which the header makes up for a dead band and friction, if it does."""
        return {k: value for k, value in self.settings.items() if k in self.firmware.compensation}

    @property
    def known_settings(self) -> dict[str, float]:
        """The firmware's settings that are the same in every law that it may have."""
        laws, settings = self.other_laws, self.settings.items()
        return {name: value for name, value in settings if all(o.get(name) == value for o in laws)}

    @property
    def output(self) -> SignalLabel:
        """The controlled signal, with the name and the unit that the log gives it."""
        return SignalLabel.of(self.labels[1] if self.labels else "output")

    @property
    def drive(self) -> SignalLabel:
        """The plant's input, with the name and the unit that the log gives it."""
        return SignalLabel.of(self.labels[0] if self.labels else "drive")

    @property
    def is_absolute(self) -> bool:
        """Whether the move is in the sensor's own units, and not counted from a rest at 0."""
        return bool(self.move and (self.move.stated or self.labels))

    @property
    def fragile_rival_ms(self) -> float:
        """Beyond this Ms on another plausible model, the loop is unsafe."""
        return max(FRAGILE_MS, self.rival_allowance * self.ms)

    @property
    def known_limits(self) -> tuple[float, float] | None:
        """The actuator's own range, where the user or the machine's file has stated it."""
        return None if self.limits_assumed else self.limits

    @property
    def working_input(self) -> float:
        """The steady input at which loads are applied and margins are measured."""
        return self.move.holding if self.move else self.operating_input

    def band(self, step: float) -> float:
        """The error that counts as settled, after a step of this size."""
        return self.tolerance or SETTLING_BAND * abs(step)


@functools.cache
def _declared_settings(target: str) -> dict[str, inspect.Parameter]:
    configured = targets.load(target).configured
    return dict(inspect.signature(configured).parameters) if configured else {}


def setting_names(target: str) -> list[str]:
    return list(_declared_settings(target))


def check_settings(target: str, settings: dict[str, float]) -> dict[str, float]:
    known = _declared_settings(target)
    for name in settings.keys() - known:
        remedy = f"Use {' or '.join(known)}." if known else "It has none."
        raise InputError(f"{target} has no setting {name!r}. {remedy}")
    optional = targets.load(target).compensation
    return {
        name: _setting(known[name], value, name in optional) for name, value in settings.items()
    }


def _setting(declared: inspect.Parameter, value: float, may_be_off: bool) -> float:
    """Check a setting. A switch is 0 or 1, and any other is above 0, unless it `may_be_off`."""
    if may_be_off and value == 0:
        return 0.0
    if declared.annotation not in (bool, bool | None):
        return above(declared.name, value, 0)
    if value not in (0, 1):
        raise InputError(f"{declared.name} is {value!r}. Give 1 for yes, or 0 for no.")
    return float(value)


def check_limits(limits: tuple[float, float] | None) -> tuple[float, float]:
    """Return the actuator's least and most, which are infinite if it has no limits."""
    return LoopOptions.declared()["limits"].checked(limits) or (-math.inf, math.inf)
