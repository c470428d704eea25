"""One tuning: what is asked, of which controller, and how to search."""

from concurrent.futures import Executor
from typing import NamedTuple

from tuner.designs.base.structure import Structure, Tuned
from tuner.designs.evaluation.spec import Spec
from tuner.notices import Notice
from tuner.progress import Progress
from tuner.results.measured import Measured
from tuner.results.requirements import Requirements


class InUse(NamedTuple):
    """The user's current gains: as their firmware has them, and as a candidate.

    `controller` names their structure: "mpc", the user's file, or which of p, i and d they have.
    Gains that are `logged` ran the machine during the log that the model was fitted to. The
    `notices` say what had to be assumed, and what the gains refute. `measured` is the model's last
    log, if they ran in it. With `is_last_round`, they were tuned for the same goal as the new ones.
    """

    own: tuple[float, ...]
    tuned: Tuned
    controller: str
    logged: bool
    notices: tuple[Notice, ...]
    measured: Measured | None = None
    is_last_round: bool = False

    @property
    def target(self) -> str:
        return self.tuned.problem.spec.requirements.target

    def run_under(self, asked: Requirements) -> bool:
        """Return whether the gains in use belong to the firmware law being tuned.

        Only then could they be kept.
        """
        own = self.tuned.problem.spec.requirements
        return (own.target, own.firmwares_own_settings) == (
            asked.target,
            asked.firmwares_own_settings,
        )


class Task(NamedTuple):
    spec: Spec
    structure: Structure
    optimizer: str = "auto"
    seed: int = 0
    progress: Progress | None = None
    pareto: bool = False
    executor: Executor | None = None
    current: InUse | None = None
    bolder: tuple[float, ...] = ()
    """Limits on Ms to fall back on, if the move never arrives within the spec's own."""
    objectives: tuple[str, ...] = ()
    """The objectives of a Pareto front, if the user has picked them."""
    force: bool = False
    """Whether to hand over a design that would otherwise be withheld."""
    is_confirmed: bool = False
    """Whether the model has explained the machine under a second controller too."""
