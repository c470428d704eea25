"""What an experiment is told of the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.rig import Rig

Response = Callable[[np.ndarray], np.ndarray]
"""The model's change in the reading, for these changes in the output."""


@dataclass(frozen=True)
class Expectation:
    """What the model says: lag plus dead time, dead time, the loop's settling time, the step."""

    lag: float
    delay: float
    settling: float
    step: float
    response: Response
    self_regulating: bool

    def memory(self, rig: Rig) -> int:
        """The rows over which `response` holds. An integrator adds up any error in its start."""
        return rig.longest_rows if self.self_regulating else rig.rows(3 * self.lag)
