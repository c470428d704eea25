"""A tuned controller with the evidence for it: the contents of design.json."""

import math

from msgspec import Struct

from firmware_bridge.laws.pid import GAINS, NativePid
from tuner.errors import InputError, above, finite, one_of
from tuner.results.choices import CONTROLLERS, GOALS
from tuner.results.plant import StoredPlant

RIVAL_ALLOWANCE = 1.1
"""On a rival fit, Ms may exceed the limit by this factor."""


class Controller(Struct, frozen=True):
    """The native PID in parallel form, kp + ki/s + kd·s. Times are in seconds."""

    kp: float
    ki: float
    kd: float
    tf: float
    b: float
    tt: float
    period: float

    def __post_init__(self) -> None:
        above("period", self.period, 0)
        above("tt", self.tt, 0)
        if self.tf < 0 or self.kp == 0:
            raise InputError("tf must not be negative, nor kp zero.")

    @property
    def gains(self) -> tuple[float, ...]:
        return tuple(getattr(self, name) for name in GAINS)


class StandardForm(Struct, frozen=True):
    """K·(1 + 1/(Ti·s) + Td·s). Ti is None without integral action."""

    K: float
    Ti: float | None
    Td: float


class Requirements(Struct, frozen=True):
    """What was asked for, with every default filled in."""

    controller: str
    goal: str
    ms: float
    limits: tuple[float, float] | None
    safe_output: float
    operating_input: float
    step: float
    noise: float | None
    max_noise_gain: float | None

    def __post_init__(self) -> None:
        one_of("controller", self.controller, CONTROLLERS)
        one_of("goal", self.goal, GOALS)
        above("--ms", self.ms, 1)
        low, high = check_limits(self.limits)
        if not low <= finite("--safe-output", self.safe_output) <= high:
            raise InputError(
                f"--safe-output {self.safe_output:g} is outside the limits. "
                f"Choose a value from {low:g} to {high:g}."
            )

    def law(self, period: float, origin: float = 0.0) -> NativePid:
        """The control law, with its limits counted from `origin`."""
        low, high = check_limits(self.limits)
        return NativePid(period, low - origin, high - origin)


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


class Metrics(Struct, frozen=True):
    """Simulated on the model. None stands for infinite, or for a response that never settles."""

    ms: float
    rival_ms: list[float | None]
    load_iae: float | None
    setpoint_iae: float | None
    overshoot_percent: float | None
    settling_time: float | None
    load_steady_error: float | None
    setpoint_steady_error: float | None
    gain_margin: float | None
    lower_gain_margin: float | None
    phase_margin: float | None
    delay_margin: float | None
    noise_gain: float


class SearchRecord(Struct, frozen=True):
    """`history` holds (evaluations, cost) at improvements in the search for the goal itself."""

    optimizer: str
    seed: int
    evaluations: int
    horizon: float
    history: list[tuple[int, float]]


class Design(Struct, frozen=True, kw_only=True):
    """What `tuner.tune` returns. Its fields are the keys of design.json."""

    format: int = 1
    controller: Controller
    standard_form: StandardForm
    metrics: Metrics
    warnings: list[str]
    notes: list[str]
    requirements: Requirements
    plant: StoredPlant
    rivals: list[StoredPlant]
    search: SearchRecord
