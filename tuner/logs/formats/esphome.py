"""ESPHome's log, in which each component prints the state that it publishes.

See publish_state in its sensor, switch and climate components, and PIDClimate::dump_config. Since
2026 its client prints the states instead: see state_log_formatter.py in aioesphomeapi.
"""

import re
from collections import defaultdict

import numpy as np
from msgspec import structs

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs import cells
from tuner.logs.clock import midnights
from tuner.logs.events import Readings
from tuner.logs.file import LogFile
from tuner.logs.heating import ACTIONS, heating_table
from tuner.logs.reading import Reading
from tuner.logs.table import Table
from tuner.logs.text import drop_cut_line

_COLOUR = re.compile(r"(\x1b|\\033)\[[\d;]*m")
_SIGNS = re.compile(r"\[[DCIVS]\]\s*\[(sensor|climate|switch|app|logger)(:\d+)?\]")
_LINE = re.compile(r"(?:(\d\d?:\d\d:\d\d(?:\.\d+)?)\]?\s*)?\[[A-Z]+\]\s*\[([\w.]+)[^ ]*\]:?\s(.*)")
_STATE = re.compile(
    r"\s*'(.*)'(?:: Sending (?:initial )?state| >>) (-?\d+(?:\.\d+)?|nan|ON|OFF) ?(?!with )(\S*)"
)
_CLIMATE = re.compile(r"\s*'(.*)' (- Sending state:|>>|- Setting)")
_DETAIL = re.compile(r"\s*(Action|Current Temperature|Target Temperature): (-?[\d.]+|\w+)")
_GAINS = re.compile(r"(?<!multipliers\()kp: (-?\d+\.\d+), ki: (-?\d+\.\d+), kd: (-?\d+\.\d+)")
_DEADBAND = re.compile(r"Deadband Parameters:|threshold: \S+ to \S+, multipliers")
_AVERAGING = re.compile(r"kd: [-\d.]+, output samples: (?!1\b)\d")
_LEAST_KI = 1e-4  # Gains are printed to five decimals, which leave a smaller one a single digit.


def recognises(file: LogFile) -> bool:
    return bool(_SIGNS.search(file.head))


def read(file: LogFile, reading: Reading) -> Table:
    gains = {tuple(map(float, found)) for found in _GAINS.findall(file.text)}
    series = _series(file)
    if gains:  # A PID's action is "heating" at any power.
        series = [each for each in series if not each.name.endswith(" action")]
    table = heating_table(file.source, series, reading)
    if gains and (doubt := _why_not_current(file.text, gains)):
        table.notes.append(f"The log's gains are not taken as the current ones. {doubt}")
    elif gains and table.machine:
        table.machine = structs.replace(table.machine, gains=gains.pop())
    return table


def _why_not_current(text: str, gains: set[tuple[float, ...]]) -> str | None:
    """Say why the logged gains cannot be taken as those in use, or return None if they can."""
    if len(gains) > 1:
        return f"It has several sets. Give this loop's with {option('current')}."
    if _DEADBAND.search(text) or _AVERAGING.search(text):
        return "They ran under a deadband or averaging, which is another law than the new gains'."
    if any(abs(ki) < _LEAST_KI for _, ki, _ in gains):
        return (
            f"It rounds ki too coarsely. Give them with {option('current')}, as your YAML has them."
        )
    return None


def _series(file: LogFile) -> list[Readings]:
    heard: list[tuple[str, str, float, int]] = []
    units: dict[str, str] = {}
    climate = None
    lines = file.lines()
    drop_cut_line(lines)
    for number, line in enumerate(lines, 1):
        if not (found := _LINE.search(_COLOUR.sub("", line[:500]))):
            continue
        stamp, tag, text = found.groups()
        if state := _STATE.match(text):
            name, value, units[name] = state.groups()
        elif tag == "climate" and (begun := _CLIMATE.match(text)):
            climate = None if "Setting" in begun[2] else begun[1]
            continue
        elif climate and tag == "climate" and (detail := _DETAIL.match(text)):
            name, value = f"{climate} {detail[1].lower()}", detail[2]
        else:
            continue
        heard.append(
            (name, ACTIONS.get(value.lower(), value), cells.parse_clock(stamp or ""), number)
        )
    stamped = [each for each in heard if np.isfinite(each[2])]
    if not stamped:
        lacks = "no times" if heard else "no sensor's state"
        raise LogError(
            f"{file.source} is ESPHome's log, but has {lacks}. Save the output of `esphome logs`, "
            "with the logger's level at DEBUG, and with `api:` in the device's configuration."
        )
    rows, parse = defaultdict(list), cells.number_parser(".")
    times = np.array([clock for _, _, clock, _ in stamped])
    times += midnights(times)
    for (name, value, _, number), time in zip(stamped, times, strict=True):
        rows[name].append((time, parse(value), number))
    return [Readings.of(name, own, units.get(name, "")) for name, own in rows.items()]
