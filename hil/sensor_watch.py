"""Signs of a sensor that has stopped following the plant, beyond what the board can know."""

from collections.abc import Callable

import numpy as np

from firmware_bridge.errors import Interrupted, Tripped
from firmware_bridge.protocol import Fault
from firmware_bridge.runner import LARGE_CHANGE
from hil.rig import Rig, Series

Response = Callable[[np.ndarray], np.ndarray]
"""The model's change in the reading, for these changes in the output."""

UNSEEN_SHARE = 0.15
"""How much of the safe range the plant may be expected to cross while the reading stands still."""


def check_follows(rig: Rig, series: Series, response: Response, rows: int) -> None:
    """A stuck reading hides the plant from the safe range, so the model keeps watch instead."""
    readings, outputs = series.readings[-rows:], series.outputs[-rows:]
    allowed = UNSEEN_SHARE * float(np.ptp(rig.settings.safe_range))
    band = min(6 * rig.noise, allowed / 4)
    moved = np.flatnonzero(np.abs(readings - readings[-3:].mean()) > band + 1e-6 * allowed)
    still = outputs[moved[-1] + 1 if len(moved) else 0 :]
    if len(still) > 3 and abs(response(still - still[: len(still) // 5 + 2].mean())[-1]) > allowed:
        raise Tripped(
            "The sensor does not answer the actuator: by the model, the reading should have moved "
            "far by now. Check the sensor, the actuator and their power.",
            Fault.NO_ANSWER,
        )


def ignored_a_push(rig: Rig, series: Series, delay: float) -> bool:
    """Whether the reading has not changed at all since well before a large change of output.

    The board forgets a push that ends before its answer is due, as a trial's last one may.
    """
    changed = np.flatnonzero(series.readings != series.readings[-1])
    since = series.outputs[changed[-1] if len(changed) else 0 : -rig.rows(2 * delay) - 2]
    return len(since) > 0 and bool(np.ptp(since) >= LARGE_CHANGE * np.ptp(rig.settings.limits))


def check_never_froze(readings: np.ndarray, least_leap: float) -> None:
    """A sensor that wakes leaps from a value that it has repeated, and then moves as before."""
    changes = np.abs(np.diff(readings))
    for row in np.flatnonzero(changes[4:-3] > least_leap) + 4:
        if not changes[row - 4 : row].any() and changes[row] > 3 * changes[row + 1 : row + 4].max():
            raise Interrupted("The reading froze for a while. Check the sensor's wiring.")
