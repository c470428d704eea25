"""A tuned controller with the evidence for it: the contents of design.json."""

import math
from collections.abc import Iterable
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge.laws.pid import GAINS, NativePid
from tuner.errors import InputError, above, finite, one_of, whole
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

    @classmethod
    def of(cls, gains: Iterable[float], period: float) -> Self:
        return cls(**dict(zip(GAINS, map(float, gains), strict=True)), period=period)

    @property
    def gains(self) -> tuple[float, ...]:
        return tuple(getattr(self, name) for name in GAINS)


class StandardForm(Struct, frozen=True):
    """K·(1 + 1/(Ti·s) + Td·s). Ti is None without integral action."""

    K: float
    Ti: float | None
    Td: float

    @classmethod
    def of(cls, c: Controller) -> Self:
        return cls(c.kp, c.kp / c.ki if c.ki else None, abs(c.kd / c.kp))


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
    """Simulated on the model. None stands for infinite, or for a response that never settles.

    Gains from a direct search on a rig have no model behind them, and only a noise gain.
    """

    ms: float | None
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


class FrontPoint(Struct, frozen=True, kw_only=True):
    """The best tuning within `ms_limit`, and within `noise_share` of the fastest one's noise gain.

    `relative_iae` is the goal's IAE over the design's; for "balanced", the mean of both ratios.
    """

    ms_limit: float
    noise_share: float
    relative_iae: float
    controller: Controller
    metrics: Metrics
    warnings: list[str]

    @property
    def ms(self) -> float:
        return self.metrics.ms or math.inf


class Front(Struct, frozen=True):
    """Points are numbered from 1, and `knee` is such a number."""

    points: list[FrontPoint]
    knee: int

    def __post_init__(self) -> None:
        if not 1 <= self.knee <= len(self.points):
            raise InputError("The knee is not one of the front's points")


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
    front: Front | None = None
    rig_trials: int = 0

    def pick(self, number: int) -> "Design":
        """One point of the front, counted from 1, as a design of its own."""
        if self.front is None:
            raise InputError("This design has no front to pick from. Tune again with --pareto.")
        if whole("--pick", number, 1) > len(self.front.points):
            raise InputError(
                f"There is no point {number}. Pick one from 1 to {len(self.front.points)}; "
                f"the knee is {self.front.knee}."
            )
        point, limit = self.front.points[number - 1], self.requirements.ms
        bolder = f"Point {number} has an Ms limit of {point.ms_limit:g}, above your {limit:g}."
        return replace(
            self,
            controller=point.controller,
            standard_form=StandardForm.of(point.controller),
            metrics=point.metrics,
            warnings=point.warnings + [bolder] * (point.ms_limit > limit),
            requirements=replace(self.requirements, ms=point.ms_limit),
            search=replace(self.search, history=[]),
            front=None,
        )
