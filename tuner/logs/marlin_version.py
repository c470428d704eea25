"""Which law a printer runs, from what its firmware says of itself in a log of Marlin's kind.

The versions are those whose source was read. Any between them leaves the law open.
"""

import re
from typing import NamedTuple

from tuner.errors import LogError

Version = tuple[int, ...]

_NAMED = re.compile(r"(?:FIRMWARE_NAME:|echo:|Recv:|^) ?(Marlin|Prusa-Firmware)[ _](\S+)")
"""As in the reply to M115, and in Marlin's banner."""

_RELEASE = re.compile(r"\d+(?:\.\d+){2,3}")
_BUDDY = re.compile(r"Prusa-Firmware-Buddy|\bHBR@:")
_MK3_REPORT = re.compile(r"B@:\d+ P:-?\d")
"""Only the MK2.5 and the MK3 report their probe's temperature after the drives."""

_AVR_PERIOD, _SLOWER_PRUSA_PERIOD = 0.164, 0.27

_PRUSA_WITHOUT_BAND, _SLOWER_PRUSA = (3, 5, 2), (3, 12)


class Law(NamedTuple):
    """A target, and those of its settings that the version decides, with the period if known."""

    target: str
    settings: dict[str, float]
    period: float | None = None


def law_of(source: str, lines: list[str], began: int, part: str) -> Law:
    """Identify the control law of the heater `part`, for a run that `began` at that line number.

    The firmware's last statement of its version before the run counts, else the first after it.
    """
    if any(map(_BUDDY.search, lines)):
        raise LogError(
            f"{source} is from Prusa's firmware for the MINI, MK3.5, MK4, XL or Core One, which is "
            "not supported: its heaters' control differs from both Marlin's and the MK3's."
        )
    nearest_first = *reversed(lines[:began]), *lines[began:]
    named = next(filter(None, map(_NAMED.search, nearest_first)), None)
    release = _RELEASE.match(named[2]) if named else None
    version = tuple(map(int, release[0].split("."))) if release else ()
    if (named and named[1] == "Prusa-Firmware") or any(map(_MK3_REPORT.search, lines)):
        return _prusa(version, part)
    return Law("marlin", _marlin_settings(version, part))


def _prusa(version: Version, part: str) -> Law:
    if not version:
        return Law("prusa", {})
    if version < _PRUSA_WITHOUT_BAND:
        return Law("marlin", _marlin_settings((1, 1), part))
    is_slower = version >= _SLOWER_PRUSA
    return Law("prusa", {}, _SLOWER_PRUSA_PERIOD if is_slower else _AVR_PERIOD)


def _marlin_settings(version: Version, part: str) -> dict[str, float]:
    """Return the settings of Marlin's PID that this version decides.

    Makers number their builds of Marlin 2 from 1.0.0, so only a 1.1 is taken for Marlin 1.
    """
    if version[:2] == (1, 1):
        return {"marlin_1": 1.0}
    if version < (2,):
        return {}
    kicks = not part.startswith("extruder") or version == (2, 0, 9, 7) or version >= (2, 1, 1)
    if kicks and version < (2, 1, 3):
        return {"marlin_1": 0.0, "derivative_kick": 1.0}
    return {"marlin_1": 0.0} | ({"derivative_kick": 0.0} if version <= (2, 0, 9, 4) else {})
