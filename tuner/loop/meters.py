"""What a simulation adds up as it runs. Each meter is a named tuple, as a law is."""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.laws import Floats


class IaeMeter(NamedTuple):
    empty: Floats = (0.0,)

    def add(self, totals: Floats, step: Any, error: Any) -> Floats:
        return (totals[0] + abs(error),)


class FullMeter(NamedTuple):
    """`way` is the sign of the setpoint step, and `band` the error that counts as settled."""

    way: float
    band: float
    empty: Floats = (0.0,) * 6

    def add(self, totals: Floats, step: Any, error: Any) -> Floats:
        absolute, squared, timed, overshoot, unsettled, _ = totals
        size = abs(error)
        return (
            absolute + size,
            squared + size * size,
            timed + step * size,
            np.maximum(-self.way * error, overshoot),
            np.where(size > self.band, step + 1, unsettled),
            size,
        )
