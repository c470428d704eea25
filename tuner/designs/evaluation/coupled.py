"""The problem of a loop with several signals, or of a law with a dead time of its own."""

import functools
from dataclasses import dataclass

import numpy as np

from firmware_bridge.laws.law import ControlLaw
from plants.dynamics import OperatingPoint
from plants.network import Network
from tuner.designs.evaluation.problem import Problem
from tuner.loop.coupling import CoupledRobustness
from tuner.loop.feedback import Feedback


@dataclass(eq=False)
class CoupledProblem(Problem):
    """A tuning problem whose controller is not a single ratio of polynomials.

    Its `Feedback` therefore holds the candidates' parameter values, in place of coefficients. For
    Ms, the first measurements are each delayed by a further `staleness`, in seconds.
    """

    staleness: tuple[float, ...] = ()

    usual_error, small_error = 3e-4, 0.02

    def feedback(self, values: np.ndarray) -> Feedback:
        return [values[None]] * len(self.spec.models)

    def grid(  # type: ignore[override]
        self, model: int, fine: bool = True, roots: tuple[complex, ...] = ()
    ) -> CoupledRobustness:
        late = tuple(self.spec.latency + age for age in (*self.staleness, 0.0))
        return _robustness(self.law, self.spec.models[model], late, fine)

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        return self.grid(0, fine=False).noise_gain(rows)

    def steady_gain(self, rows: np.ndarray) -> np.ndarray:
        return self.grid(0, fine=False).steady_gain(rows)

    def _sharp_roots(self, found: Feedback) -> tuple[complex, ...]:
        return ()


@functools.lru_cache(64)
def _robustness(
    law: ControlLaw, point: OperatingPoint, late: tuple[float, ...], fine: bool
) -> CoupledRobustness:
    plant = point.dynamics
    rows, noises = (
        (plant.links, plant.noises) if isinstance(plant, Network) else ([[point.linear]], (1.0,))
    )
    links = tuple(
        tuple(link and link.later(late[min(at, len(late) - 1)]) for link in row[: law.outputs])
        for at, row in enumerate(rows)
    )
    return CoupledRobustness(law, links, noises, fine)
