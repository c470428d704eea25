"""Existing gains beside tuned ones: the contents of check.json."""

from typing import Generic

from msgspec import Struct

from tuner.notices import Notice, match_notices
from tuner.results.design import Design, Held, Response
from tuner.results.measured import Measured, Range
from tuner.results.metrics import Metrics
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements


class Check(Struct, Generic[Held], frozen=True, kw_only=True):
    """Existing gains judged beside tuned ones, as `tuner.check` returns them.

    Its attributes are the keys of check.json.

    Attributes
    ----------
    format : int
        The version of the file's format.
    own_gains : tuple of float
        The gains that were checked, in the firmware's own units.
    controller : Controller or Parameters
        The same gains in parallel form and the plant's units, or another law's parameters.
    metrics : Metrics or None
        Their simulated figures. None if the loop is unstable, or the log was refused.
    unmet : list of str
        The requirements that they miss, and by how much.
    warnings, notes : list of str
        What to know before relying on it, and what was chosen or assumed.
    notices : list of Notice
        The same warnings and notes, each with a code and its figures.
    requirements : Requirements
        What was asked for, with every default filled in.
    plant : StoredPlant
        The nominal linear plant that they were checked on.
    responses : list of Response
        Simulations of both sets of gains, to draw.
    tuned_gains : tuple of float, or None
        The gains of `tuned`, in the firmware's own units.
    tuned : Design or None
        A design for the same requirements. None if no gains meet them.
    design : Design or None
        The design that was checked, if one was given in place of gains.
    ranges : dict of str to (float, float or None)
        For each figure of `metrics` that the summary shows, the interval to expect on the machine.
    measured : Measured or None
        What the last log itself shows, with no model, if it has a setpoint. With a design, its
        `as_predicted` says whether the machine did what that promised.
    gains_ran : bool
        Whether the gains that were checked are known to have run during that log.
    before_and_after : list of Response
        One move of that log, the design's promise for it, and its like from before, to draw.
    """

    format: int = 1
    own_gains: tuple[float, ...]
    controller: Held
    metrics: Metrics | None
    unmet: list[str]
    warnings: list[str]
    notes: list[str]
    requirements: Requirements
    plant: StoredPlant
    responses: list[Response]
    tuned_gains: tuple[float, ...] | None
    tuned: Design[Held] | None
    notices: list[Notice] = []
    design: Design[Held] | None = None
    ranges: dict[str, Range] = {}
    measured: Measured | None = None
    gains_ran: bool = False
    before_and_after: list[Response] = []

    def __post_init__(self) -> None:
        match_notices(self)

    @property
    def is_unjudged(self) -> bool:
        """Whether there are no simulated figures, since the log was refused."""
        return self.metrics is None and not self.unmet
