"""Our own PID, as one self-contained C header. It may compensate for a dead band and friction."""

from dataclasses import replace
from functools import partial

from firmware_bridge.export.guard import guarded_source
from firmware_bridge.export.target import Handover, Target
from firmware_bridge.export.text import c_literal, describe, packaged
from firmware_bridge.laws.compensated import CompensatedPid
from firmware_bridge.laws.pid import Pid


def c_header(handover: Handover, whole: CompensatedPid | None = None) -> str:
    title, summary, law_type = "A PID controller", describe(handover), "tuner_pid"
    law, numbers = packaged("library/src/tuner_pid.h"), handover.law.coefficients(handover.values)
    if whole:
        title, law_type = "A PID controller with compensation", "tuner_compensated"
        law += "\n" + packaged("export/compensated.h.in")
        numbers += whole.dead_band, float(whole.ramp), whole.friction, whole.rest_band, whole.play
    return guarded_source(
        packaged("export/controller.h.in"),
        handover,
        wild_bands=0.0,
        title=title,
        summary=summary,
        variable="pid",
        numbers="gains",
        law=law,
        law_type=law_type,
        tables="",
        settings=", ".join(map(c_literal, numbers)),
    )


def _configured(
    dead_band: float = 0.0, friction: float = 0.0, rest_band: float = 0.0, play: float = 0.0
) -> Target:
    """Return the target whose header compensates, as `CompensatedPid` describes."""
    whole = CompensatedPid(dead_band=dead_band, friction=friction, rest_band=rest_band, play=play)
    return replace(TARGET, whole=whole, export=partial(c_header, whole=whole))


TARGET = Target(
    law=Pid(),
    file_name="controller.h",
    export=c_header,
    filter_time=None,
    configured=_configured,
    compensation=("dead_band", "friction", "rest_band", "play"),
)
