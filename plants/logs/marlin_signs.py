"""What a heat-up under Marlin shows of the build: its cap on power, its band, and its kick."""

import numpy as np

from plants.logs.printer import Reports

FULL = 255.0

_BAND, _WIDER_BAND = 10.0, 20.0
"""In °C: the usual PID_FUNCTIONAL_RANGE, and the one that newer configurations have."""

_BAND_SLACK = 0.5
"""In °C. A report's reading may be a little older than its drive."""

_FAR_BELOW = 25.0
"""In °C. This is beyond either band, and far enough for any usual gains to ask for full power."""

_KICKED_REPORTS = 2
"""A kick switches the heater off for several seconds. Noise might do so for one report."""

_CLEARLY_ON = 1.25
"""By what factor the P term must outweigh the D term for the heater to be surely on."""

_FILTER_TIME = 1.5
"""In seconds, at a period of 0.08 s. Without a kick, the D term builds up no sooner than this. On
the boards where it does, the kick is too short to matter."""


def upper_limit(run: Reports) -> float:
    """The cap of PID_MAX, BANG_MAX or MAX_BED_POWER, where the drive stays at it far below."""
    far_below, most = run.drive[run.target - run.temperature > _FAR_BELOW], float(run.drive.max())
    is_capped = len(far_below) and np.median(far_below) == most
    return most if is_capped and most < FULL - 1 else FULL  # Reports count in steps of two.


def with_what_it_shows(
    settings: dict[str, float], run: Reports, gains: tuple[float, float, float] | None
) -> dict[str, float]:
    """The settings of the target `marlin`, with any more that the run shows."""
    if _eases_early(run):
        settings = {"functional_range": _WIDER_BAND} | settings
    if gains and _kicks(run, gains, settings.get("functional_range", _BAND)):
        settings = {"derivative_kick": 1.0} | settings
    return settings


def _eases_early(run: Reports) -> bool:
    """Whether the drive left full power outside the usual band."""
    eases = (run.drive[:-1] == run.drive.max()) & (run.drive[1:] < run.drive.max())
    far_below = (run.target - run.temperature > _BAND + _BAND_SLACK) & ~run.autotuned
    return bool((eases & far_below[1:] & (np.diff(run.target) == 0)).any())


def _kicks(run: Reports, gains: tuple[float, float, float], band: float) -> bool:
    """Whether the heater went off on entering the band, where its gains would have kept it on.

    Its staying on shows nothing, since only the first heat-up after a start kicks this way.
    """
    error, (kp, _, kd) = run.target - run.temperature, gains
    for entry in 1 + np.flatnonzero((error[:-1] > band) & (error[1:] <= band)):
        after = run.rows(slice(entry, entry + _KICKED_REPORTS))
        before = max(int(entry) - 3, 0)
        rise, seconds = (each[entry] - each[before] for each in (run.temperature, run.time))
        built_up = -np.expm1((run.time[entry - 1] - run.time[entry]) / _FILTER_TIME)
        is_due = kp * error[entry] * seconds > _CLEARLY_ON * built_up * kd * rise > 0
        if is_due and not (after.drive.any() or after.autotuned.any()) and after.target.all():
            return True
    return False
