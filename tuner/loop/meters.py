"""What a simulation adds up as it runs. Each meter is a named tuple, as a stepper is.

It adds a step's `error`, and its `size`, which for several loops is the sum of theirs.
"""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats


class IaeMeter(NamedTuple):
    empty: Floats = (0.0,)

    def add(self, totals: Floats, step: Any, error: Any, size: Any) -> Floats:
        return (totals[0] + size,)


class FullMeter(NamedTuple):
    """`way` is the sign of the setpoint step, and `band` the error that counts as settled.

    It adds up the errors, their squares and their products with time. It also keeps the overshoot,
    the steps until settled, the largest error from step `deadline` on, and the last error.
    """

    way: float
    band: float
    deadline: float
    empty: Floats = (0.0,) * 7

    def add(self, totals: Floats, step: Any, error: Any, size: Any) -> Floats:
        absolute, squared, timed, overshoot, unsettled, late, _ = totals
        return (
            absolute + size,
            squared + size * size,
            timed + step * size,
            np.maximum(-self.way * error, overshoot),
            np.where(size > self.band, step + 1, unsettled),
            np.maximum(np.where(step >= self.deadline, size, 0.0), late),
            size,
        )
