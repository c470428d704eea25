"""Watching a rig at rest before anything is done to it."""

import numpy as np

from firmware_bridge.errors import PortError, RigError
from firmware_bridge.messages import option
from hil import signals
from hil.rig import Rig


def listen(rig: Rig, rows: int, patience: int, until_level: bool = False) -> np.ndarray:
    """Watch the rig at rest, and return the latest `rows` readings once they are in the safe range.

    It also estimates `rig.noise`. With `until_level`, it waits up to `patience` samples for the
    reading to stop drifting.
    """
    low, high = rig.settings.safe_range
    for series in rig.watch("listening", rows):
        heard = series.readings[series.first :]
        recent = heard[-max(rows, len(heard) // 2 * until_level) :]
        if len(recent) < rows:
            continue
        rig.noise = max(signals.noise_level(recent), signals.least_change(recent) / 2)
        level = signals.level(recent, recent.mean(), 3e-4 * (high - low) + rig.noise / 2)
        inside = low <= recent[-rows:].min() and recent[-rows:].max() <= high
        gap = min(recent[-rows:].mean() - low, high - recent[-rows:].mean())
        tired = len(heard) > patience
        if inside and (level or tired or not until_level):
            return recent[-rows:]
        if level and abs(gap) < 4 * rig.noise:
            raise PortError(
                f"At rest the reading is {recent.mean():.3g}, so its noise crosses the end of "
                f"{option('safe_range', (low, high))}. Widen the range by {8 * rig.noise:.2g} or "
                "more."
            )
        if tired or not np.ptp(recent):
            break
    raise RigError(
        f"At the safe output the reading is {recent[-1]:.4g}, outside "
        f"{option('safe_range', (low, high))}. Check the sensor, or widen the range to include it."
    )
