"""A tuned controller with the evidence for it: the contents of design.json."""

import math
from typing import Any, ClassVar, Generic, Self, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge import targets
from firmware_bridge.laws.law import Recording
from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from tuner.errors import InputError, above, one_of, whole
from tuner.notices import Notice, match_notices, only, told, warning
from tuner.options.controllers import FAMILIES
from tuner.options.names import OBJECTIVES
from tuner.results.checksum import checksum
from tuner.results.fuzzy import Fuzzy
from tuner.results.measured import Range
from tuner.results.metrics import Metrics
from tuner.results.own_file import OwnFiles
from tuner.results.plant import StoredNetwork, StoredPlant
from tuner.results.presenter import presenter
from tuner.results.promise import Promise
from tuner.results.requirements import Requirements
from tuner.results.shown import Shown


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
    def gains(self) -> Gains:
        return Gains(*(getattr(self, name) for name in Gains._fields))


class Parameters(Struct, frozen=True):
    """The tuned values of a law other than the PID, by name. Each is also an attribute."""

    parameters: dict[str, float]
    period: float

    def __post_init__(self) -> None:
        above("period", self.period, 0)

    def __getattr__(self, name: str) -> float:
        if name not in self.parameters:
            raise AttributeError(f"The law has no {name!r}, only {', '.join(self.parameters)}.")
        return self.parameters[name]


Held = TypeVar("Held", bound=Controller)
"""How the values are held: as `Controller` in format 1, and as `Parameters` in later ones."""


class StandardForm(Struct, frozen=True):
    """A PID in standard form, K·(1 + 1/(Ti·s) + Td·s). Ti is None without integral action."""

    K: float
    Ti: float | None
    Td: float

    @classmethod
    def of(cls, c: Controller) -> Self:
        return cls(c.kp, c.kp / c.ki if c.ki else None, abs(c.kd / c.kp))


class SearchRecord(Struct, frozen=True):
    """How the search ran, with its simulation's `horizon` in seconds.

    `history` holds (evaluations, cost) at each improvement, in the search for the goal's own cost.
    """

    optimizer: str
    seed: int
    evaluations: int
    horizon: float
    history: list[tuple[int, float]]


class Case(Struct, frozen=True):
    """One of several models or operating points, as the linear plant that stands for it."""

    plant: StoredPlant
    setpoint: float
    operating_input: float
    metrics: Metrics


class FrontPoint(Struct, Generic[Held], frozen=True, kw_only=True):
    """The best tuning within `ms_limit`, and within `noise_share` of the fastest one's noise gain.

    `relative_iae` is the goal's IAE over the design's; for "balanced", the mean of both ratios.
    """

    ms_limit: float
    noise_share: float
    relative_iae: float
    controller: Held
    metrics: Metrics
    warnings: list[str]
    notices: list[Notice] = []
    cases: list[Case] = []
    fuzzy: Fuzzy | None = None
    notes: ClassVar[list[str]] = []

    def __post_init__(self) -> None:
        match_notices(self)

    @property
    def ms(self) -> float:
        return self.metrics.ms or math.inf

    @property
    def is_its_gains(self) -> bool:
        """Whether `controller` is the point's controller, and not the PID beside fuzzy rules."""
        return self.fuzzy is None

    def score(self, objective: str) -> float:
        name = OBJECTIVES[objective][0]
        figure = getattr(self if objective == "iae" else self.metrics, name)
        return math.inf if figure is None else figure


class Front(Struct, Generic[Held], frozen=True):
    """A Pareto front of tunings. `knee` is the best compromise, as a point's number from 1.

    `objectives` are those that the user has picked, if any.
    """

    points: list[FrontPoint[Held]]
    knee: int
    objectives: list[str] = []

    def __post_init__(self) -> None:
        if not 1 <= self.knee <= len(self.points):
            raise InputError("The knee is not one of the front's points")
        if len(self.objectives) == 1 or not OBJECTIVES.keys() >= set(self.objectives):
            raise InputError(
                f"The front's objectives must be two or more of {', '.join(OBJECTIVES)}"
            )


class Response(Struct, frozen=True):
    """Some hundreds of a simulation's rows, to draw. `label` names the controller or the model.

    Responses of one `goal` are drawn together. `kind` is the scenario's. Of a plant with several
    signals, `signal` names the setpoint or input that is stepped, unless that is the first, and a
    response that `is_cross` shows another loop than the one that is stepped.
    """

    goal: str
    label: str
    time: list[float]
    setpoint: list[float]
    measured: list[float]
    output: list[float]
    kind: str = ""
    signal: str = ""
    is_cross: bool = False

    def __post_init__(self) -> None:
        if {len(self.setpoint), len(self.measured), len(self.output)} != {len(self.time)}:
            raise InputError("A response's series differ in length")


class Current(Struct, frozen=True, omit_defaults=True):
    """The gains in use, in the target's own units. `metrics` is None if they are unstable.

    If they are `kept`, nothing was clearly better, and the design's controller is theirs. They have
    a `target` of their own where they belong to the firmware's other law, as a PID's do beside MPC.
    """

    gains: tuple[float, ...]
    metrics: Metrics | None
    kept: bool
    target: str | None = None


class Design(Shown, Generic[Held], frozen=True, kw_only=True):
    """A tuned controller with the evidence for it, as `tuner.tune` returns it.

    Its attributes are the keys of design.json. Times are in seconds.

    Attributes
    ----------
    format : int
        The version of the file's format.
    controller : Controller or Parameters
        A PID's kp, ki, kd, tf, b, tt and period, in parallel form and the plant's units. With
        `law`, that law's parameters. With `fuzzy`, the best PID, to which the rules are compared.
    standard_form : StandardForm or None
        The same PID as K, Ti and Td. None for another law.
    metrics : Metrics
        The simulated figures, such as the maximum sensitivity Ms, the margins and the overshoot.
        With `fuzzy`, they are those of the rules.
    ranges : dict of str to (float, float or None)
        For each figure of `metrics` that the summary shows, the interval that is expected on the
        machine. None is an open end. It is empty once the gains have changed since tuning.
    promise : Promise or None
        What `check` needs to compare a later log with those figures, and the log from before.
    warnings, notes : list of str
        What to know before relying on it, and what was chosen or assumed.
    notices : list of Notice
        The same warnings and notes, each with a code and its figures.
    requirements : Requirements
        What was asked for, with every default filled in.
    plant : StoredPlant
        The nominal linear plant that it was tuned on.
    rivals : list of StoredPlant
        The other plausible plants on which Ms was limited.
    search : SearchRecord
        The optimizer, its seed and its progress.
    front : Front or None
        The Pareto front of trade-offs, if one was asked for. See `pick`.
    rig_trials : int
        How many trials on a rig the gains rest on.
    cases : list of Case
        With several models or setpoints, each one's plant and figures. `metrics` has the worst.
    responses : list of Response
        Simulations to draw, kept only where `plant` alone could not give them again.
    fuzzy : Fuzzy or None
        A fuzzy controller's rules, and how they compare with the best PID.
    law : Recording or None
        The control law as data, unless it is a PID or fuzzy rules.
    current : Current or None
        The gains that were in use, if they are known, with their figures.
    network : StoredNetwork or None
        The whole plant, if it has several inputs or outputs.
    unjudged_edit : bool
        Whether its file was edited by hand after tuning, so that `metrics` are out of date.
    own : OwnFiles or None
        The user's own C or fuzzy system as it was before tuning, if that is the controller.
    """

    format: int = 1
    controller: Held
    standard_form: StandardForm | None
    metrics: Metrics
    warnings: list[str]
    notes: list[str]
    requirements: Requirements
    plant: StoredPlant
    rivals: list[StoredPlant]
    search: SearchRecord
    front: Front[Held] | None = None
    rig_trials: int = 0
    cases: list[Case] = []
    responses: list[Response] = []
    fuzzy: Fuzzy | None = None
    notices: list[Notice] = []
    law: Recording | None = None
    current: Current | None = None
    network: StoredNetwork | None = None
    unjudged_edit: bool = False
    ranges: dict[str, Range] = {}
    promise: Promise | None = None
    own: OwnFiles | None = None

    def __post_init__(self) -> None:
        match_notices(self)
        if self.law is None:
            one_of("controller", self.requirements.controller, FAMILIES)
        names = {parameter.name for parameter in self.law.parameters} if self.law else set()
        if names != set(getattr(self.controller, "parameters", ())):
            raise InputError("Its controller's parameters are not those of its law")
        if (self.format == 4) != bool(self.own):
            raise InputError("Format 4 is for a design that holds the user's own files")
        if self.current and len(self.current.gains) != (len(names) if self.own else 3):
            raise InputError("Its gains in use are not those of its controller")

    @property
    def digest(self) -> str:
        """A checksum of the controller and its limits. A file holds it, so that any edit shows."""
        c, limits = self.controller, self.requirements.limits or ()
        values = [c.parameters[p.name] for p in self.law.parameters] if self.law else c.gains  # type: ignore[attr-defined]
        return checksum([*values, c.period, *limits], self.own.words if self.own else "")

    @property
    def pid_in_use(self) -> tuple[float, ...] | None:
        """The `current` gains, unless they are an MPC's constants or of the user's own file."""
        now = None if self.own else self.current
        is_pid = now and (now.target or self.requirements.target) in targets.PID_NAMES
        return now.gains if now and is_pid else None

    def to_control(self) -> Any:
        """Convert the controller, linearised about its operating point, to python-control.

        Returns
        -------
        control.StateSpace
            A discrete system at the control period. Its inputs are the setpoints and then the
            measurements, and its outputs are the drives.
        """
        return presenter().controller_system(self)

    def response(self, goal: str = "setpoint") -> Any:
        """Return a simulated response of the closed loop.

        On a nonlinear plant, or on several plants, it is the first one in `responses`.

        Parameters
        ----------
        goal : {"setpoint", "load", "profile"}, default "setpoint"
            What the loop responds to: a setpoint step, a load step at the plant's input, or the
            profile that it was tuned on.

        Returns
        -------
        Arrays
            A named tuple of the arrays `time` in seconds, `setpoint`, `measured`, and the
            controller's `output`.
        """
        return presenter().response_arrays(self, goal)

    def adding(self, *notices: Notice) -> "Design":
        """Return a copy of the design with further warnings or notes, listed before its own.

        Parameters
        ----------
        *notices : Notice
            The warnings and notes to add.

        Returns
        -------
        Design
            The copy.
        """
        return replace(self, **told(*notices, *self.notices))

    def with_metrics(self, metrics: Metrics) -> "Design":
        """Return a copy of the design with other figures, and so without the former ones' ranges.

        Parameters
        ----------
        metrics : Metrics
            The figures that its controller has now.

        Returns
        -------
        Design
            The copy.
        """
        promise = self.promise and replace(self.promise, small_step=None)
        return replace(self, metrics=metrics, ranges={}, promise=promise)

    def pick(self, number: int) -> "Design":
        """Return one point of the Pareto front as a design of its own.

        Parameters
        ----------
        number : int
            The point, counted from 1. ``front.knee`` is the number of the best compromise.

        Returns
        -------
        Design
            That point's controller and figures, under its own Ms limit, and with no front.

        Raises
        ------
        ValueError
            If the design has no front, or the front has no such point.
        """
        if self.front is None:
            raise InputError(
                f"This design has no front to pick from. Tune again with {option('pareto', True)}."
            )
        if whole("The point's number", number, 1) > len(self.front.points):
            raise InputError(
                f"There is no point {number}. Pick one from 1 to {len(self.front.points)}; "
                f"the knee is {self.front.knee}."
            )
        point, limit = self.front.points[number - 1], self.requirements.ms
        text = f"Point {number} has an Ms limit of {point.ms_limit:g}, above your {limit:g}."
        bolder = [warning("bolder-point", text)] if point.ms_limit > limit else []
        return replace(
            self.with_metrics(point.metrics),
            **{name: getattr(point, name) for name in ("controller", "cases", "fuzzy")},
            **told(*point.notices, *bolder, *only("note", self.notices)),
            standard_form=self.standard_form and StandardForm.of(point.controller),
            requirements=replace(self.requirements, ms=point.ms_limit),
            search=replace(self.search, history=[]),
            responses=[],
            front=None,
            current=None,
        )
