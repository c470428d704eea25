"""What tuning and exporting need to know of a firmware's PID."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from firmware_bridge.laws import Floats


class Handover(NamedTuple):
    """What an export states. `name` prefixes its symbols, and `notes` become comments."""

    law: Any
    gains: Floats
    safe_output: float
    name: str
    notes: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Target:
    """Every target's law takes the same row of gains, in the units of the plant's input."""

    law: Callable[[float, float, float], Any]
    """From the period and the limits, which may be infinite."""

    file_name: str
    export: Callable[[Handover], str]

    check: Callable[[float, float, float], None] = lambda period, low, high: None
    """Raises ExportError for a period or limits that this firmware cannot have."""

    period: Callable[[float], float] = lambda suggested: suggested
    """The period to use when the user gives none, and the plant or the log suggests one."""

    units: Callable[[Any], Floats] = lambda law: (1.0, 1.0, 1.0)
    """What turns kp, ki and kd into the firmware's own numbers."""

    filter_time: Callable[[float], float] | None = lambda period: 0.0
    """The tf that the firmware has at this period. None where tf, b and tt are ours to choose."""

    latency: int = 0
    """The periods between a reading and its output's taking effect."""
