"""A plant that heats under a positive input and cools under a negative one, with a gain for each.

Both gains are positive, and in degrees per unit of input. It has two lags.
"""

from typing import Any

import numpy as np

from plants.equations.system import System
from plants.record import Record


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    body, sensor = x
    pumped = params["heating"] * max(u[0], 0.0) + params["cooling"] * min(u[0], 0.0)
    warming = (params["ambient"] + pumped - body) / params["lag"]
    return [warming, (body - sensor) / params["sensor_lag"]]


def output(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[1]


system = System(
    update,
    output,
    states=["body", "sensor"],
    params={"heating": 0.5, "cooling": 0.2, "lag": 60.0, "sensor_lag": 5.0, "ambient": 21.0},
)
__getattr__ = system.as_plant


def bounds(record: Record) -> dict[str, tuple[float, float]]:
    span = record.output_span
    reach = span / np.abs(record.input).max()
    return {
        "heating": (reach / 50, reach * 50),
        "cooling": (reach / 50, reach * 50),
        "lag": (2 * record.step, 5 * record.duration),
        "sensor_lag": (record.step / 2, record.duration / 10),
        "ambient": (np.nanmin(record.output) - span, np.nanmax(record.output) + span),
        "delay": (0.0, record.duration / 20),
    }
