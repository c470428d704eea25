"""A PID on a linear plant: what a candidate must meet, and the two steps that judge it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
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
    """Ms is also limited on the `peers`, and with an allowance on the `rivals`.

    `models` holds the plant, the rivals and the peers, each with the firmware's own latency.
    `own_models` and `rival_models` are places in it.
    """

    def __init__(
        self,
        plant: LinearPlant,
        rivals: Sequence[LinearPlant],
        requirements: Requirements,
        period: float,
        peers: Sequence[LinearPlant] = (),
    ) -> None:
        self.requirements, self.period = requirements, period
        self.latency = requirements.firmware.latency * period
        self.models = [self.delayed(model) for model in (plant, *rivals, *peers)]
        self.allowances = [1.0] + [RIVAL_ALLOWANCE] * len(rivals) + [1.0] * len(peers)
        self.rival_models = list(range(1, 1 + len(rivals)))
        self.own_models = [0, *range(1 + len(rivals), len(self.models))]
        self.plant = self.models[0]
        self.sampled = sample(self.plant, period)
        self.law = requirements.law(period)
        self.unlimited_law = requirements.firmware.law(period, -np.inf, np.inf)
        step, operating = requirements.step, requirements.operating_input
        self.trials = {
            "load": (Loop.linear(self.unlimited_law, self.sampled), Scenario(0.0, 1.0, -1.0)),
            "setpoint": (
                Loop.linear(self.law, self.sampled),
                Scenario(step, 0.0, operating + plant.steady_input(step), operating),
            ),
        }

    @classmethod
    def of(cls, design: Design) -> Self:
        rivals = [rival.linear() for rival in design.rivals]
        peers = [case.plant.linear() for case in design.cases]
        period = design.controller.period
        return cls(design.plant.linear(), rivals, design.requirements, period, peers)

    @property
    def integrates(self) -> bool:
        return "i" in self.requirements.terms

    @cached_property
    def coarse(self) -> list[Robustness]:
        return [Robustness(self.law, model, self.period) for model in self.models]

    @cached_property
    def fine(self) -> list[Robustness]:
        return [Robustness(self.law, m, self.period, density=6, turns=50) for m in self.models]

    @cached_property
    def small_steps(self) -> list[tuple[Loop, Scenario]]:
        """On each model, a step too small to saturate. It can overshoot more than a large one."""
        return [
            (
                Loop.linear(self.unlimited_law, sample(model, self.period)),
                Scenario(1.0, 0.0, model.steady_input(1.0)),
            )
            for model in self.models
        ]

    def delayed(self, plant: LinearPlant) -> LinearPlant:
        return replace(plant, delay=plant.delay + self.latency) if self.latency else plant

    def needed_ms(self, gains: np.ndarray, exact: bool = False) -> np.ndarray:
        """The least Ms limit that each candidate meets. Infinite if it is unstable or too noisy."""
        checks = self.fine if exact else self.coarse
        needed = checks[0].ms(gains, self.requirements.max_noise_gain or np.inf)
        for check, allowance in zip(checks[1:], self.allowances[1:], strict=True):
            np.maximum(needed, check.ms(gains) / allowance, out=needed)
        return needed if exact else needed + _GRID_SLACK * min(self.requirements.ms - 1, 1)

    def confirm_ms(self, gains: np.ndarray) -> bool:
        """On the fine grid. If the coarse one has missed a peak, the search uses the fine one."""
        missed = self.needed_ms(gains[None], exact=True)[0] > self.requirements.ms
        if missed:
            self.coarse = self.fine
        return not missed
