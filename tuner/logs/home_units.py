"""Finds the unit of a temperature in Home Assistant's history, which does not state it."""

import re

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs.reading import Reading
from tuner.logs.table import Column

_SURELY_CELSIUS = 10.0, 32.0
"""As °F, these would be colder than any room or fridge, and warmer than a freezer."""

_WITH_UNIT = re.compile(r"(?i)(.*\S)\s+°?([CF])")


def stated_unit(reading: Reading) -> tuple[Reading, str | None]:
    """Split a trailing "C" or "F" off the output's name.

    Return the options without it, and the unit.
    """
    listed = reading.output if isinstance(reading.output, list | tuple) else [reading.output]
    if len(listed) != 1 or not (found := _WITH_UNIT.fullmatch(str(listed[0]).strip())):
        return reading, None
    return reading.replace(output=found[1]), found[2].upper()


def evident_unit(source: str, temperature: Column) -> str:
    """Return "C" if the readings can only be Celsius.

    Otherwise raise an error that asks for the unit.
    """
    usual = float(np.nanmedian(temperature.values))
    if not _SURELY_CELSIUS[0] <= usual <= _SURELY_CELSIUS[1]:
        raise LogError(
            f"{source} states no unit, and {temperature.name} reads about {usual:.0f}, which may "
            "be in °C or in °F. The gains differ by a factor of 1.8. Say which: set "
            f"{option('output')} to '{temperature.name} C' or '{temperature.name} F'."
        )
    return "C"


def to_celsius(temperature: Column, unit: str) -> None:
    """Convert a column to °C in place. The user's name for the output still matches its label."""
    if unit == "F":
        temperature.name += " F-to-C"
        temperature.values = (temperature.values - 32) / 1.8
    temperature.unit = "°C"
