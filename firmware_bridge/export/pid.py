"""The native PID as one self-contained C header."""

from collections.abc import Sequence

from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_literal, c_source, describe, packaged
from firmware_bridge.laws import Floats
from firmware_bridge.laws.pid import NativePid


def c_header(
    law: NativePid, gains: Floats, safe_output: float, name: str, notes: Sequence[str] = ()
) -> str:
    """`name` prefixes every symbol, and `notes` go into the opening comment."""
    return c_source(
        packaged("export/controller.h.in"),
        Handover(law, gains, safe_output, name, notes),
        gains=describe(gains),
        law=packaged("library/src/tuner_pid.h"),
        coefficients=", ".join(map(c_literal, law.coefficients(gains))),
    )
