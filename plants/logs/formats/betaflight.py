"""Betaflight's blackbox, as CSV from blackbox_decode or from the Blackbox Explorer.

See its src/main/blackbox/blackbox.c, and flight/pid.c for what the terms are.
"""

import re
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from msgspec import structs

from plants.errors import LogError
from plants.logs.delimited import read_table
from plants.logs.file import LogFile
from plants.logs.machine import Machine
from plants.logs.names import key
from plants.logs.reading import Reading
from plants.logs.table import Column, Table

_AXES = "roll", "pitch", "yaw"
_SCALES = 0.032029, 0.244381, 0.000529
"""From the firmware's P, I and D to gains. On yaw, I counts 2.5 times."""

_CUTOFFS_HZ = 40, 50, 60, 75, 90, 110, 130, 150, 180, 220, 270, 350, 500, 1000
_FIELDS = [re.compile(rf"(?i){name}\W0\W") for name in ("axis[ _]?P", "gyro[ _]?ADC")]
_INFERRED = (
    "The current gains are worked out from the logged terms, as they acted in flight. They may be "
    "some way from those that you set, which --current gives."
)
_NO_GAINS = "The log does not show your gains. Give them with --current, to improve on them."
_FLYING, _MARGIN_S, _LEAST_S = 1100, 0.5, 2.0


def recognises(file: LogFile) -> bool:
    return _is_header(file.head) and any(map(_is_header, file.head.split("\n")))


def read(file: LogFile, reading: Reading) -> Table:
    """One axis in flight. If the user names other columns, the file is a table like any other."""
    lines = file.lines()
    first = next(index for index, line in enumerate(lines) if _is_header(line))
    stated = dict(re.findall(r'(?m)^"?(\w+)"?[,;\t]"?([^"\n]*)', "\n".join(lines[:first])))
    table = read_table([""] * first + lines[first:], file.source, reading.decimal)
    columns = {key(c.name): c for c in table.columns if np.isfinite(c.values).any()}
    asked = re.search(r"roll|pitch|yaw|(?<=gyroadc\[)[012]", str(reading.output).lower())
    if reading.input is not None or (reading.output is not None and not asked):
        return table
    axis = (_AXES.index(asked[0]) if asked[0] in _AXES else int(asked[0])) if asked else 0
    part, limit = _AXES[axis], 400.0 if axis == 2 else 500.0
    if not {"time", f"gyroadc{axis}", f"axisp{axis}", f"axisi{axis}"} <= columns.keys():
        raise LogError(f"{file.source} lacks the time, gyro or PID terms of {part}. Log them.")
    clock, gyro = columns["time"], columns[f"gyroadc{axis}"]
    if re.search(r"rad/s", gyro.name):
        raise LogError(f"{file.source} is in rad/s. Decode it again, with no unit for rotation.")
    time = clock.values * (1.0 if "(s)" in clock.name.lower() else 1e-6)
    terms = {
        term: columns[name] for term in "PIDF" if (name := key(f"axis{term}{axis}")) in columns
    }
    whole = np.isfinite(sum((term.values for term in terms.values()), time + gyro.values))
    rows = _flight(file.source, time, columns.get("rccommand3"), whole)
    time, rate = time[rows], gyro.values[rows]
    parts = {term: column.values[rows] for term, column in terms.items()}
    aim = columns[name].values[rows] if (name := f"setpoint{axis}") in columns else None
    if aim is not None and _slope(aim - rate, parts["P"]) < 12 * _SCALES[0]:
        rate, aim = rate / 10, aim / 10  # blackbox_high_resolution logs tenths.
    given = re.match(r"(\d+),(\d+)", stated.get(f"{part}PID", ""))
    machine = _machine(time, rate, aim, parts, axis, given and (float(given[1]), float(given[2])))
    if aim is None and (stick := columns.get(f"rccommand{axis}")):  # Before Betaflight 4.
        aim = stick.values[rows] * _slope(stick.values[rows], rate)
    if aim is not None:
        top = float(f"{np.abs(aim).max():.2g}")
        machine = structs.replace(machine, start=0.0, tolerance=top / 20 or None)
    drive = np.clip(np.sum(list(parts.values()), axis=0), -limit, limit)
    found = [
        replace(clock, name="time", unit="s", kind="number", values=time),
        replace(terms["P"], name=f"{part} PID sum", values=drive),
        replace(
            gyro,
            name=f"gyroADC[{axis}]" if asked and asked[0] != part else part,
            unit="rate °/s",
            values=rate,
        ),
        *([] if aim is None else [Column(len(table.columns) + 1, f"{part} setpoint", aim)]),
    ]
    notes = [f"The flight lasts {time[-1] - time[0]:.3g} s, from line {table.lines[rows[0]]}."]
    notes += ["This is the roll axis; --output pitch or --output yaw chooses."] * (not asked)
    notes += [_INFERRED if machine.gains else _NO_GAINS] * (not given)
    roles = zip(("time", "input", "output", "reference"), found, strict=False)
    return Table(
        file.source,
        found,
        table.lines[rows],
        notes,
        machine=structs.replace(machine, part=part, limits=(-limit, limit)),
        known={role: column.number for role, column in roles},
    )


def _is_header(text: str) -> bool:
    return all(field.search(text) for field in _FIELDS)


def _flight(
    source: str, time: np.ndarray, throttle: Column | None, whole: np.ndarray
) -> np.ndarray:
    """The rows from take-off to landing. On the ground, the craft does not answer its motors."""
    up = np.flatnonzero(whole & (throttle is None or throttle.values > _FLYING))
    margin = _MARGIN_S * (throttle is not None)
    # A dive is part of the flight, but a long idle is a landing.
    flights = np.split(up, np.flatnonzero(np.abs(np.diff(time[up])) > _LEAST_S) + 1)
    longest = max(flights, key=len)
    if not len(longest) or np.ptp(time[longest]) < _LEAST_S:
        raise LogError(
            f"{source} holds under {_LEAST_S:g} s of flight. Log half a minute in acro mode, with "
            "quick flicks of the sticks on each axis."
        )
    rows = np.arange(longest[0], longest[-1] + 1)
    start, end = time[longest[0]] + margin, time[longest[-1]] - margin
    return rows[whole[rows] & (time[rows] >= start) & (time[rows] <= end)]


def _machine(
    time: np.ndarray,
    rate: np.ndarray,
    aim: np.ndarray | None,
    terms: dict[str, np.ndarray],
    axis: int,
    stated: tuple[float, float] | None,
) -> Machine:
    """The gains and the D term's filters as they flew. A `stated` P and I hold, but D may vary."""
    step = float(f"{np.median(np.diff(time)):.2g}")
    kd, cutoffs = _derivative(rate, terms["D"], step) if "D" in terms else (0.0, (100, 150))
    settings = dict(zip(("dterm_lpf1_hz", "dterm_lpf2_hz"), map(float, cutoffs), strict=True))
    settings["iterm_factor"] = 2.5 if axis == 2 else 1.0
    machine = Machine(target="betaflight", period=step, settings=settings, vibrates=True)
    if stated:
        return structs.replace(machine, gains=(*stated, float(round(kd / _SCALES[2]))))
    if aim is None:
        return machine
    error, span = aim - rate, max(round(0.02 / step), 1)
    # I is held back while the sticks move fast, and is logged in whole numbers.
    areas, grown = (each[span:] - each[:-span] for each in (step * error.cumsum(), terms["I"]))
    travel = np.abs(aim[span:] - aim[:-span])
    calm = travel <= np.quantile(travel, 0.3)
    ki = _slope(areas[calm], grown[calm]) / settings["iterm_factor"]
    gains = np.divide([_slope(error, terms["P"]), ki, kd], _SCALES).round().clip(min=0)
    return structs.replace(machine, gains=tuple(gains.tolist()))


def _derivative(rate: np.ndarray, term: np.ndarray, step: float) -> tuple[float, tuple[int, int]]:
    """The gain and the two first-order filters that best explain the logged D term."""
    rows = slice(max(len(rate) // 2 - 30_000, 0), len(rate) // 2 + 30_000)
    window = np.hanning(len(term[rows]))
    change = -np.diff(rate, prepend=rate[0]) / step
    slopes, logged = (np.fft.rfft(window * x[rows]) for x in (change, term))
    hertz = np.fft.rfftfreq(len(window), step)
    low = hertz < min(100, 0.2 / step)
    slopes, logged, back = slopes[low], logged[low], np.exp(-2j * np.pi * hertz[low] * step)
    fits = []
    for cutoffs in combinations_with_replacement(_CUTOFFS_HZ, 2):
        shares = step / (step + 1 / (2 * np.pi * np.array(cutoffs)))
        filtered = slopes * np.prod([k / (1 - (1 - k) * back) for k in shares], axis=0)
        gain = _slope(filtered, logged)
        fits.append((np.linalg.norm(logged - gain * filtered), gain, cutoffs))
    return min(fits)[1:]


def _slope(cause: np.ndarray, effect: np.ndarray) -> float:
    return float(np.vdot(cause, effect).real / (np.vdot(cause, cause).real or 1.0))
