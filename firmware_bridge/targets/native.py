"""Our own PID, as one self-contained C header."""

from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_literal, c_source, describe, packaged
from firmware_bridge.laws.pid import Pid


def c_header(handover: Handover) -> str:
    return c_source(
        packaged("export/controller.h.in"),
        handover,
        gains=describe(handover),
        law=packaged("library/src/tuner_pid.h"),
        coefficients=", ".join(map(c_literal, handover.law.coefficients(handover.values))),
    )


TARGET = Target(law=Pid(), file_name="controller.h", export=c_header, filter_time=None)
