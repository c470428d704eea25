"""The fit that was chosen for some logs, with its runners-up and what is known of the logs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from plants.record import Record
from tuner.models.description import Description
from tuner.models.family import Fit
from tuner.models.feedback import Feedback
from tuner.models.request import Request


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    request: Request
    logs: list[Record]
    """The logs as they were read."""

    records: list[Record]
    """The stretch of each log that is fitted, with its bad samples still in."""

    reasons: list[dict[str, np.ndarray]]
    """For each record, masks of the rows that are left out, by reason."""

    feedback: Feedback | None
    simulations: list[Fit]
    """The fits that the family's search found, all on the same rows."""

    predictors: list[Fit] = field(default_factory=list)
    """Fits by one-step prediction error, where no simulation leaves mere noise."""

    baseline: Fit
    """The simulation or predictor that the search prefers."""

    chosen: Fit
    """The fit that is used: the baseline, unless the user named another or a challenger beat it."""

    final: Fit
    """The chosen fit on every row, where the search used fewer."""

    describe: Callable[["Estimate"], Description]
    faults: list[str] = field(default_factory=list)
    """Faults of the machine that the search found, and that no gains can cure."""

    @classmethod
    def of(
        cls,
        fits: list[Fit],
        request: Request,
        records: list[Record],
        describe: Callable[["Estimate"], Description],
    ) -> "Estimate":
        """Return an estimate that chooses the first fit, for an open loop with no bad samples."""
        return cls(
            request=request,
            logs=records,
            records=records,
            reasons=[{} for _ in records],
            feedback=None,
            simulations=fits,
            baseline=fits[0],
            chosen=fits[0],
            final=fits[0],
            describe=describe,
        )

    @property
    def fits(self) -> list[Fit]:
        """The fits of the baseline's kind, predictors or simulations, which compare with it."""
        return self.predictors if self.baseline.family.predicts else self.simulations

    @cached_property
    def clean(self) -> list[Record]:
        """The records without their bad samples."""
        pairs = zip(self.records, self.reasons, strict=True)
        return [record.without(np.any([*reasons.values()], axis=0)) for record, reasons in pairs]

    def on_every_row(self, fit: Fit) -> Fit:
        """The fit, polished on the clean records if it was found on fewer of their rows."""
        if all(len(a.time) >= len(b.time) for a, b in zip(fit.records, self.clean, strict=True)):
            return fit
        return fit.family.polish(self.clean, fit.values)
