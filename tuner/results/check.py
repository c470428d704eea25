"""Existing gains beside tuned ones: the contents of check.json."""

from typing import Generic

from msgspec import Struct

from tuner.notices import Notice, match_notices
from tuner.results.design import Design, Held, Response
from tuner.results.metrics import Metrics
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements


class Check(Struct, Generic[Held], frozen=True, kw_only=True):
    """What `tuner.check` returns. `own_gains` and `tuned_gains` are in the firmware's own units.

    `metrics` is None for an unstable loop, and `tuned` where no gains meet the requirements.
    `design` is the one that was judged, if gains were not.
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

    def __post_init__(self) -> None:
        match_notices(self)

    @property
    def comes_to_rest(self) -> bool:
        metrics = self.metrics
        return metrics is not None and None not in (metrics.setpoint_iae, metrics.load_iae)
