"""Betaflight's blackbox, as CSV from blackbox_decode or from the Blackbox Explorer.

See its src/main/blackbox/blackbox.c, and flight/pid.c for what the terms are.
"""

import re
from dataclasses import replace

import numpy as np
from msgspec import structs

from firmware_bridge.messages import option
from plants.machine import Machine
from tuner.errors import LogError
from tuner.logs import flight_terms
from tuner.logs.delimited import read_table
from tuner.logs.file import LogFile
from tuner.logs.names import key
from tuner.logs.reading import Reading
from tuner.logs.table import Column, Table

_AXES = "roll", "pitch", "yaw"
_FIELDS = [re.compile(rf"(?i){name}\W0\W") for name in ("axis[ _]?P", "gyro[ _]?ADC")]
_FLYING, _MARGIN_S, _LEAST_S = 1100, 0.5, 2.0
_MOST_THROTTLE = 2500  # It runs from 1000 to 2000, or ten times that in high resolution.
_MOST_GAIN = 250
_YAW_ITERM_FACTOR = 2.5
_USUAL_D_CUTOFFS_HZ = 100.0, 150.0
_WITH_SETTINGS = "Export the log from the Blackbox Explorer, which states its settings"
_INFERRED = (
    "The current gains are worked out from the logged terms, as they acted in flight. "
    f"{option('current')} gives those that you set."
)
_UNKNOWN = (
    "The current gains are unknown: the log does not state them, and its terms do not show them "
    f"clearly. {_WITH_SETTINGS}, or give them with {option('current')}."
)


class _Settings:
    """The firmware's settings above the rows, as the Explorer or blackbox_decode lists them."""

    def __init__(self, lines: list[str]) -> None:
        found = re.findall(r'(?m)^"?(\w[\w ]*)"?[,;\t]"?([^"\n]*)', "\n".join(lines))
        self._texts = {key(name): text for name, text in found}

    def numbers(self, *names: str) -> list[float]:
        """Return a setting's numbers, under any of its names.

        The Explorer leaves a missing one empty.
        """
        texts = " ".join(self._texts.get(key(name), "") for name in names)
        return [float(number) for number in re.findall(r"(?<![\w-])\d{1,6}(?!\w)", texts)]

    def number(self, *names: str) -> float | None:
        return next(iter(self.numbers(*names)), None)


def recognises(file: LogFile) -> bool:
    return _has_fields(file.head) and any(map(_is_header, file.head.split("\n")))


def read(file: LogFile, reading: Reading) -> Table:
    """Read one axis's rate loop during the flight.

    If the user names other columns, the file is read as a plain table.
    """
    lines = file.lines()
    first = next(index for index, line in enumerate(lines) if _is_header(line))
    stated = _Settings(lines[:first])
    table = read_table([""] * first + lines[first:], file.source, reading.decimal)
    columns = {key(c.name): c for c in table.columns if np.isfinite(c.values).any()}
    asked = re.search(r"roll|pitch|yaw|(?<=gyroadc\[)[012]", str(reading.output).lower())
    if reading.input is not None or (reading.output is not None and not asked):
        return table
    axis = (_AXES.index(asked[0]) if asked[0] in _AXES else int(asked[0])) if asked else 0
    part = _AXES[axis]
    if not {"time", f"gyroadc{axis}", f"axisp{axis}", f"axisi{axis}"} <= columns.keys():
        raise LogError(f"{file.source} lacks the time, gyro or PID terms of {part}. Log them.")
    clock, gyro = columns["time"], columns[f"gyroadc{axis}"]
    if re.search(r"rad/s", gyro.name):
        raise LogError(f"{file.source} is in rad/s. Decode it again, with no unit for rotation.")
    time = clock.values * (1.0 if "(s)" in clock.name.lower() else 1e-6)
    terms = {
        term: columns[name] for term in "PIDF" if (name := key(f"axis{term}{axis}")) in columns
    }
    scale = _counts_per_unit(file.source, stated, columns, axis)
    throttle = columns["rccommand3"].values / scale if "rccommand3" in columns else None
    whole = np.isfinite(sum((term.values for term in terms.values()), time + gyro.values))
    rows = _flight(file.source, time, throttle, whole)
    time, rate = time[rows], gyro.values[rows] / scale
    parts = {term: column.values[rows] for term, column in terms.items()}
    aim = columns[name].values[rows] / scale if (name := f"setpoint{axis}") in columns else None
    machine, notes = _machine(time, rate, aim, parts, part, stated)
    if aim is None and (stick := columns.get(f"rccommand{axis}")):  # Before Betaflight 4.
        aim = stick.values[rows] * flight_terms.slope(stick.values[rows], rate).gain
    if aim is not None:
        top = float(f"{np.abs(aim).max():.2g}")
        machine = structs.replace(machine, start=0.0, tolerance=top / 20 or None)
    limit = _pid_sum_limit(stated, part)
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
    notes.append(f"The flight lasts {time[-1] - time[0]:.3g} s, from line {table.lines[rows[0]]}.")
    if not asked:
        notes.append(
            f"This is the roll axis; {option('output', 'pitch')} or {option('output', 'yaw')} "
            "chooses."
        )
    roles = zip(("time", "input", "output", "reference"), found, strict=False)
    return Table(
        file.source,
        found,
        table.lines[rows],
        notes,
        machine=structs.replace(machine, limits=(-limit, limit)),
        known={role: column.number for role, column in roles},
    )


def _has_fields(text: str) -> bool:
    return all(field.search(text) for field in _FIELDS)


def _is_header(line: str) -> bool:
    """Return whether a line is the table's header, and not the similar "Field I name" list."""
    return _has_fields(line) and not line.startswith("Field ")


def _counts_per_unit(source: str, stated: _Settings, columns: dict[str, Column], axis: int) -> int:
    """Return 10 if blackbox_high_resolution logged the rates and sticks in tenths, else 1."""
    if (is_high := stated.number("blackbox_high_resolution")) is not None:
        return 10 if is_high else 1
    if throttle := columns.get("rccommand3"):
        return 10 if np.nanmedian(throttle.values) > _MOST_THROTTLE else 1
    if aim := columns.get(f"setpoint{axis}"):
        pairs = aim.values - columns[f"gyroadc{axis}"].values, columns[f"axisp{axis}"].values
        error, term = np.nan_to_num(pairs)
        if flight_terms.slope(flight_terms.P_SCALE * error, term).gain > _MOST_GAIN / 10:
            return 1  # In tenths, its P would be more than the firmware takes.
    raise LogError(
        f"{source} has neither settings nor the throttle, so it does not show whether its rates "
        f"are in tenths. {_WITH_SETTINGS}, or log the RC commands too."
    )


def _pid_sum_limit(stated: _Settings, part: str) -> float:
    if part == "yaw":
        return stated.number("pidsum_limit_yaw") or 400.0
    return stated.number("pidsum_limit") or 500.0


def _flight(
    source: str, time: np.ndarray, throttle: np.ndarray | None, whole: np.ndarray
) -> np.ndarray:
    """Return the rows from take-off to landing.

    On the ground, the craft does not respond to its motors.
    """
    up = np.flatnonzero(whole & (throttle is None or throttle > _FLYING))
    margin = 0.0 if throttle is None else _MARGIN_S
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
    part: str,
    stated: _Settings,
) -> tuple[Machine, list[str]]:
    """Describe the controller that flew, from the stated settings or else from the logged terms.

    The notes say if its gains were inferred, or are unknown.
    """
    step = float(f"{np.median(np.diff(time)):.2g}")
    is_yaw = part == "yaw"
    p = None if aim is None else flight_terms.proportional(aim - rate, terms["P"], step, is_yaw)
    d = flight_terms.derivative(rate, terms["D"], step) if np.any(terms.get("D", 0)) else None
    first_hz, second_hz = map(float, d.cutoffs_hz if d else _USUAL_D_CUTOFFS_HZ)
    factor = _YAW_ITERM_FACTOR if is_yaw else 1.0
    settings = {"dterm_lpf1_hz": first_hz, "dterm_lpf2_hz": second_hz, "iterm_factor": factor}
    if is_yaw and (cutoff := _yaw_lowpass_hz(stated, p)):
        settings["yaw_lowpass_hz"] = cutoff
    if stated.numbers("Firmware revision")[:2] >= [4, 3]:
        settings["max_gain"] = float(_MOST_GAIN)
    machine = Machine(target="betaflight", part=part, period=step, settings=settings, vibrates=True)

    kd = float(max(round(d.slope.gain), 0)) if d else 0.0
    if len(given := stated.numbers(f"{part}PID")) >= 2:
        # The stated D is only a ceiling or a floor for the dynamic D that flew.
        return structs.replace(machine, gains=(given[0], given[1], kd)), []
    if aim is None or p is None:
        return machine, [_UNKNOWN]
    i = flight_terms.integral(aim - rate, aim, terms["I"] / factor, step)
    are_sure = all(term.slope.explains(flight_terms.SURE) for term in (p, d) if term)
    if not (are_sure and i.explains(flight_terms.SURE_OF_I)):
        return machine, [_UNKNOWN]
    gains = float(round(p.slope.gain)), float(round(i.gain)), kd
    return structs.replace(machine, gains=gains), [_INFERRED]


def _yaw_lowpass_hz(stated: _Settings, flown: flight_terms.Filtered | None) -> float:
    """Return the cutoff of yaw's P-term filter, or 0 for none.

    It is as stated, else as the P term shows, else the firmware's default.
    """
    if (cutoff := stated.number("yaw_lowpass_hz", "yaw_lpf_hz")) is not None:
        return cutoff
    return float(next(iter(flown.cutoffs_hz), 0)) if flown else 100.0
