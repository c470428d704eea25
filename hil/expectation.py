"""The model's predictions, which size an experiment's waits and its sensor checks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.rig import Rig

Response = Callable[[np.ndarray], np.ndarray]
"""A function from changes in the controller's output to the predicted change in the reading."""


@dataclass(frozen=True)
class Expectation:
    """What the model predicts of the plant and the loop.

    `lag` is the sum of the time constants and the dead time, `delay` the dead time, and `settling`
    the closed loop's settling time, all in seconds. `step` is a trial's setpoint step.
    """

    lag: float
    delay: float
    settling: float
    step: float
    response: Response
    self_regulating: bool

    def memory(self, rig: Rig) -> int:
        """The number of past samples over which `response` can be trusted.

        It is short unless the plant is self-regulating: an integrator adds up any error in its
        start.
        """
        return rig.longest_rows if self.self_regulating else rig.rows(3 * self.lag)
