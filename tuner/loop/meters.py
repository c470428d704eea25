"""Meters: the figures, such as IAE, that a simulation accumulates as it runs.

Each is a named tuple, as a stepper is. It is given each step's `error` and its absolute `size`,
which for several loops is the sum of theirs.
"""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats


class IaeMeter(NamedTuple):
    empty: Floats = (0.0,)

    def add(self, totals: Floats, step: Any, error: Any, size: Any) -> Floats:
        return (totals[0] + size,)


class FullMeter(NamedTuple):
    """Accumulates the sums for IAE, ISE and ITAE, and the step response's other figures.

    Those are the overshoot, the steps until settled, the largest error from step `deadline` on, and
    the last error. `way` is the sign of the setpoint step, and `band` the error that counts as
    settled.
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
