"""Everything that a controller is judged on: each plant, at each operating point, in each trial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from plants.dynamics import Dynamics, NonlinearDynamics, OperatingPoint
from plants.sampling import sample
from tuner.loop.simulation import Loop, Scenario
from tuner.results.model import Model
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements
from tuner.tuning.judging.limits import is_limited
from tuner.tuning.judging.problem import Problem


class Site(NamedTuple):
    """One plant at one operating point."""

    dynamics: Dynamics
    point: OperatingPoint

    @property
    def name(self) -> str:
        at = f" at {self.point.output:.4g}" * isinstance(self.dynamics, NonlinearDynamics)
        return self.dynamics.name + at


class Trial(NamedTuple):
    """One simulation. `size` is its step or load. The metrics come from the `main` ones."""

    goal: str
    site: Site
    scenario: Scenario
    size: float
    main: bool = True
    steps: int = 0


@dataclass(frozen=True, kw_only=True)
class Study:
    """`between` are points between the sites, at which only Ms is checked.

    `span` is the input's range, or a stand-in where it has no limits.
    """

    requirements: Requirements
    period: float
    nominal: Site
    sites: list[Site]
    between: list[Site]
    rivals: list[StoredPlant]
    trials: list[Trial]
    span: float
    own_cost: Callable[..., float] | None
    model: Model | None
    notes: list[str]
    warnings: list[str]

    @property
    def is_nonlinear(self) -> bool:
        return isinstance(self.nominal.dynamics, NonlinearDynamics)

    @property
    def is_sized(self) -> bool:
        """Whether a response depends on its size. Then noise, limits and flaws are all in force."""
        return self.requirements.load is not None

    @property
    def is_plain(self) -> bool:
        """Whether `problem` says it all."""
        asked = self.requirements
        simple = asked.cost == "iae" and not asked.profile and not is_limited(asked)
        return simple and len(self.sites) == 1 and not self.is_sized

    @cached_property
    def peers(self) -> list[Site]:
        return [site for site in self.sites + self.between if site is not self.nominal]

    @cached_property
    def problem(self) -> Problem:
        """The nominal plant in its linear form, with Ms limited on all the others."""
        rivals = [rival.linear() for rival in self.rivals]
        peers = [site.point.linear for site in self.peers]
        return Problem(self.nominal.point.linear, rivals, self.requirements, self.period, peers)

    def loop(self, law: Any, trial: Trial, gain: float = 1.0, added_delay: float = 0.0) -> Loop:
        dynamics, point = trial.site
        if self.is_sized:
            added_delay += self.problem.latency
            stepper, delay = dynamics.stepper(point, self.period, added_delay, gain)
            return Loop(law, stepper, delay, cached=not self.is_nonlinear)
        sampled = sample(self.problem.delayed(point.linear), self.period)
        return Loop.linear(self.problem.unlimited_law if trial.goal == "load" else law, sampled)
