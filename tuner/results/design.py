"""A tuned controller with the evidence for it: the contents of design.json."""

import math
from collections.abc import Iterable
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge.laws.pid import GAINS
from tuner.errors import InputError, above, whole
from tuner.results.choices import FUZZY_CONTROLLERS
from tuner.results.fuzzy import Fuzzy
from tuner.results.metrics import Metrics
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements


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

    def in_units_of(self, asked: Requirements) -> tuple[float, float, float]:
        """kp, ki and kd as they are written in the target's firmware."""
        pairs = zip(self.gains, asked.firmware.units(asked.law(self.period)), strict=False)
        kp, ki, kd = (
            gain * unit if asked.firmware.signed else abs(gain * unit) for gain, unit in pairs
        )
        return kp, ki, kd


class StandardForm(Struct, frozen=True):
    """K·(1 + 1/(Ti·s) + Td·s). Ti is None without integral action."""

    K: float
    Ti: float | None
    Td: float

    @classmethod
    def of(cls, c: Controller) -> Self:
        return cls(c.kp, c.kp / c.ki if c.ki else None, abs(c.kd / c.kp))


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


class Case(Struct, frozen=True):
    """One of several models or operating points, as the linear plant that stands for it."""

    plant: StoredPlant
    setpoint: float
    operating_input: float
    metrics: Metrics


class Response(Struct, frozen=True):
    """Some hundreds of a simulation's rows, to draw. `label` names the controller or the model."""

    goal: str
    label: str
    time: list[float]
    setpoint: list[float]
    measured: list[float]
    output: list[float]

    def __post_init__(self) -> None:
        if {len(self.setpoint), len(self.measured), len(self.output)} != {len(self.time)}:
            raise InputError("A response's series differ in length")


class Design(Struct, frozen=True, kw_only=True):
    """What `tuner.tune` returns. Its fields are the keys of design.json.

    With `fuzzy`, the `metrics` are the fuzzy controller's, and `controller` is the best PID.
    `responses` are kept where `plant` alone could not give them again.
    """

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
    cases: list[Case] = []
    responses: list[Response] = []
    fuzzy: Fuzzy | None = None

    def __post_init__(self) -> None:
        if self.fuzzy and self.requirements.controller not in FUZZY_CONTROLLERS:
            raise InputError("It has fuzzy rules, but its controller is not fuzzy")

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
