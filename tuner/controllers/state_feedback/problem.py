"""The tuning problem of state feedback."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.laws.state_feedback import StateFeedback
from plants.dynamics import OperatingPoint
from plants.linear import LinearPlant
from plants.network import Network
from tuner.controllers.state_feedback.observed import may_be_lost, pace_of, sizes_of
from tuner.controllers.state_feedback.robustness import OneDriveRobustness, polynomials
from tuner.designs.evaluation.coupled import CoupledProblem
from tuner.designs.evaluation.goals import goal_of
from tuner.loop.feedback import Feedback

OFFSET_SHARE = 0.1
"""A sensor's offset, as a share of how far it swings while the first output swings by the step."""

MOST_STIFFNESS = 5.0
"""The greatest gain on a reading, times how far a unit drive moves it at the plant's pace.

The drive then stays within its limits for about a fifth of the lean that it could catch.
"""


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

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        return self.grid(0).noise_gain(rows)

    def surcharge(self, values: np.ndarray, found: Feedback) -> Any:
        return self._cost_of_upsets(found) + self._cost_of_stiffness(values)

    def _cost_of_upsets(self, found: Feedback) -> Any:
        """Return the cost of a knock as large as the step, and of offsets in the further sensors.

        The observer is told of the setpoint's effect, and soon learns of a load at the drive. So
        without this it would be free to take its time over a push, or over a tilt that reads wrong.
        """
        if not goal_of(self.spec.requirements).adds_errors:
            return 0.0
        offsets = OFFSET_SHARE * self._sizes[1:] / self._sizes[0]
        return self.grid(0, fine=False).upset_ise(found[0][0], tuple(offsets.tolist()))

    def _cost_of_stiffness(self, values: np.ndarray) -> Any:
        """Return a steep penalty on gains that would saturate the drive of a machine that can fall.

        Neither Ms nor the noise bounds them, since a slow observer hides them from both.
        """
        if not self._may_saturate_and_fall:
            return 0.0
        gains = np.abs(values[:, : len(self._sizes)]) * self._sizes
        return (np.maximum(gains - MOST_STIFFNESS, 0.0) ** 2).sum(axis=1) / self._pace

    @functools.cached_property
    def _may_saturate_and_fall(self) -> bool:
        return bool(self.spec.requirements.limits) and may_be_lost(sensor_links(self.spec.nominal))

    @functools.cached_property
    def _pace(self) -> float:
        return pace_of(sensor_links(self.spec.nominal), self.spec.period)

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        return np.array(sizes_of(sensor_links(self.spec.nominal), self._pace))

    def grid(  # type: ignore[override]
        self, model: int, fine: bool = True, roots: tuple[complex, ...] = ()
    ) -> OneDriveRobustness:
        spec = self.spec
        return _robustness(self.law, spec.models[model], spec.latency, fine, spec.requirements.ms)


def sensor_links(point: OperatingPoint, latency: float = 0.0) -> list[LinearPlant]:
    """Return the plant from the drive to each sensor, with the firmware's latency."""
    plant = point.dynamics
    links = [row[0] for row in plant.links] if isinstance(plant, Network) else [point.linear]
    return [link.later(latency) for link in links if link]


@functools.lru_cache(64)
def _robustness(
    law: StateFeedback, point: OperatingPoint, latency: float, fine: bool, ms_limit: float
) -> OneDriveRobustness:
    noises = point.dynamics.noises if isinstance(point.dynamics, Network) else (1.0,)
    return OneDriveRobustness(law, sensor_links(point, latency), noises, fine, ms_limit)
