"""The tuning problem of state feedback."""

import functools
from dataclasses import dataclass

import numpy as np

from firmware_bridge.laws.state_feedback import StateFeedback
from plants.dynamics import OperatingPoint
from plants.linear import LinearPlant
from plants.network import Network
from tuner.controllers.state_feedback.robustness import OneDriveRobustness, polynomials
from tuner.designs.evaluation.coupled import CoupledProblem
from tuner.loop.feedback import Feedback


@dataclass(eq=False)
class StateProblem(CoupledProblem):
    """A problem whose `Feedback` holds the controller's polynomials.

    The law counts as linear, since the limit on its setpoint's rate lies outside the loop.
    """

    law: StateFeedback
    is_linear = True

    @property
    def has_tail(self) -> bool:
        return False

    def feedback(self, values: np.ndarray) -> Feedback:
        with np.errstate(all="ignore"):
            return [polynomials(self.law, values)[None]] * len(self.spec.models)

    def grid(  # type: ignore[override]
        self, model: int, fine: bool = True, roots: tuple[complex, ...] = ()
    ) -> OneDriveRobustness:
        return _robustness(self.law, self.spec.models[model], self.spec.latency, fine)


def links_of(point: OperatingPoint, latency: float = 0.0) -> list[LinearPlant]:
    """Return the plant from the drive to each sensor, with the firmware's latency."""
    plant = point.dynamics
    links = [row[0] for row in plant.links] if isinstance(plant, Network) else [point.linear]
    return [link.later(latency) for link in links if link]


@functools.lru_cache(64)
def _robustness(
    law: StateFeedback, point: OperatingPoint, latency: float, fine: bool
) -> OneDriveRobustness:
    noises = point.dynamics.noises if isinstance(point.dynamics, Network) else (1.0,)
    return OneDriveRobustness(law, links_of(point, latency), noises, fine)
