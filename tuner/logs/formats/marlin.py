"""Marlin's temperature reports, from OctoPrint's serial.log or copied from a terminal.

See print_heater_states and PID_autotune in Marlin's src/module/temperature.cpp.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants.machine import Machine
from plants.record import Record
from tuner.errors import LogError
from tuner.logs import cells, printer
from tuner.logs.behaviour import held
from tuner.logs.clock import midnights
from tuner.logs.file import LogFile
from tuner.logs.marlin_signs import FULL, band_settings, upper_limit
from tuner.logs.marlin_version import Law, law_of
from tuner.logs.reading import Reading
from tuner.logs.text import drop_cut_line

_NUMBER = r"-?\d+(?:\.\d+)?"
_SIGNS = re.compile(
    rf"\b[TB]0?: ?{_NUMBER} [^\n]{{0,200}}@: ?\d|FIRMWARE_NAME: ?(Marlin|Prusa)|Recv: +(ok )?T:\d"
)
_TEMPERATURE = re.compile(rf"(?<![\w@])(T\d?|[BC]): ?({_NUMBER})(?: ?/ ?({_NUMBER}))?")
_DRIVE = re.compile(r"(?<!\w)([BC]@|@\d?): ?(\d+)")
_COMMAND = re.compile(r"(?i)(?<![a-z])M(301|304|309|303|306|155)(?!\d)([^;*]*)")
_WORD = re.compile(rf"(?<![A-Z])([A-Z]) ?({_NUMBER})")
_REPLY = re.compile(rf"\bp:({_NUMBER}) i:({_NUMBER}) d:({_NUMBER})")
_RESULT = re.compile(rf"(?:\b|_|bed|chamber)K([pidPID]):? +({_NUMBER})")
_STAMP = re.compile(r"\W{0,2}(\d{4}-\d\d-\d\d[ T])?(\d\d?:\d\d:\d\d(?:[.,]\d+)?)")
_AUTOTUNE_ENDS = re.compile(r"Autotune (finished|failed)|(^|: )start\s*$")
_AUTOTUNE_REPORT_S = 2.0
_GAINS_OF = {"304": "heater_bed", "309": "chamber"}
_MPC_WORDS = {
    "P": "heater_power",
    "C": "block_heat_capacity",
    "R": "sensor_responsiveness",
    "A": "ambient_transfer",
    "F": "fan_ambient_transfer",
    "H": "filament_heat_capacity",
}
_REPORTED_AS = {"B": "heater_bed", "C": "chamber"}


class _Gains(NamedTuple):
    line: int
    part: str
    terms: dict[str, float]


class _Session:
    """Collects a log's temperature reports, gains and settings, line by line.

    Each heater's rows are kept as one flat list.
    """

    def __init__(self, sample_time: float | None) -> None:
        self.rows: dict[str, list[float]] = defaultdict(list)
        self.gains: list[_Gains] = []
        self.results: list[_Gains] = []
        self.models: list[_Gains] = []
        self.sample_time = sample_time
        self.interval: float | None = None
        self.autotune: tuple[str, float] | None = None
        self.counted = 0.0
        self.asked: str | None = None  # The heater of the last command that sets or shows gains.

    def hear(self, number: int, line: str, stamp: float | None) -> None:
        if "@" in line:
            self._report(number, line, stamp)
        elif "Unknown command" in line:
            if command := _COMMAND.search(line):
                self._refused(number, command[1], _words(command[2]))
        elif command := _COMMAND.search(line):
            self._command(number, command[1], _words(command[2]))
        elif self.asked and (reply := _REPLY.search(line)):  # As up to Marlin 2.0.8.
            terms = dict(zip("PID", map(float, reply.groups()), strict=True))
            self.gains.append(_Gains(number, self.asked, terms))
        elif _AUTOTUNE_ENDS.search(line):
            self.autotune = None
        elif self.results:
            self.results[-1].terms.update((k.upper(), float(v)) for k, v in _RESULT.findall(line))

    def _command(self, number: int, code: str, words: dict[str, float]) -> None:
        part = _addressed(code, words)
        if code == "155":
            self.interval = words.get("S") or None
        elif code == "303":
            self.autotune = part, words.get("S", 0.0)
            self.results.append(_Gains(number, part, {}))
        else:
            self.asked = part
            history, keys = self._kept_by(code)
            if terms := {key: words[key] for key in keys if key in words}:
                known = next((each.terms for each in reversed(history) if each.part == part), {})
                history.append(_Gains(number, part, known | terms))

    def _kept_by(self, code: str) -> tuple[list[_Gains], set[str]]:
        """Return the history of what this M-code sets, and the letters of its parameters."""
        return (self.models, set(_MPC_WORDS)) if code == "306" else (self.gains, set("PID"))

    def _refused(self, number: int, code: str, words: dict[str, float]) -> None:
        """Undo a command that Marlin answered with "Unknown command", and so did not carry out."""
        history, keys = self._kept_by(code)
        if code == "155":
            self.interval = None
        elif code == "303":
            self.autotune = None
        elif history and words.keys() & keys:
            last = history[-1]
            if last.part == _addressed(code, words) and last.line > number - 10:
                history.pop()

    def _report(self, number: int, line: str, stamp: float | None) -> None:
        drives = dict(reversed(_DRIVE.findall(line)))  # A second C@ is a laser's cooler's.
        readings = {key: values for key, *values in _TEMPERATURE.findall(line)}
        if not readings:
            return
        if stamp is None:
            if "W:" in line and self.interval and not self.sample_time:
                return  # M109 reports too while it waits, between those that M155 times.
            known = _AUTOTUNE_REPORT_S if self.autotune else self.interval
            interval = self.sample_time or known
            self.counted += interval or 1e6
            stamp = self.counted if interval else math.nan
        if "@0" in drives:  # With several hot ends, T and @ repeat whichever is active.
            readings.pop("T", None)
        elif len(readings) == 1:
            drives.setdefault("B@", drives.get("@", ""))
        for key, (temperature, target) in readings.items():
            if drive := drives.get(f"{key}@" if key in _REPORTED_AS else f"@{key[1:]}"):
                part = _REPORTED_AS.get(key) or _part(int(key[1:] or 0))
                aim = self.autotune[1] if self.autotune and self.autotune[0] == part else None
                aimed = aim or float(target or 0)
                row = number, stamp, float(temperature), aimed, float(drive), aim is not None
                self.rows[part] += row


def recognises(file: LogFile) -> bool:
    return bool(_SIGNS.search(file.head))


def read(file: LogFile, reading: Reading) -> list[Record]:
    lines = file.lines()
    drop_cut_line(lines, len)
    session = _Session(reading.sample_time)
    for number, (line, stamp) in enumerate(zip(lines, _stamps(lines), strict=True), 1):
        session.hear(number, line, stamp)
    if not session.rows:
        raise LogError(
            f"{file.source} has no report with a heater's drive, such as T:200.0 /200.0 @:64. "
            "Send M155 S1, heat up from cold, and save the log again."
        )
    heaters = [_reports(part, rows) for part, rows in session.rows.items()]
    timed = [heater.rows(np.isfinite(heater.time)) for heater in heaters]
    runs = [run for heater in timed for run in printer.runs_in(heater)]
    if not runs and any(heater.drive[np.isnan(heater.time)].any() for heater in heaters):
        raise LogError(
            f"{file.source} holds Marlin's reports, but not their times. Give the seconds between "
            f"them with {option('sample_time')}: 1 after M155 S1, and 2 from M303 or OctoPrint's "
            "terminal."
        )
    runs, notes = printer.choose(file.source, runs, list(session.rows), reading)
    law = law_of(file.source, lines, runs[0].lines[runs[0].first_on], runs[0].part)
    machines = [_machine(session, run, law) for run in runs]
    return printer.records_of(file.source, runs, machines[0], machines, notes)


def _machine(session: _Session, run: printer.Reports, law: Law) -> Machine:
    """Describe the heater's controller.

    It is MPC if the log shows M306 settings and no PID gains.
    """
    gains, limits = _gains(session, run), (0.0, upper_limit(run))
    model = next(_in_force(session.models, run), None)
    if model and not any(_in_force(session.gains, run)):
        constants = {_MPC_WORDS[word]: value for word, value in model.items()}
        power = constants.pop("heater_power", None)
        settings = {"full_power": FULL} | ({"heater_power": power} if power else {})
        return Machine("marlin-mpc", limits=limits, settings=settings, constants=constants)
    settings = {"full_power": FULL} | law.settings
    if law.target == "marlin":
        settings |= band_settings(run)
    return Machine(law.target, period=law.period, limits=limits, gains=gains, settings=settings)


def _stamps(lines: list[str]) -> list[float | None]:
    """Return the time in seconds at which the host received each line, or None if unstamped."""
    found = {at: match for at, match in enumerate(map(_STAMP.match, lines)) if match}
    clock = np.array([cells.parse_clock(match[2]) for match in found.values()])
    parse = cells.date_parser([])
    days = np.array([parse(match[1][:-1]) if match[1] else math.nan for match in found.values()])
    # A line with no date counts its midnights from the last line that has one.
    passed = midnights(clock)
    first_day = held(np.append(0.0, days - passed))[1:]
    stamps = dict(zip(found, (first_day + passed + clock).tolist(), strict=True))
    return [stamps.get(at) for at in range(len(lines))]


def _words(text: str) -> dict[str, float]:
    """Parse a G-code command's parameters by letter, in either case and with or without spaces."""
    return {key: float(value) for key, value in _WORD.findall(text.upper())}


def _addressed(code: str, words: dict[str, float]) -> str:
    return _GAINS_OF.get(code) or _part(int(words.get("E", 0)))


def _part(index: int) -> str:
    return {-1: "heater_bed", -2: "chamber", 0: "extruder"}.get(index, f"extruder{index}")


def _reports(part: str, rows: list[float]) -> printer.Reports:
    lines, time, temperature, target, drive, autotuned = np.reshape(rows, (-1, 6)).T
    drive = drive * (2 if np.mean(drive > 128) < 0.01 else 1)  # A few forks do not halve it.
    drive = np.minimum(drive, FULL)
    return printer.Reports(part, time, temperature, target, drive, autotuned > 0, lines.astype(int))


def _in_force(history: list[_Gains], run: printer.Reports) -> Iterator[dict[str, float]]:
    """Yield the heater's settings as the run began, then the earlier ones, then the later ones."""
    began = run.lines[run.first_on]
    before = [each for each in reversed(history) if each.line <= began]
    after = [each for each in history if each.line > began]
    return (each.terms for each in before + after if each.part == run.part)


def _gains(session: _Session, run: printer.Reports) -> tuple[float, float, float] | None:
    """Return the PID gains in force as the run began, else the next seen, else M303's."""
    results = [each for each in session.results if each.line <= run.lines[-1]]
    tuned = [each.terms for each in reversed(results) if each.part == run.part]
    whole = (terms for terms in (*_in_force(session.gains, run), *tuned) if len(terms) == 3)
    return next(((terms["P"], terms["I"], terms["D"]) for terms in whole), None)
