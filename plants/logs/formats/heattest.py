"""Klipper's heattest.txt: the times at which PID_CALIBRATE switched, then its temperatures.

See write_file in Klipper's klippy/extras/pid_calibrate.py.
"""

import re

import numpy as np

from plants.errors import LogError
from plants.logs import printer
from plants.logs.file import LogFile
from plants.logs.machine import Machine
from plants.logs.reading import Reading
from plants.logs.record import Record

_SWITCH = re.compile(r"^[ \t]*pwm: +(\d+\.\d+)[ \t]+(\d\.\d+)\s*$", re.MULTILINE)
_READING = re.compile(r"\s*(\d+\.\d+)\s+(-?\d+\.\d{3})\s*")
_HOT = 140.0  # °C. Above what a bed is tuned for, and below what any filament needs.


def recognises(file: LogFile) -> bool:
    return bool(_SWITCH.search(file.head))


def read(file: LogFile, reading: Reading) -> list[Record]:
    reading.refuse_columns(file.source, "")
    switched, drives = _ordered(np.array(_SWITCH.findall(file.text), float))
    matches = enumerate(map(_READING.fullmatch, file.lines()), 1)
    rows = [(float(found[1]), float(found[2]), number) for number, found in matches if found]
    if len(rows) < 10:
        raise LogError(
            f"{file.source} is Klipper's heattest.txt, but is cut short before its temperatures. "
            "Copy the whole file again."
        )
    read_at, temperatures, lines = _ordered(np.array(rows))
    period = float(f"{np.median(np.diff(read_at)):.2g}")

    # Each switch gets a row. It has no temperature unless it falls on a reading.
    time = np.union1d(read_at, switched[switched <= read_at[-1]])
    last = np.maximum(np.searchsorted(read_at, time, "right") - 1, 0)
    target = _target(switched[drives == 0] - period, read_at, temperatures)
    part = printer.part_named(reading.heater or ("extruder" if max(temperatures) > _HOT else "bed"))
    record = Record(
        time=np.round(time - time[0], 3),
        input=np.append(0.0, drives)[np.searchsorted(switched, time, "right")],
        output=np.where(read_at[last] == time, temperatures[last], np.nan),
        lines=lines[last].astype(int),
        step=period,
        input_before=0.0,
        machine=Machine(
            target="klipper",
            part=part,
            period=period,
            limits=(0.0, float(drives.max())),
            settings={"smooth_time": 1.0, "full_power": 1.0},
            setpoint=target,
            tolerance=printer.TOLERANCE,
            is_heater=True,
        ),
        source=file.source,
        labels=("pwm", "temp °C"),
        notes=[f"{file.source}: Klipper's PID_CALIBRATE, with {len(switched)} switches."],
    )
    if reading.heater is None:
        record.notes.append(f"By its temperature, the heater is {part}; --heater names another.")
    if switched[-1] > read_at[-1] + 3 * period:
        record.notes.append("The file is cut short: its temperatures end before its last switch.")
    return [record]


def _ordered(rows: np.ndarray) -> np.ndarray:
    """The columns, with each time once."""
    return rows[np.unique(rows[:, 0], return_index=True)[1]].T


def _target(decided: np.ndarray, read_at: np.ndarray, temperatures: np.ndarray) -> float | None:
    """The heater first goes off at the reading that reaches the target, which lies just below."""
    decided = decided[decided <= read_at[-1]]
    if not len(decided):
        return None
    reached = np.interp(decided, read_at, temperatures)
    return float(np.floor(reached[reached > reached[0] - 3].min() + 0.05))
