"""How each version of Klipper and Kalico smooths a reading, and holds back small changes of power.

The versions are those of the commits that changed klippy/extras/heaters.py.
"""

import re

_DESCRIBED = re.compile(r"\bv(\d+)\.(\d+)\.(\d+)(?:-(\d+))?")
"""A version as `git describe` writes it: the last tag, and the number of commits since."""

_SHORTER_SMOOTHING = 0, 9, 1, 773
_SHORTER_TIMEOUT = 0, 13, 0, 60
_WAITS_FOR_REPORTS = 0, 13, 0, 216
_SCALED_BY_MAX_POWER = 0, 13, 0, 577
_KALICO_WAITS_FOR_REPORTS = 0, 12, 0, 769

_SMALL_CHANGE = 0.05
_NO_HOLD = 0.001
"""In seconds. It is shorter than any period, so that every report is passed on."""


def usual_smooth_time(version: str) -> float:
    """The `smooth_time` of a heater that states none. A fork's own numbering counts as recent."""
    return 2.0 if (0, 5) < _number(version) < _SHORTER_SMOOTHING else 1.0


def _number(version: str) -> tuple[int, ...]:
    found = _DESCRIBED.search(version)
    return tuple(int(part or 0) for part in found.groups()) if found else ()


def hold_settings(
    version: str, is_kalico: bool, period: float, max_power: float
) -> dict[str, float]:
    """The settings `hold_time` and `small_change` of the target `klipper`.

    `version` is any text that holds one, such as the log's line `Git version:`. One that cannot be
    read counts as the oldest, which has the longest hold and the largest threshold.
    """
    number = _number(version)
    if number >= (_KALICO_WAITS_FOR_REPORTS if is_kalico else _WAITS_FOR_REPORTS):
        # The pin times out after 3 s, and is refreshed early enough to survive two lost reports.
        hold_time = max(2.999 - 2 * period, _NO_HOLD)
    else:
        timeout = 3.0 if number >= _SHORTER_TIMEOUT and not is_kalico else 5.0
        hold_time = period + 0.75 * timeout
    is_scaled = number >= _SCALED_BY_MAX_POWER and not is_kalico
    return {
        "hold_time": round(hold_time, 6),
        "small_change": _SMALL_CHANGE * max_power if is_scaled else _SMALL_CHANGE,
    }
