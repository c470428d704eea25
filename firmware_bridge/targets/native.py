"""Our own PID, as one self-contained C header."""

from firmware_bridge.export.guard import guarded_source
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_literal, describe, packaged
from firmware_bridge.laws.pid import Pid


def c_header(handover: Handover) -> str:
    return guarded_source(
        packaged("export/controller.h.in"),
        handover,
        wild_bands=0.0,
        title="A PID controller",
        summary=describe(handover),
        variable="pid",
        numbers="gains",
        law=packaged("library/src/tuner_pid.h"),
        law_type="tuner_pid",
        tables="",
        settings=", ".join(map(c_literal, handover.law.coefficients(handover.values))),
    )


TARGET = Target(law=Pid(), file_name="controller.h", export=c_header, filter_time=None)
