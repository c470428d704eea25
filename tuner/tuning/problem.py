"""One tuning problem: what a candidate must meet, and the scenarios that judge it."""

from typing import Self

import numpy as np

from plants.linear import LinearPlant
from plants.sampling import sample
from tuner.loop.robustness import Robustness
from tuner.loop.simulation import Loop, Scenario
from tuner.results.design import Design
from tuner.results.requirements import RIVAL_ALLOWANCE, Requirements

_GRID_SLACK = 2e-4
"""The search keeps this far inside the Ms limit, to cover the error of its coarse grid."""


class Problem:
    def __init__(
        self,
        plant: LinearPlant,
        rivals: list[LinearPlant],
        requirements: Requirements,
        period: float,
    ) -> None:
        self.plant, self.requirements, self.period = plant, requirements, period
        self.sampled = sample(plant, period)
        self.law = requirements.law(period)
        unlimited = requirements.firmware.law(period, -np.inf, np.inf)
        step, operating = requirements.step, requirements.operating_input
        self.trials = {
            "load": (Loop.linear(unlimited, self.sampled), Scenario(0.0, 1.0, -1.0)),
            "setpoint": (
                Loop.linear(self.law, self.sampled),
                Scenario(step, 0.0, operating + plant.steady_input(step), operating),
            ),
        }
        models = [plant, *rivals]
        self._allowances = [1.0] + [RIVAL_ALLOWANCE] * len(rivals)
        self._coarse = [Robustness(self.law, model, period) for model in models]
        self.fine = [Robustness(self.law, model, period, density=6, turns=50) for model in models]

    @classmethod
    def of(cls, design: Design) -> Self:
        rivals = [rival.linear() for rival in design.rivals]
        return cls(design.plant.linear(), rivals, design.requirements, design.controller.period)

    @property
    def integrates(self) -> bool:
        return "i" in self.requirements.controller

    def noise_gain(self, gains: np.ndarray) -> np.ndarray:
        """How far the output jumps when the reading jumps by one."""
        return np.abs(gains[..., 0] + gains[..., 2] / (gains[..., 3] + self.period))

    def needed_ms(self, gains: np.ndarray, exact: bool = False) -> np.ndarray:
        """The least Ms limit that each candidate meets. Infinite if it is unstable or too noisy."""
        checks = self.fine if exact else self._coarse
        needed = checks[0].ms(gains)
        for check, allowance in zip(checks[1:], self._allowances[1:], strict=True):
            np.maximum(needed, check.ms(gains) / allowance, out=needed)
        if limit := self.requirements.max_noise_gain:
            needed[self.noise_gain(gains) > limit] = np.inf
        return needed if exact else needed + _GRID_SLACK * (needed > 1) * np.minimum(needed - 1, 1)

    def sharpen(self) -> None:
        """Search on the fine grid from now on: the coarse one has missed a peak."""
        self._coarse = self.fine
