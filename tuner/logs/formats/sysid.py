"""The JSON that WPILib's SysId saved until 2023, and that of frc-characterization before it.

See SysId's docs/data-collection.md, AnalysisManager.cpp and JSONConverter.cpp, and the
Robot.java templates of frc-characterization from 2019 to 2021.
"""

import json
import math
import re
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants.record import Record
from tuner.errors import LogError
from tuner.logs import robot
from tuner.logs.events import Readings
from tuner.logs.file import LogFile
from tuner.logs.reading import Reading

_TESTS = "slow-forward", "slow-backward", "fast-forward", "fast-backward"
_MECHANISMS = {"Arm": ("arm",), "Elevator": ("elevator",)}
_TURN = {"rotations": 1.0, "radians": 2 * math.pi, "degrees": 360.0}
_MOST_TURNS = 200
_SPINS = (
    "It spins on as a flywheel does. To hold a position instead, add "
    f"{option('model', 'simple-motor')}."
)
_TURNS = "The robot turns on the spot, so the constants are those of turning, not of driving."


class _Motor(NamedTuple):
    """The columns of one motor in a row."""

    volts: int
    position: int
    velocity: int


# Each tool's rows, by their width. All begin with the time.
_SYSID = {4: {"": _Motor(1, 2, 3)}, 9: {"left": _Motor(1, 3, 5), "right": _Motor(2, 4, 6)}}
_SYSID_GYRO = {"": _Motor(1, 7, 8)}
_OLD_SIDES = {"left": _Motor(3, 5, 7), "right": _Motor(4, 6, 8)}
_OLD = {6: {"": _Motor(3, 4, 5)}, 9: _OLD_SIDES, 10: _OLD_SIDES}
_OLD_BATTERY, _OLD_COMMAND, _OLD_GYRO = 1, 2, 9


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
    by_speed, angular, tests = by_speed or spins, "Angular" in kind, []
    if angular:  # The gyro is in radians.
        scale, unit = 1.0, "radians"
    what, per = ("velocity", "/s") if by_speed else ("position", "")
    turns = any(map(_turns_on_the_spot, runs.values()))
    # A file that SysId converted from frc-characterization has neither signs nor commands.
    unsigned = not any((rows[:, 1] < 0).any() for rows in runs.values())
    for name, rows in runs.items():
        sides = _motors(rows, kind)
        sides = {side: each for side, each in sides.items() if side and side in wanted} or sides
        for side, motor in sides.items():
            if _is_old(rows, kind):
                # Its own voltage is this product, but a row late and without the sign.
                drive = rows[:, _OLD_BATTERY] * rows[:, _OLD_COMMAND]
                drive = -drive if turns and side == "left" else drive
            elif angular:  # The sides oppose each other.
                drive = np.abs(rows[:, 1:3]).mean(axis=1) * np.sign(rows[:, motor.velocity].sum())
            elif unsigned and "backward" in name:
                drive = -rows[:, motor.volts]
            else:
                drive = rows[:, motor.volts]
            measured = scale * rows[:, motor.velocity if by_speed else motor.position]
            pair = ("voltage", drive, "V"), (what, measured, unit + per if unit else "")
            voltage, encoder = (_series(rows[:, 0], *each) for each in pair)
            tests.append(robot.Test(f"{name} {side}".strip(), voltage, encoder, side))
    notes = []
    if scale != 1:
        notes.append(f"One rotation is {scale:.6g} {unit}, as the file says.")
    if spins:
        notes.append(_SPINS)
    if turns:
        notes.append(_TURNS)
    known = _MECHANISMS.get(kind, ("simple-motor",) if kind else robot.BY_POSITION)
    return robot.records_of(
        file.source, tests, ("flywheel",) if by_speed else known, notes, reading
    )


def _is_old(rows: np.ndarray, kind: str) -> bool:
    """Return whether frc-characterization wrote these rows.

    Its nine-column files name no `kind`.
    """
    return rows.shape[1] not in _SYSID or (rows.shape[1] == 9 and not kind)


def _motors(rows: np.ndarray, kind: str) -> dict[str, _Motor]:
    """Return each motor's columns, by side. In 2021 a lone motor was logged as both sides."""
    if not _is_old(rows, kind):
        return _SYSID_GYRO if "Angular" in kind and rows.shape[1] == 9 else _SYSID[rows.shape[1]]
    sides = _OLD[rows.shape[1]]
    return sides if kind in ("Drivetrain", "") else {"": next(iter(sides.values()))}


def _turns_on_the_spot(rows: np.ndarray) -> bool:
    """Whether frc-characterization ran in its angular mode, which drives the left side backwards.

    The file does not say. But the sides then move apart, and the gyro sees over half a turn.
    """
    if rows.shape[1] <= _OLD_GYRO:
        return False
    left, right = (np.nansum(rows[:, motor.velocity]) for motor in _OLD_SIDES.values())
    return bool(np.sign(left) == -np.sign(right) and np.ptp(rows[:, _OLD_GYRO]) > math.pi)


def _spins(kind: str, unit: str, scale: float, runs: dict[str, np.ndarray]) -> bool:
    """Return whether the mechanism is a flywheel: it turns further than a turret's motor."""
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
        if runs[name].ndim != 2 or runs[name].shape[1] not in _SYSID | _OLD:
            raise LogError(
                f"In {file.source}, {name} is not rows of 4, 9 or 10 numbers, as SysId writes "
                "them, nor of frc-characterization's 6. Save it again."
            )
    return settings, runs


def _series(time: np.ndarray, name: str, values: np.ndarray, unit: str) -> Readings:
    return Readings.of(name, np.column_stack([time, values, np.arange(1, len(time) + 1)]), unit)
