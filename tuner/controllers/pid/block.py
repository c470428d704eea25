"""The PID's coordinates, for a PID that is one part of a larger law."""

from collections.abc import Callable

import numpy as np

from firmware_bridge.laws.pid import Gains
from plants.linear import LinearPlant
from plants.sampling import sample
from tuner.controllers.pid.coordinates import PidCoordinates
from tuner.designs.base.blocks import Block, Named
from tuner.designs.evaluation.problem import Problem

Response = Callable[[np.ndarray], np.ndarray]


class PidBlock(PidCoordinates, Block):
    """The search coordinates of one PID within a larger law.

    `seen` is the rough frequency response of what it drives, and `sign` that of its gains. Both are
    by default the plant's.
    """

    longest_reset = 0.0
    """An upper bound on Ti in seconds, or 0 for none.

    It bounds Td too, so that a slow derivative cannot stand in for kp.
    """

    def __init__(
        self,
        terms: str,
        problem: Problem,
        for_steps: bool,
        suffix: str = "",
        seen: Response | None = None,
        sign: float | None = None,
    ) -> None:
        # Other parts add to the noise, or filter it, so the search alone must keep that limit.
        super().__init__(terms, problem.requiring(max_noise_gain=None), for_steps)
        self._suffix, self._seen = suffix, seen
        self._settings = sign or self._settings[0], *self._settings[1:]

    def named(self, points: np.ndarray) -> Named:
        if self.longest_reset:  # Mirrored at the bounds, since a search would stall on a plateau.
            (kp, ki, kd, *rest), reset = points.T, np.log(self.longest_reset)
            ki, kd = kp - reset + abs(ki - kp + reset), kp + reset - abs(kp + reset - kd)
            points = np.column_stack([kp, ki, kd, *rest])
        columns = zip(Gains._fields, self.values(points).T, strict=True)
        return {name + self._suffix: column for name, column in columns}

    def _plant_response(self) -> tuple[np.ndarray, np.ndarray]:
        frequencies, response = super()._plant_response()
        return frequencies, self._seen(frequencies) if self._seen else response


def response_of(link: LinearPlant | None, period: float) -> Response:
    return sample(link, period).response if link else np.zeros_like
