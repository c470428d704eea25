"""Klipper's klippy.log: a Stats line each second, after a dump of the configuration.

See Klipper's klippy/extras/heaters.py, statistics.py and configfile.py.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from msgspec import structs

from plants.machine import Machine
from plants.record import Record
from tuner.errors import LogError
from tuner.logs import printer
from tuner.logs.file import LogFile
from tuner.logs.heater_faults import HeaterFault, before_fault, fault_in
from tuner.logs.kalico_mpc import with_mpc
from tuner.logs.klipper_version import hold_settings, usual_smooth_time
from tuner.logs.reading import Reading

_SIGNS = re.compile(r"Starting Klippy|===== Config file =====|Stats \d+\.\d: \w+[=:]")
_STATS = re.compile(r"Stats (\d+\.\d+): ")
_HEATER = re.compile(r": target=(\d+(?:\.\d*)?) temp=(-?\d+\.\d+) pwm=(\d\.\d{3})")
_OPTION = re.compile(r"(\w+) *[=:] *([^#;]*)")
_SHUTDOWN = re.compile(r"Transition to shutdown state|MCU '[^']*' shutdown")
_RELAY_TARGETS = {5.0: 5.0, 4.0: 2.0, 6.0: 3.0}
"""PID_CALIBRATE switches between two targets. For each logged gap between them, this is how far the
real one lies above the lower. Klipper goes 5 °C below it. Kalico goes 2.5 °C either side, which the
log rounds to even numbers."""
_REPORT_S = {"ds18b20": 3.0, "lm75": 0.8, "bme280": 0.8, "temperature_host": 1.0}


@dataclass
class _Start:
    """One session of Klipper, from a start to the next. Each heater's rows are one flat list."""

    line: int
    version: str = ""
    is_kalico: bool = False
    fault: HeaterFault | None = None
    sections: dict[str, dict[str, str]] = field(default_factory=dict)
    rows: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    def machine(self, part: str) -> Machine:
        """Return the heater's controller and limits, as configured in this session."""
        return _machine(self.sections.get(part, {}), self.version, self.is_kalico)


def recognises(file: LogFile) -> bool:
    return bool(_SIGNS.search(file.head))


def read(file: LogFile, reading: Reading) -> list[Record]:
    starts = _starts(file.lines())
    heaters = [
        before_fault(_reports(part, rows), start.fault)
        for start in starts
        for part, rows in start.rows.items()
    ]
    if not heaters:
        raise LogError(
            f"{file.source} is Klipper's log, but has no Stats line with a heater. Klipper writes "
            "them only while a heater is on: heat up from cold, then save the log again."
        )
    runs = [run for heater in heaters for run in printer.runs_in(heater)]
    parts = list(dict.fromkeys(heater.part for heater in heaters))
    _refuse_failed_heater(starts, runs, reading.heater)
    runs, notes = printer.choose(file.source, runs, parts, reading)
    part = runs[0].part
    # What is to be improved on is what the printer has now.
    machine = next((s for s in reversed(starts) if part in s.sections), starts[-1]).machine(part)
    then = [_start_of(run, starts).machine(part) for run in runs]
    if machine.gains is None and not machine.constants:
        notes.append(f"The log does not give PID gains for {part}.")
    elif not machine.has_gains_of(then[0]):
        notes.append("Your current gains are those of the log's last start, after this heat-up.")
    fault = _last_fault(starts, part)
    is_mended = bool(fault and any(run.lines[0] > fault.line for run in runs))
    if fault and is_mended:
        notes.append(f"Klipper shut {part} down at line {fault.line}, but it has heated up since.")
    elif fault:
        machine = structs.replace(machine, fault=str(fault))
    if printer.part_named(part) != part:  # Such as a heater_generic that is called "bed".
        runs = [replace(run, part=f"heater_generic {part}") for run in runs]
    return printer.records_of(file.source, runs, machine, then, notes)


def _last_fault(starts: list[_Start], part: str | None) -> HeaterFault | None:
    """The last fault of this heater, or of any if `part` is None."""
    faults = (start.fault for start in reversed(starts) if start.fault)
    return next((fault for fault in faults if part in (None, fault.part)), None)


def _refuse_failed_heater(
    starts: list[_Start], runs: list[printer.Reports], heater: str | None
) -> None:
    """Raise LogError with the heater's fault, if it failed and the log has no heat-up to fit."""
    part = printer.part_named(heater) if heater else None
    heats = any(run.rise >= printer.LEAST_RISE for run in runs if part in (None, run.part))
    if not heats and (fault := _last_fault(starts, part)):
        raise LogError(str(fault))


def _start_of(run: printer.Reports, starts: list[_Start]) -> _Start:
    return next(start for start in reversed(starts) if start.line <= run.lines[0])


def _starts(lines: list[str]) -> list[_Start]:
    starts = [_Start(0)]
    section: dict[str, str] | None = None
    is_running, version, is_kalico = True, "", False
    for number, line in enumerate(lines, 1):
        if stats := _STATS.search(line, 0, 120):
            section = None
            for found in _HEATER.finditer(line) if is_running else ():
                part = line[line.rfind(" ", 0, found.start()) + 1 : found.start()]
                starts[-1].rows[part] += number, float(stats[1]), *map(float, found.groups())
        elif line.startswith("Args: "):
            is_kalico = False
        elif line.startswith("App Name: "):  # Klipper writes no such line.
            is_kalico = True
        elif line.startswith("Git version: "):
            version = line
        elif "===== Config file =====" in line:
            starts.append(_Start(number, version, is_kalico))
            section, is_running = {}, True
        elif section is None:
            starts[-1].fault = starts[-1].fault or fault_in(line, number)
            # After a shutdown the heaters are off, but the last drive is still reported.
            is_running = "Start printer at" in line or (is_running and not _SHUTDOWN.search(line))
        elif line.startswith("======="):
            section = None
        elif line.startswith("["):
            name = line.strip().strip("[]").removeprefix("heater_generic ")
            section = starts[-1].sections.setdefault(name, {})
        elif option := _OPTION.match(line):
            section[option[1].lower()] = option[2].strip()
    return starts


def _reports(part: str, rows: list[float]) -> printer.Reports:
    lines, time, target, temperature, drive = np.reshape(rows, (-1, 5)).T
    target, autotuned = _without_relay(target)
    all_rows = printer.Reports(part, time, temperature, target, drive, autotuned, lines.astype(int))
    return all_rows.rows(temperature != 0)  # Klipper writes temp=0.0 until it has a reading.


def _without_relay(logged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Undo the alternating targets that PID_CALIBRATE logs during its relay test.

    Returns the targets with the calibration temperature in their place, and a mask of those rows.
    """
    target, autotuned = logged.copy(), np.zeros(len(logged), bool)
    starts = np.flatnonzero(np.diff(logged, prepend=np.nan))
    levels, edges = logged[starts].tolist(), [*starts, len(logged)]
    for index, (high, low) in enumerate(pairwise(levels)):
        if high - low in _RELAY_TARGETS and levels[index + 2 : index + 5] == [high, low, high]:
            count = 6 if levels[index + 5 : index + 6] == [low] else 5
            rows = slice(edges[index], edges[index + count])
            target[rows], autotuned[rows] = low + _RELAY_TARGETS[high - low], True
    return target, autotuned


def _machine(options: dict[str, str], version: str, is_kalico: bool) -> Machine:
    def number(key: str, default: float) -> float:
        try:
            return float(options.get(key, default))
        except ValueError:
            return default

    kp, ki, kd = (number(f"pid_k{term}", np.nan) for term in "pid")
    has_gains = options.get("control", "").lower() == "pid" and np.isfinite([kp, ki, kd]).all()
    sensor = options.get("sensor_type", "").lower()
    period = number(f"{sensor.removesuffix('b20')}_report_time", _REPORT_S.get(sensor, 0.3))
    hold = hold_settings(version, is_kalico, period, number("max_power", 1.0))
    smooth_time = number("smooth_time", usual_smooth_time(version))
    machine = Machine(
        target="klipper",
        period=period,
        limits=(0.0, number("max_power", 1.0)),
        gains=(kp, ki, kd) if has_gains else None,
        settings={"smooth_time": smooth_time, "full_power": 1.0} | hold,
        options=tuple(options),
        max_output=max_temp if np.isfinite(max_temp := number("max_temp", np.nan)) else None,
    )
    return with_mpc(machine, options)
