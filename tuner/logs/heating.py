"""Finds the heater and the room's temperature among a home's signals, and what to tune for."""

import re

import numpy as np
from msgspec import structs

from firmware_bridge.messages import option
from plants.machine import Machine
from tuner.errors import LogError
from tuner.logs import home_units
from tuner.logs.choices import Choices
from tuner.logs.events import Readings, tabulated
from tuner.logs.names import words
from tuner.logs.reading import Reading
from tuner.logs.table import Table

ACTIONS = {"heating": "1", "cooling": "-1", "idle": "0", "off": "0", "fan": "0"}
"""What a thermostat says that it does, as a drive."""

_TOLERANCE = 0.2
_USUAL_WINDOW_S = 900.0  # Four cycles an hour, which a boiler or a wax valve can follow.
_LONGEST_OUTAGE_S = 600.0  # A restart is shorter, and leaves a switch as it was.
_SHARE = r"valve|duty|pid|percent"
_ACTION = r"\baction$"
_TEMPERATURE = r"temp|°|º"
_TARGET = r"\b(target|setpoint|soll)"
_ELSEWHERE = r"\b(out(side|door)|extern|aussen|außen|weather|cpu|internal|dew)"
_TERMS = r"\b(error|proportional|integral|derivative|k[pid]|battery|humidity|energy|signal)\b"
_DRIVES = (
    r"\bpid\b.*\bheat\b",
    r"\bpid\b.*\b(result|output)\b",
    r"\b(heat|boiler|burner|relay|valve|pwm|duty|heiz|ssr)(?!.*\baction$)",
    r"^switch\b",
    _ACTION,
)
"""Likeliest first."""


def heating_table(
    source: str, series: list[Readings], reading: Reading, has_units: bool = True
) -> Table:
    """Build the table of a home's heating loop from its logged signals.

    The table's machine is ESPHome's PID, if the drive's full power is evident. Temperatures that
    come without units are converted to °C, which ESPHome uses.
    """
    reading, unit = (reading, None) if has_units else home_units.stated_unit(reading)
    table = tabulated(source, series, reading, _roles(source, series, reading))
    columns = {column.number: column for column in table.columns}
    room = columns[table.known["output"][0]]
    if not has_units and (unit or _has(series[room.number - 2], _TEMPERATURE)):
        unit = unit or home_units.evident_unit(source, room)
        for number in (*table.known["output"], *table.known.get("reference", ())):
            home_units.to_celsius(columns[number], unit)
        if unit == "F":
            table.notes.append("The log's °F are converted. All that follows is in °C.")
    if not table.known.get("input"):
        return table
    drive = series[table.known["input"][0] - 2]
    if _has(drive, _ACTION) and reading.input is None:
        raise LogError(
            f"{source} shows only when the thermostat heats, and not how hard. If it switches "
            f"between off and full power, say so with {option('input', drive.name)}. If it "
            "modulates, log its output or its valve's position too."
        )
    table.machine = _machine(room.values, drive)
    if _is_switch(drive):
        window = _relay_window(drive)
        table.machine = structs.replace(table.machine or Machine(), relay_period=window)
        table.notes.append(
            f"{drive.name} is on or off, so the PID's output is to be a share of a relay's window."
        )
    stretch = _stretch_without_outage(columns[1].values, columns[table.known["input"][0]].values)
    if stretch and reading.window is None:
        table.known["window"] = stretch
        table.notes.append(
            f"{drive.name} is unavailable for over {_LONGEST_OUTAGE_S / 60:g} minutes. The fit "
            f"keeps to the longest stretch without that, {stretch[0]:.0f} to {stretch[1]:.0f} s."
        )
    return table


def _levels(drive: Readings) -> set[float]:
    return set(drive.values[np.isfinite(drive.values)].tolist())


def _is_switch(drive: Readings) -> bool:
    """Return whether the drive can only be on or off. A percentage never counts as a switch."""
    levels = _levels(drive)
    if drive.unit == "%":
        return False
    return levels <= {-1, 0, 1} or (len(levels) == 2 and 0 in levels and not _has(drive, _SHARE))


def _full_power(drive: Readings) -> float | None:
    """Return the drive's value at full power, 1 or 100. None if it is in a unit such as watts."""
    most = max(map(abs, _levels(drive)))
    if drive.unit != "%" and _levels(drive) <= {-1, 0, 1}:
        return 1.0
    if most > 100 or not (drive.unit == "%" or (not drive.unit and _has(drive, _SHARE))):
        return None
    return 1.0 if most <= 1 and drive.unit != "%" else 100.0


def _machine(temperature: np.ndarray, drive: Readings) -> Machine | None:
    """Describe the loop for ESPHome's PID, or return None if the drive's full power is unknown.

    The setpoint move starts from the coldest logged temperature, or the warmest for a cooler.
    """
    if not (full := _full_power(drive)):
        return None
    limits = -full if np.nanmin(drive.values) < 0 else 0.0, full
    cools = np.nanmax(drive.values) <= 0 or _has(drive, r"\b(cool|fan|fridge|compressor)")
    start = float((np.nanmax if cools else np.nanmin)(temperature))
    tolerance = max(_TOLERANCE, 0.02 * float(np.nanmax(temperature) - np.nanmin(temperature)))
    return Machine(target="esphome", limits=limits, start=start, tolerance=tolerance)


def _relay_window(switch: Readings) -> float:
    """Choose a time-proportioning window in seconds.

    It is the usual one, or the switch's cycle if shorter.
    """
    cycles = switch.changes[2:] - switch.changes[:-2]
    own = float(f"{np.median(cycles):.2g}") if len(cycles) else np.inf
    return min(own, _USUAL_WINDOW_S)


def _stretch_without_outage(seconds: np.ndarray, drive: np.ndarray) -> tuple[float, float] | None:
    """Return the start and end of the longest stretch in which the drive is known.

    Return None if the drive is never unknown for long.
    """
    known = seconds[np.isfinite(drive)]
    longest = max(_LONGEST_OUTAGE_S, 2 * float(np.diff(seconds).max()))
    stretches = np.split(known, np.flatnonzero(np.diff(known) > longest) + 1)
    if len(stretches) == 1 and (not len(known) or seconds[-1] - known[-1] <= longest):
        return None
    start, end = max(stretches, key=np.ptp)[[0, -1]]
    return (float(start), float(end)) if end > start else None


def _roles(source: str, series: list[Readings], reading: Reading) -> dict[str, Choices]:
    """Guess the input, output and setpoint from the signals' names, as column numbers."""
    moving = [each for each in series if each.varies]
    warm = [each for each in series if _has(each, _TEMPERATURE)]
    targets = [each for each in warm if _has(each, _TARGET)]
    rooms = [s for s in warm if s in moving and s not in targets and not _has(s, _ELSEWHERE)]
    # A thermostat repeats one of the sensors, and so shows which of them counts.
    own = [each for each in rooms if _has(each, r"\bcurrent temperature")]
    sensors = [each for each in rooms if each not in own]
    rooms = sensors if len(sensors) == 1 or not own else own
    others = [each for each in moving if each not in warm and not _has(each, _TERMS)]
    drives = next(filter(None, ([s for s in others if _has(s, kind)] for kind in _DRIVES)), others)
    lone = len(moving) == 1 and bool(drives)
    if (lone or not drives) and reading.input is None and reading.input_step is None:
        raise LogError(
            f"{source} holds no {'temperature' if lone else 'heater, valve or switch'} that "
            f"changes: only {', '.join(each.name for each in series[:12])}. Log both the drive "
            "and the temperature, as they move."
        )
    found = {"input": drives, "output": rooms, "reference": targets}
    for role in ("input", "output"):
        if len(found[role]) > 1 and getattr(reading, role) is None:
            names = ", ".join(repr(each.name) for each in found[role][:30])
            raise LogError(
                f"{source} does not show the {role}. Set {option(role)} to one of: {names}."
            )
    return {role: series.index(each[0]) + 2 for role, each in found.items() if len(each) == 1}


def _has(series: Readings, pattern: str) -> bool:
    """Return whether the words of a signal's name, or its unit, match the pattern."""
    return bool(re.search(pattern, f"{' '.join(words(series.name))} {series.unit}".strip()))
