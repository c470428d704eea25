"""Infers a Marlin build's power cap and PID functional range from a logged heat-up."""

import numpy as np

from tuner.logs.printer import Reports

FULL = 255.0

_BAND, _WIDER_BAND = 10.0, 20.0
"""In °C: the usual PID_FUNCTIONAL_RANGE, and the one that newer configurations have."""

_BAND_SLACK = 0.5
"""In °C. A report's reading may be a little older than its drive."""

_FAR_BELOW = 25.0
"""In °C. This is beyond either band, and far enough for any usual gains to ask for full power."""


def upper_limit(run: Reports) -> float:
    """Return the drive's upper limit: full power, or a cap.

    The drive shows a cap by staying at it while the heater is far below its target. Such a cap is
    PID_MAX, BANG_MAX or MAX_BED_POWER.
    """
    far_below, most = run.drive[run.target - run.temperature > _FAR_BELOW], float(run.drive.max())
    is_capped = len(far_below) and np.median(far_below) == most
    return most if is_capped and most < FULL - 1 else FULL  # Reports count in steps of two.


def band_settings(run: Reports) -> dict[str, float]:
    """Return the wider PID_FUNCTIONAL_RANGE, if the drive eased off outside the usual one."""
    eases = (run.drive[:-1] == run.drive.max()) & (run.drive[1:] < run.drive.max())
    far_below = (run.target - run.temperature > _BAND + _BAND_SLACK) & ~run.autotuned
    eases_early = (eases & far_below[1:] & (np.diff(run.target) == 0)).any()
    return {"functional_range": _WIDER_BAND} if eases_early else {}
