"""What PID_CALIBRATE writes: Klipper's heattest.txt, and Kalico's heattest.csv.

See write_file in each one's klippy/extras/pid_calibrate.py.
"""

import re
from dataclasses import replace

import numpy as np
from msgspec import structs

from firmware_bridge.messages import option
from plants.machine import Machine
from plants.record import Record
from tuner.errors import LogError
from tuner.logs import printer
from tuner.logs.delimited import read_table
from tuner.logs.file import LogFile
from tuner.logs.long import header_in
from tuner.logs.names import key
from tuner.logs.reading import Reading

_SWITCH = re.compile(r"^[ \t]*pwm: +(\d+\.\d+)[ \t]+(\d\.\d+)\s*$", re.MULTILINE)
_READING = re.compile(r"\s*(\d+\.\d+)\s+(-?\d+\.\d{3})\s*")
_KALICO_FIELDS = {name: name for name in ("time", "temp", "pwm", "target")}
_KALICO_PEAKS = re.compile(r"(?i)low time")
_KALICO_CYCLES = 3  # Its gains come from this many.
_HOT = 140.0  # °C. Above what a bed is tuned for, and below what any filament needs.
_WARM = 80.0  # °C. Above what a chamber is tuned for.


def recognises(file: LogFile) -> bool:
    return bool(_SWITCH.search(file.head)) or _is_kalicos(file)


def read(file: LogFile, reading: Reading) -> list[Record]:
    reading.refuse_columns(file.source, "")
    record = _kalico(file, reading) if _is_kalicos(file) else _klipper(file)
    if reading.heater:
        part: str | None = printer.part_named(reading.heater)
    elif part := _evident_part(float(np.nanmax(record.output))):
        record.notes.append(
            f"By its temperature, the heater is {part}; {option('heater')} names another."
        )
    else:
        record.notes.append(f"The heater may be a bed or a chamber; {option('heater')} names it.")
    assert record.machine
    machine = structs.replace(
        record.machine,
        target="klipper",
        part=part,
        period=record.step,
        settings={"smooth_time": 1.0, "full_power": 1.0},
        tolerance=printer.TOLERANCE,
        is_heater=True,
    )
    labels = "pwm", "temp °C"
    return [replace(record, machine=machine, input_before=0.0, source=file.source, labels=labels)]


def _klipper(file: LogFile) -> Record:
    """Read Klipper's heattest.txt, which lists the relay's switches and then the temperatures."""
    switched, drives = _ordered(np.array(_SWITCH.findall(file.text), float))
    matches = enumerate(map(_READING.fullmatch, file.lines()), 1)
    rows = [(float(found[1]), float(found[2]), number) for number, found in matches if found]
    _require_readings(file.source, len(rows))
    read_at, temperatures, lines = _ordered(np.array(rows))
    period = float(f"{np.median(np.diff(read_at)):.2g}")

    # Each switch gets a row. It has no temperature unless it falls on a reading.
    time = np.union1d(read_at, switched[switched <= read_at[-1]])
    last = np.maximum(np.searchsorted(read_at, time, "right") - 1, 0)
    target = _target(switched[drives == 0] - period, read_at, temperatures)
    record = Record(
        time=np.round(time - time[0], 3),
        input=np.append(0.0, drives)[np.searchsorted(switched, time, "right")],
        output=np.where(read_at[last] == time, temperatures[last], np.nan),
        lines=lines[last].astype(int),
        step=period,
        machine=Machine(limits=(0.0, float(drives.max())), setpoint=target),
        notes=[f"{file.source}: Klipper's PID_CALIBRATE, with {len(switched)} switches."],
    )
    if switched[-1] > read_at[-1] + 3 * period:
        record.notes.append("The file is cut short: its temperatures end before its last switch.")
    return record


def _is_kalicos(file: LogFile) -> bool:
    """Recognise Kalico's heattest.csv, by its four columns and the table of peaks below them."""
    return bool(header_in(file, _KALICO_FIELDS) and _KALICO_PEAKS.search(file.text))


def _kalico(file: LogFile, reading: Reading) -> Record:
    """Read Kalico's heattest.csv: a row for each reading, then the relay test's peaks."""
    lines = file.lines()
    end = next(index for index, line in enumerate(lines) if _KALICO_PEAKS.search(line))
    rows = _named_columns(lines[:end], [*_KALICO_FIELDS], file.source, reading)
    _require_readings(file.source, len(rows))
    time, temperatures, drives, targets, numbers = _ordered(rows)
    gains = None
    if sum(bool(line.strip()) for line in lines[end + 1 :]) > _KALICO_CYCLES:
        # By themselves, "low" and "high" would be read as the levels of a pin.
        peaks = [re.sub(r"(?i)\b(low|high)\b(?! time)", r"\1 peak", lines[end]), *lines[end + 1 :]]
        names = ["lowpeak", "hightime", "highpeak", "maxpower"]
        gains = _kalicos_gains(_named_columns(peaks, names, file.source, reading))
    return Record(
        time=np.round(time - time[0], 3),
        input=drives,
        output=temperatures,
        lines=numbers.astype(int),
        step=float(f"{np.median(np.diff(time)):.2g}"),
        setpoint=None if gains else targets,  # Without a setpoint, Klipper's rule would give them.
        machine=Machine(limits=(0.0, float(drives.max())), setpoint=float(targets[0]), gains=gains),
        notes=[f"{file.source}: Kalico's PID_CALIBRATE."],
    )


def _named_columns(lines: list[str], names: list[str], source: str, reading: Reading) -> np.ndarray:
    """Return the named columns, and a last one of line numbers, for the rows that have them all."""
    table = read_table(lines, source, reading.decimal)
    columns = {key(column.name): column.values for column in table.columns}
    if lacking := [name for name in names if name not in columns]:
        raise LogError(f"{source} lacks Kalico's column {lacking[0]}. Copy the whole file again.")
    rows = np.column_stack([*(columns[name] for name in names), table.lines])
    return rows[np.isfinite(rows).all(axis=1)]


def _kalicos_gains(cycles: np.ndarray) -> tuple[float, float, float] | None:
    """Compute Ziegler–Nichols gains from the relay test's last cycles, as Kalico does."""
    if len(cycles) <= _KALICO_CYCLES:
        return None
    lows, high_times, highs, powers, _ = cycles[-_KALICO_CYCLES - 1 :].T
    swing, cycle = np.mean((highs - lows)[1:]), np.mean(np.diff(high_times))
    if min(swing, cycle) <= 0:
        return None
    kp = 0.6 * 255 * 4 * np.mean(powers[1:]) / (np.pi * swing / 2)
    return round(float(kp), 3), round(float(2 * kp / cycle), 3), round(float(kp * cycle / 8), 3)


def _require_readings(source: str, count: int) -> None:
    if count < 10:
        raise LogError(
            f"{source} is PID_CALIBRATE's file, but is cut short before its temperatures. Copy the "
            "whole file again."
        )


def _evident_part(hottest: float) -> str | None:
    return "extruder" if hottest > _HOT else "heater_bed" if hottest > _WARM else None


def _ordered(rows: np.ndarray) -> np.ndarray:
    """Sort rows by time, drop repeated times, and return the columns."""
    return rows[np.unique(rows[:, 0], return_index=True)[1]].T


def _target(decided: np.ndarray, read_at: np.ndarray, temperatures: np.ndarray) -> float | None:
    """Infer the calibration's target temperature from the times at which the heater went off.

    It goes off at the first reading that reaches the target, so the target lies just below that
    reading.
    """
    decided = decided[decided <= read_at[-1]]
    if not len(decided):
        return None
    reached = np.interp(decided, read_at, temperatures)
    return float(np.floor(reached[reached > reached[0] - 3].min() + 0.05))
