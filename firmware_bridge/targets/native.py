"""Our own PID, as a C header."""

from firmware_bridge.export.pid import c_header
from firmware_bridge.export.target import Target
from firmware_bridge.laws.pid import NativePid

TARGET = Target(
    law=NativePid,
    file_name="controller.h",
    export=lambda handover: c_header(*handover),
    filter_time=None,
)
