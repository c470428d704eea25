"""The unit of a temperature in Home Assistant's history, which is the user's own and not stated."""

import re
from dataclasses import replace

import numpy as np

from plants.errors import LogError
from plants.logs.reading import Reading
from plants.logs.table import Column

_SURELY_CELSIUS = 10.0, 32.0
"""As °F, these would be colder than any room or fridge, and warmer than a freezer."""

_WITH_UNIT = re.compile(r"(?i)(.*\S)\s+°?([CF])")


def stated_unit(reading: Reading) -> tuple[Reading, str | None]:
    """The "C" or "F" in which --output ends, and the reading without it."""
    listed = reading.output if isinstance(reading.output, list | tuple) else [reading.output]
    if len(listed) != 1 or not (found := _WITH_UNIT.fullmatch(str(listed[0]).strip())):
        return reading, None
    return replace(reading, output=found[1]), found[2].upper()


def evident_unit(source: str, temperature: Column) -> str:
    usual = float(np.nanmedian(temperature.values))
    if not _SURELY_CELSIUS[0] <= usual <= _SURELY_CELSIUS[1]:
        raise LogError(
            f"{source} states no unit, and {temperature.name} reads about {usual:.0f}, which may "
            f"be in °C or in °F. The gains differ by a factor of 1.8. Say which: set --output to "
            f"'{temperature.name} C' or '{temperature.name} F'."
        )
    return "C"


def to_celsius(temperature: Column, unit: str) -> None:
    """Its label still answers to the --output that stated the unit."""
    if unit == "F":
        temperature.name += " F-to-C"
        temperature.values = (temperature.values - 32) / 1.8
    temperature.unit = "°C"
