"""Klipper's own finding that a heater has failed, and the rows that led up to it.

See Klipper's klippy/extras/verify_heater.py.
"""

import re
from typing import NamedTuple

from tuner.logs.printer import Reports

_SHUTDOWN = re.compile(r"Heater (\S+) not heating at expected rate")

_FAILING_S = 60.0
"""Klipper waits up to this long for a heater that does not gain, before it shuts down."""


class HeaterFault(NamedTuple):
    """The heater `part` was shut down at this `line` of the log."""

    part: str
    line: int

    def __str__(self) -> str:
        return (
            f"At line {self.line}, Klipper shut down because {self.part} was not heating at the "
            "expected rate. No gains cure that. Before you heat it again, check that the heater "
            "and its sensor are firmly seated and wired, and that no fan blows on them."
        )


def fault_in(line: str, number: int) -> HeaterFault | None:
    """The fault that this line of the log reports, if any."""
    found = _SHUTDOWN.search(line)
    return HeaterFault(found[1], number) if found else None


def before_fault(reports: Reports, fault: HeaterFault | None) -> Reports:
    """One start's reports of a heater, without those in which it was already failing."""
    if not fault or fault.part != reports.part or not len(reports.time):
        return reports
    last = reports.time[reports.lines < fault.line].max(initial=reports.time[0])
    return reports.rows(reports.time < last - _FAILING_S)
