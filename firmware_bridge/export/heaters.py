"""What printers' heaters share: gains that are relative to a full power of 255."""

import math

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import decimal


def check_heater(firmware: str, period: float, low: float, high: float) -> None:
    if low != 0 or math.isinf(high):
        raise ExportError(
            f"{firmware}'s gains are relative to full power, and its output starts at 0. Tune with "
            "--limits 0 HI, where HI is full power in the units of the log or plant."
        )


def heater_gains(firmware: str, handover: Handover, full_power: float) -> dict[str, str]:
    if handover.reverse:
        raise ExportError(
            f"{firmware}'s heaters need a temperature that rises with the power, and this plant's "
            "falls. Check the log's columns, or choose another --target."
        )
    own = (decimal(float(f"{gain * 255 / full_power:.6g}")) for gain in handover.terms)
    return dict(zip(("kp", "ki", "kd"), own, strict=True))
