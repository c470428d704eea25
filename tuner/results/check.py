"""Existing gains beside tuned ones: the contents of check.json."""

from msgspec import Struct

from tuner.results.design import Controller, Design, Response
from tuner.results.metrics import Metrics
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements

Gains = tuple[float, float, float]


class Check(Struct, frozen=True, kw_only=True):
    """What `tuner.check` returns. `own_gains` and `tuned_gains` are in the firmware's own units.

    `metrics` is None for an unstable loop, and `tuned` where no gains meet the requirements.
    """

    format: int = 1
    own_gains: Gains
    controller: Controller
    metrics: Metrics | None
    unmet: list[str]
    warnings: list[str]
    notes: list[str]
    requirements: Requirements
    plant: StoredPlant
    responses: list[Response]
    tuned_gains: Gains | None
    tuned: Design | None

    @property
    def comes_to_rest(self) -> bool:
        metrics = self.metrics
        return metrics is not None and None not in (metrics.setpoint_iae, metrics.load_iae)
