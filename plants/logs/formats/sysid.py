"""The JSON that WPILib's SysId saved until 2023, and that of frc-characterization before it.

See SysId's docs/data-collection.md, AnalysisManager.cpp and JSONConverter.cpp.
"""

import json
import math
import re
from typing import Any

import numpy as np

from plants.errors import LogError
from plants.logs import robot
from plants.logs.events import Series
from plants.logs.file import LogFile
from plants.logs.reading import Reading
from plants.logs.record import Record

_TESTS = "slow-forward", "slow-backward", "fast-forward", "fast-backward"
_MECHANISMS = {"Arm": ("arm",), "Elevator": ("elevator",)}
_SIDES = {
    4: {"": (1, 2, 3)},
    9: {"left": (1, 3, 5), "right": (2, 4, 6)},
    10: {"left": (3, 5, 7), "right": (4, 6, 8)},
}
"""By the width of a row: the columns of voltage, position and velocity."""

_TURNING = {"": (1, 7, 8)}
_TURN = {"rotations": 1.0, "radians": 2 * math.pi, "degrees": 360.0}
_MOST_TURNS = 200
_SPINS = "It spins on as a flywheel does. To hold a position instead, add --model simple-motor."


def recognises(file: LogFile) -> bool:
    return bool(re.search(rf'"({"|".join(_TESTS)})"\s*:\s*\[', file.head.partition("{")[2]))


def read(file: LogFile, reading: Reading) -> list[Record]:
    settings, runs = _parsed(file)
    kind, unit = str(settings.get("test", "")), str(settings.get("units", "")).lower()
    scale = settings.get("unitsPerRotation", 1.0)
    if not (isinstance(scale, int | float) and 0 < scale < math.inf):
        raise LogError(f"In {file.source}, unitsPerRotation is {scale!r}. Make it positive.")
    reading.refuse_columns(file.source, "", but="output")
    wanted = str(reading.output).lower()
    by_speed = reading.measures == "speed" or bool(re.search("vel|speed", wanted))
    spins = reading.measures is None and reading.output is None and _spins(kind, unit, scale, runs)
    by_speed, turns, tests = by_speed or spins, "Angular" in kind, []
    for name, rows in runs.items():
        sides = _TURNING if turns and rows.shape[1] == 9 else _SIDES[rows.shape[1]]
        if rows.shape[1] == 10 and kind != "Drivetrain":
            sides = {"": sides["left"]}
        sides = {side: each for side, each in sides.items() if side and side in wanted} or sides
        for side, (volts, position, velocity) in sides.items():
            drive, measured = rows[:, volts], rows[:, velocity if by_speed else position]
            if turns:  # The sides oppose each other, and the gyro is in radians.
                drive = np.abs(rows[:, 1:3]).mean(axis=1) * np.sign(rows[:, velocity].sum())
                scale, unit = 1.0, "radians"
            what, per = ("velocity", "/s") if by_speed else ("position", "")
            pair = ("voltage", drive, "V"), (what, scale * measured, unit + per * bool(unit))
            series = (_series(rows[:, 0], *each) for each in pair)
            tests.append(robot.Test(f"{name} {side}".strip(), *series))
    notes = [f"One rotation is {scale:.6g} {unit}, as the file says."] * (scale != 1)
    notes += [_SPINS] * spins
    known = _MECHANISMS.get(kind, ("simple-motor",) if kind else robot.BY_POSITION)
    return robot.records_of(
        file.source, tests, ("flywheel",) if by_speed else known, notes, reading
    )


def _spins(kind: str, unit: str, scale: float, runs: dict[str, np.ndarray]) -> bool:
    """Further than any turret would turn, even by the count of its motor."""
    travel = max((np.ptp(rows[:, 2]) for rows in runs.values() if rows.shape[1] == 4), default=0)
    return kind == "Simple" and bool(scale * travel > _MOST_TURNS * _TURN.get(unit, math.inf))


def _parsed(file: LogFile) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        settings = json.JSONDecoder().raw_decode(file.text, file.text.index("{"))[0]
    except (ValueError, RecursionError):
        raise LogError(
            f"{file.source} is SysId's JSON, but is cut short or damaged. Save it again."
        ) from None
    runs = {}
    for name in (name for name in _TESTS if settings.get(name)):
        try:
            runs[name] = np.array(settings[name], float)
        except (TypeError, ValueError, OverflowError):
            runs[name] = np.empty(0)
        if runs[name].ndim != 2 or runs[name].shape[1] not in _SIDES:
            raise LogError(
                f"In {file.source}, {name} is not rows of 4, 9 or 10 numbers, as SysId writes "
                "them. Save it again."
            )
    return settings, runs


def _series(time: np.ndarray, name: str, values: np.ndarray, unit: str) -> Series:
    return Series.of(name, np.column_stack([time, values, np.arange(1, len(time) + 1)]), unit)
