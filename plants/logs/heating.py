"""Which of a home's signals are the heating and the temperature, and the firmware to tune for."""

import re

import numpy as np

from plants.errors import LogError
from plants.logs.choices import Choices
from plants.logs.events import Series, tabulated
from plants.logs.machine import Machine
from plants.logs.names import words
from plants.logs.reading import Reading
from plants.logs.table import Table

ACTIONS = {"heating": "1", "cooling": "-1", "idle": "0", "off": "0", "fan": "0"}
"""What a thermostat says that it does, as a drive."""

_TOLERANCE = 0.2
_TEMPERATURE = r"temp|°|º"
_TARGET = r"\b(target|setpoint|soll)"
_ELSEWHERE = r"\b(out(side|door)|extern|aussen|außen|weather|cpu|internal|dew)"
_TERMS = r"\b(error|proportional|integral|derivative|k[pid]|battery|humidity|energy|signal)\b"
_DRIVES = (
    r"\bpid\b.*\bheat\b",
    r"\bpid\b.*\b(result|output)\b",
    r"\b(heat|boiler|burner|relay|valve|pwm|duty|heiz|ssr)(?!.*\baction$)",
    r"^switch\b",
    r"\baction$",
)
"""Likeliest first."""


def heating_table(source: str, series: list[Series], reading: Reading) -> Table:
    """With a machine for ESPHome's PID, where the drive has a full power that is evident."""
    table = tabulated(source, series, reading, _roles(source, series, reading))
    if not table.known.get("input"):
        return table
    drive = series[table.known["input"][0] - 2]
    low, high = np.nanmin(drive.values), np.nanmax(drive.values)
    full = 1.0 if max(-low, high) <= 1 and drive.unit != "%" else 100.0
    is_share = full == 1 or drive.unit == "%" or _has(drive, r"valve|duty|pid|percent")
    if is_share and max(-low, high) <= full:
        (room,) = (c for c in table.columns if c.number == table.known["output"][0])
        table.machine = _machine(room.values, (-full if low < 0 else 0.0, full), drive)
    if len(set(drive.values[np.isfinite(drive.values)])) == 2 and reading.relay_period is None:
        table.notes.append(
            f"{drive.name} is on or off, and a PID asks for shares in between. --relay-period "
            "gives the window over which the relay is to deliver them."
        )
    if _has(drive, _DRIVES[-1]):
        table.warnings.append(
            f"{drive.name} is taken as full power or none, which holds only for an on/off "
            "thermostat. If yours modulates, log its output too, and name that with --input."
        )
    return table


def _machine(temperature: np.ndarray, limits: tuple[float, float], drive: Series) -> Machine:
    """The move is across the logged range, the way that the drive pushes."""
    cools = np.nanmax(drive.values) <= 0 or _has(drive, r"\b(cool|fan|fridge|compressor)")
    start = float((np.nanmax if cools else np.nanmin)(temperature))
    tolerance = max(_TOLERANCE, 0.02 * float(np.nanmax(temperature) - np.nanmin(temperature)))
    return Machine(target="esphome", limits=limits, start=start, tolerance=tolerance)


def _roles(source: str, series: list[Series], reading: Reading) -> dict[str, Choices]:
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
            raise LogError(f"{source} does not show the {role}. Set --{role} to one of: {names}.")
    return {role: series.index(each[0]) + 2 for role, each in found.items() if len(each) == 1}


def _has(series: Series, pattern: str) -> bool:
    return bool(re.search(pattern, f"{' '.join(words(series.name))} {series.unit}".strip()))
