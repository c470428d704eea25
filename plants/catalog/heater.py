"""A heater that loses heat by convection and radiation, read through a sensor with a lag.

Temperatures are in the log's unit. `absolute_zero` is -273.15 for °C and 0 for kelvin.
"""

from typing import Any

import numpy as np

from plants.equations.system import System
from plants.record import Record


def update(t: float, x: Any, u: Any, params: Any) -> Any:
    body, sensor = x
    ambient = params["ambient"]
    hot, cold = body - params["absolute_zero"], ambient - params["absolute_zero"]
    # Scaled so that near ambient, radiation and convection are both rates in 1/s.
    radiated = params["radiation"] * (hot**4 - cold**4) / (4 * cold**3)
    warming = params["heating"] * u[0] - params["convection"] * (body - ambient) - radiated
    return [warming, (body - sensor) / params["sensor_lag"]]


def output(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[1]


system = System(
    update,
    output,
    states=["body", "sensor"],
    params={
        "heating": 0.005,
        "convection": 0.005,
        "radiation": 0.002,
        "sensor_lag": 10.0,
        "ambient": 21.0,
        "absolute_zero": -273.15,
    },
)
__getattr__ = system.as_plant


def bounds(record: Record) -> dict[str, tuple[float, float]]:
    coldest, span = np.nanmin(record.output), record.output_span
    pace = span / np.abs(record.input).max()
    kelvin = 255 < coldest < 320  # Room temperature, or a rig that is always that hot in °C.
    return {
        "heating": (0.1 * pace / record.duration, pace / record.step),
        "convection": (0.0, 20 / record.duration),
        "radiation": (0.0, 20 / record.duration),
        "sensor_lag": (record.step / 2, record.duration / 5),
        "ambient": (max(coldest - span, -50.0), coldest + span / 5),
        "absolute_zero": (0.0, 0.0) if kelvin else (-273.15, -273.15),
        "delay": (0.0, record.duration / 10),
    }
