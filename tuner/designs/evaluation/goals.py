"""Goals: what a tuning is for, how it is searched, and the figures that its result is judged by."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

from tuner.designs.evaluation.arrival import Arrival
from tuner.designs.evaluation.costs import Bandwidth, Cost
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.positioning import Positioning
from tuner.errors import one_of
from tuner.options.names import GOALS
from tuner.results.requirements import Requirements


class Figure(Enum):
    """A figure on which new gains are compared with those in use. Less is better."""

    TIME = auto()
    OVERSHOOT = auto()
    LOAD_PEAK = auto()
    LOAD_RECOVERY = auto()
    CROSSOVER_PERIOD = auto()
    TRACKING_ERROR = auto()
    MEAN_TRACKING_ERROR = auto()


@dataclass(frozen=True, eq=False)
class Goal:
    """What a tuning is for. Its `name` is stored in the requirements.

    The cost sums the `weighed` kinds of scenario, each as a share of its own best, and adds the
    `penalties` as they are. It is the user's choice, unless the goal has an `own_cost`. New gains
    beat those in use if one of the `figures` clearly improves.

    The search first minimises an IAE on the linear plant, as the goal that it `starts_as` would.
    Wherever designs are compared by their IAE, that is the mean over the `iae_kinds`.

    A goal that `adds_errors` weighs a step and a load by their sizes instead. That suits a law
    which can make a load's effect all but vanish, so that its share of its best would mean nothing.

    A goal that `improves_move` is about one move of a machine. Its cost is measured against
    reference gains, and on repeats with other noise and models. If the move does not arrive, Ms
    may be raised and changes to the firmware are tried.

    `smaller_steps` are further setpoint steps, as shares of the main one.
    """

    name: str
    weighed: tuple[Kind, ...]
    figures: tuple[Figure, ...]
    penalties: tuple[Kind, ...] = ()
    own_cost: Cost | None = None
    starts_as: "Goal | None" = None
    iae_kinds: tuple[Kind, ...] = (Kind.LOAD, Kind.SETPOINT)
    improves_move: bool = False
    smaller_steps: tuple[float, ...] = ()
    adds_errors: bool = False

    @property
    def first_stage(self) -> "Goal":
        """The goal whose IAE on the linear plant is minimised first."""
        return self.starts_as or self

    @property
    def ignores_loads(self) -> bool:
        """Whether the response to a load plays no part, even in the first stage."""
        return Kind.LOAD not in self.first_stage.iae_kinds

    @property
    def ignores_steps(self) -> bool:
        """Whether the response to a setpoint step plays no part, even in the first stage."""
        return Kind.SETPOINT not in self.first_stage.iae_kinds

    @property
    def shown_kind(self) -> Kind:
        """The kind of scenario to draw where there is room for only one."""
        return self.iae_kinds[0]

    def mean_share(self, shares: Mapping[Kind, float]) -> float:
        """Return the mean over the `iae_kinds` of IAEs that are `shares` of a reference's."""
        return sum(shares[kind] for kind in self.iae_kinds) / len(self.iae_kinds)


_OF_STEPS = Figure.TIME, Figure.OVERSHOOT
_OF_LOADS = Figure.LOAD_PEAK, Figure.LOAD_RECOVERY

LOAD = Goal("load", (Kind.LOAD,), _OF_LOADS, iae_kinds=(Kind.LOAD,))
SETPOINT = Goal("setpoint", (Kind.SETPOINT,), _OF_STEPS, iae_kinds=(Kind.SETPOINT,))
BALANCED = Goal("balanced", (Kind.LOAD, Kind.SETPOINT), _OF_STEPS + _OF_LOADS)
TOTAL = Goal("total", (Kind.LOAD, Kind.SETPOINT), _OF_STEPS + _OF_LOADS, adds_errors=True)
PROFILE = Goal("profile", (Kind.PROFILE,), (Figure.TRACKING_ERROR, Figure.MEAN_TRACKING_ERROR))
BANDWIDTH = Goal(
    "bandwidth", (Kind.LOAD,), (Figure.CROSSOVER_PERIOD,), own_cost=Bandwidth(), starts_as=LOAD
)
IMPROVE = Goal(
    "improve",
    (Kind.SETPOINT,),
    _OF_STEPS,
    penalties=(Kind.LOAD,),
    own_cost=Arrival(),
    starts_as=BALANCED,
    improves_move=True,
)
POSITION = Goal(
    "position",
    (),
    _OF_STEPS,
    penalties=(Kind.SETPOINT, Kind.LOAD, Kind.SMALL_STEP),
    own_cost=Positioning(),
    starts_as=BALANCED,
    smaller_steps=(-1 / 10, 1 / 30),
)

BY_NAME = {
    goal.name: goal
    for goal in (LOAD, SETPOINT, BALANCED, IMPROVE, POSITION, BANDWIDTH, PROFILE, TOTAL)
}


def goal_named(name: str) -> Goal:
    """Return the goal of this name, or raise InputError with those that a user can choose."""
    return BY_NAME[name if name in tuple(BY_NAME) else one_of("goal", name, GOALS)]


def goal_of(asked: Requirements) -> Goal:
    """Return the goal that the requirements name."""
    return BY_NAME[asked.goal]
