"""What a model says of its machine beyond the fitted values. A family amends the usual answers."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from plants.machine import Machine
from plants.record import Record
from tuner.logs.sweep import Sweep
from tuner.models.estimate import Estimate
from tuner.models.fitted import Fit
from tuner.models.limits import PHYSICAL, Standard
from tuner.models.noise import jitter, sensor_step
from tuner.models.summary.levels import logged_move, rest_of
from tuner.models.trust.plausible import Plants, plausible_fits
from tuner.models.trust.validation import Validated, validated
from tuner.notices import Notice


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


def described(estimate: Estimate, starts_at_rest: bool = True) -> Description:
    """The usual description of a fit to logs in time."""
    final, records = estimate.final, estimate.records
    inputs = np.concatenate([np.append(record.input, record.resting_input) for record in records])
    first = float(final.curves[0][0]) if starts_at_rest and not final.family.predicts else None
    return Description(
        period=min(record.logged_step for record in records),
        noise=max(jitter(final.residuals), *map(sensor_step, final.records)),
        input_range=(float(inputs.min()), float(inputs.max())),
        rest=rest_of(final.records[0], final.plant, first),
        move=logged_move(final.records[0]),
        machine=records[0].machine,
        derived={"gain": final.plant.gain, "delay": final.plant.delay},
        plausible=plausible_fits(estimate),
    )
