"""Which of a loop's signals a scenario moves, and which it judges."""

import functools
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats


class Wiring(NamedTuple):
    """Weights that connect a scenario to a loop's signals.

    Their counts are part of a kernel's type. `asked` makes each of the law's setpoints from the
    stimulus's own, its slope and its bend. Of the plant's inputs, the `driven` ones are the law's
    outputs, and the `loaded` one takes the load. `counted` marks the scenario's own output among
    those that have a setpoint.
    """

    asked: tuple[Floats, ...]
    driven: Floats
    loaded: Floats
    counted: Floats

    def setpoints(self, *motion: Any) -> Floats:
        return tuple(_weighed(weights, motion) for weights in self.asked)

    def offsets(self, load: Any, operating_input: Any) -> Floats:
        """The plant's inputs less the law's outputs: the load, less the operating input."""
        pairs = zip(self.loaded, self.driven, strict=True)
        return tuple(loaded * load - driven * operating_input for loaded, driven in pairs)

    def errors(self, setpoint: Any, plant_state: Floats) -> tuple[Any, Any]:
        """The error of the scenario's own loop, and the sum of all the loops' absolute errors."""
        if len(self.counted) == 1:
            return setpoint - plant_state[-1], abs(setpoint - plant_state[-1])
        each = [own * setpoint - y for own, y in zip(self.counted, plant_state[::-1], strict=False)]
        return _weighed(self.counted, each), sum(map(abs, each[1:]), abs(each[0]))


@functools.lru_cache(256)
def wiring_for(setpoints: int, outputs: int, period: float, inputs: int, channel: int) -> Wiring:
    """Build the wiring for a scenario that acts on `channel`.

    A law with more setpoints than outputs follows a motion profile, and also gets its velocity and
    acceleration. Channels beyond the law's outputs are the plant's disturbances.
    """
    counted, driven = np.eye(outputs)[min(channel, outputs - 1)], np.arange(inputs) < outputs
    asked = (
        np.diag(period ** -np.arange(3.0)) if setpoints > outputs else np.outer(counted, [1, 0, 0])
    )
    rows = (tuple(row.tolist()) for row in (1.0 * driven, np.eye(inputs)[channel], counted))
    return Wiring(tuple(map(tuple, asked.tolist())), *rows)


def _weighed(weights: Floats, values: Any) -> Any:
    first, *rest = (weight * value for weight, value in zip(weights, values, strict=True))
    return sum(rest, first)
