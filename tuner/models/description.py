"""What a model says of its machine beyond the fitted values."""

from collections.abc import Callable
from dataclasses import dataclass, field

from plants.machine import Machine
from plants.record import Record
from tuner.logs.sweep import Sweep
from tuner.models.family import Fit, Plants
from tuner.models.limits import PHYSICAL, Standard
from tuner.models.trust.validation import Validated, validated
from tuner.notices import Notice
from tuner.results.requirements import Profile


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a family reports of its fit, from which the `Model` is built.

    A field with no docstring becomes the `Model`'s field of that name.
    """

    period: float
    noise: float
    input_range: tuple[float, float]
    rest: tuple[float, float] | None = None
    move: tuple[float, float] | None = None
    move_is_step: bool = False
    profile: Profile | None = None
    machine: Machine | None = None
    fixed: dict[str, float] | None = None
    fingerprint: list[float] | None = None

    held: dict[str, float] = field(default_factory=dict)
    """Parameters that are reported, though they were not fitted."""

    derived: dict[str, float] = field(default_factory=dict)
    """Figures that follow from the parameters, and are reported beside them."""

    plausible: dict[str, Fit]
    """Other fits that the errors cannot rule out."""

    unseen: Plants = field(default_factory=dict)
    """Plants that the log leaves open for reasons that its errors cannot show."""

    assumed: Plants = field(default_factory=dict)
    """Unseen plants that the gains must suit, even if others have more gain and more lag."""

    standard: Standard = PHYSICAL
    faults: list[str] = field(default_factory=list)
    """The family's own causes for a refusal."""

    experiment: str | None = None
    """The experiment that would answer, where this kind of machine has its own."""

    notices: list[Notice] = field(default_factory=list)
    advice: list[Notice] = field(default_factory=list)
    """Warnings that ask for a better log. A refusal takes their place."""

    validate: Callable[[Fit, Record], Validated] = validated
    sweep: Sweep | None = None
    """The frequency response that was fitted, where there is nothing to draw in time."""
