"""Two tanks in cascade: a pump fills the upper, which drains and overflows into the lower.

The output is the lower level plus the sensor's offset. The upper level is not measured, so it
is counted in units of that tank's height. An ideal outlet has an `outlet_power` of 0.5.
"""

import math
from typing import Any

import numpy as np

from plants.equations.system import System
from plants.record import Record


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    upper, lower = x
    drained = params["upper_outlet"] * math.sqrt(max(min(upper, 1.0), 0.0))
    spilled = max(upper - 1.0, 0.0) / params["spill_time"]
    filling = params["area_ratio"] * (drained + params["spill_share"] * spilled)
    emptying = params["lower_outlet"] * max(lower, 0.0) ** params["outlet_power"]
    brim = params["brim"] - params["offset"]
    emptying += max(lower - brim, 0.0) / params["spill_time"]
    return [params["pump"] * u[0] - drained - spilled, filling - emptying]


def output(t: float, x: Any, u: Any, params: Any) -> Any:
    return min(x[1] + params["offset"], params["brim"])


system = System(
    update,
    output,
    states=["upper", "lower"],
    params={
        "pump": 0.004,
        "upper_outlet": 0.015,
        "lower_outlet": 0.05,
        "outlet_power": 0.5,
        "area_ratio": 10.0,
        "spill_share": 0.5,
        "spill_time": 4.0,
        "offset": 0.0,
        "brim": 10.0,
    },
)
__getattr__ = system.as_plant


def bounds(record: Record) -> dict[str, tuple[float, float]]:
    top, span = np.nanmax(record.output), record.output_span
    slowest, fastest = 1 / record.duration, 0.3 / record.step
    brimmed = np.sum(record.output == top) > 2
    return {
        "pump": (slowest / record.input.max(), fastest / record.input.max()),
        "upper_outlet": (slowest, fastest),
        "lower_outlet": (slowest * span**0.5, fastest * max(span, 1.0)),
        "outlet_power": (0.1, 1.0),
        "area_ratio": (span / 10, span * 10),
        "spill_share": (0.0, 1.0),
        "spill_time": (record.step, record.step),
        "offset": (top - 2 * span, top - span),
        "brim": (top, top) if brimmed else (top + span, top + span),
        "delay": (0.0, 10 * record.step),
    }
