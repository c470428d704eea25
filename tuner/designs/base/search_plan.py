"""How the parameters of a controller structure are searched."""

from collections.abc import Iterable

import numpy as np

from tuner.designs.base.coordinates import Coordinates
from tuner.designs.base.role import Role
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import Task
from tuner.designs.base.variations import Variations
from tuner.designs.evaluation.goals import Goal
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.notices import Notice
from tuner.results.design import Design


class SearchPlan(Role):
    """What the request and the search need from a structure. The default suits any control law.

    `usual_goal` applies where the user names none. `late_kind` is the kind of scenario for a last
    stage of the search, which moves only the `late` coordinates. With none, that stage lowers the
    goal's own cost.
    """

    file = "search"

    usual_goal: Goal | None = None
    is_bound_by_noise = False
    """Whether the limit on noise so often binds that a search without it would be wasted."""

    @property
    def late_kind(self) -> Kind | None:
        return None

    def coordinates(self, problem: Problem, for_steps: bool) -> Coordinates:
        """Return the coordinates to search in. `for_steps` says whether setpoint steps count."""
        return Coordinates(problem, for_steps)

    def usual_motion(self, spec: Spec) -> tuple[float, float] | None:
        """Return a default speed and acceleration to tune for, if the structure needs a motion."""
        return None

    def usual_ms(self, spec: Spec) -> float:
        """Return the limit on Ms where the user gives none. The spec holds the common default."""
        return spec.requirements.ms

    def derived_values(self, spec: Spec) -> np.ndarray | None:
        """Return parameter values computed from the plant, for a search to refine, or None."""
        return None

    def is_refuted(self, candidate: Tuned) -> bool:
        """Return whether a candidate's values are plant constants that the model contradicts."""
        return False

    def improved(self, design: Design, problem: Problem, task: Task) -> Design:
        """Return the design after any second search, as for fuzzy rules, from `law`'s optimum."""
        return design

    def variations(self, design: Design, problem: Problem, task: Task) -> Variations | None:
        """Return the controllers around an `improved` design, from which its Pareto front is taken.

        None means that the front is searched in the structure's `coordinates`.
        """
        return None

    def advice(self, problem: Problem, values: np.ndarray) -> Iterable[Notice]:
        """Return the notices that are particular to this structure, for these parameter values."""
        return ()
