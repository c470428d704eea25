"""The mechanism's constants: a first guess by regression, then a fit by simulation."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from firmware_bridge.messages import option
from plants.record import Record
from tuner.errors import InputError
from tuner.logs.names import words
from tuner.models.families.equations.ranges import check_ranges
from tuner.models.families.mechanism.family import MechanismFamily
from tuner.models.family import Fit
from tuner.models.limits import CLEARLY_BETTER
from tuner.models.request import Bounds

SLOWEST_MOTOR = 5.0
"""In seconds. A plant with a longer lag is not taken for a motor, unless the user says so."""

FEWEST_MOVING_ROWS = 10
"""The fewest rows in motion on which a regression says anything."""

_RADIANS = {"rad": 1.0, "rot|rev|turn": 2 * math.pi, "deg": math.pi / 180}
_SMOOTHED_ROWS = 2.0

_MOVING, _STIRRING = 0.05, 0.02
"""As shares of the top speed: clear of the friction at rest, and a first speed worth fitting."""

_DRIVEN = 0.1
"""The least share of the top drive that can have given a mechanism its first speed."""

_AT_THE_END, _STILL_PUSHING, _STALLED_SHARE = 0.01, 0.9, 0.03
"""A mechanism is at a stop if it stays within this share of its travel, mostly under this share of
the drive with which it arrived, for this share of the time that it took."""

_ARM_TRAVEL = 0.2, 7.0
"""The range of an arm's travel in its tests, in radians.

A unit that gives less, or over a turn, is the wrong one.
"""


class Motion:
    """The rows of all tests in which the mechanism moves, smoothed enough to differentiate."""

    def __init__(self, records: list[Record], reads_speed: bool) -> None:
        rows = np.hstack([self._smoothed(record, reads_speed) for record in records])
        self.top_speed = float(np.quantile(np.abs(rows[2]), 0.99)) or np.abs(rows[2]).max()
        moving = np.abs(rows[2]) > _MOVING * self.top_speed
        self.drive, self.position, self.speed, self.acceleration = rows[:, moving]
        self.step, self.top_drive = records[0].step, float(np.abs(rows[0]).max())

    @staticmethod
    def _smoothed(record: Record, reads_speed: bool) -> np.ndarray:
        def smooth(values: np.ndarray, order: int) -> np.ndarray:
            return gaussian_filter1d(values, _SMOOTHED_ROWS, order=order) / step**order

        step = max(record.step, record.duration / 2000)
        time = np.arange(record.time[0], record.time[-1], step)
        output = np.interp(time, record.time[record.kept], record.output[record.kept])
        speed = output if reads_speed else np.gradient(output, step)
        drive = np.interp(time, record.time, record.input)
        return np.array([smooth(drive, 0), output, smooth(speed, 0), smooth(speed, 1)])[:, 3:-3]

    def guess(self, name: str, radians: float) -> dict[str, float]:
        angle, columns = radians * self.position, [np.sign(self.speed), self.speed]
        gravity = {"elevator": [np.cos(angle)], "arm": [np.cos(angle), np.sin(angle)]}.get(name, [])
        basis = np.transpose([*columns, self.acceleration, *gravity])
        ks, _, ka, *weight = np.linalg.lstsq(basis, self.drive, rcond=1e-6)[0]
        ks, weight = float(np.clip(ks, 0, self.top_drive / 4)), np.array(weight)
        if np.hypot.reduce(weight, initial=0) > self.top_drive:
            weight *= 0.1 * self.top_drive / np.hypot.reduce(weight, initial=0)
        rest = self.drive - ks * basis[:, 0] - basis[:, 3:] @ weight
        least = 0.05 * self.top_drive / self.top_speed
        kv = max(rest @ self.speed / (self.speed @ self.speed), least)
        found = {"ks": ks, "kv": kv, "ka": max(ka, kv * self.step), "delay": self.step / 2}
        if name == "arm":
            level = math.atan2(weight[1], weight[0]) / radians
            return found | {"kg": math.hypot(*weight), "horizontal": level}
        return found | {"kg": weight[0]} if len(weight) else found


def free_motion(record: Record) -> Record:
    """Return the record without an ending in which the drive only pushes against a hard stop."""
    known = np.flatnonzero(record.kept)
    away = (
        np.abs(record.output[known] - record.output[known[-1]]) > _AT_THE_END * record.output_span
    )
    arrival = known[np.flatnonzero(away)[-1]]
    pushes = np.abs(record.input[arrival:]) >= _STILL_PUSHING * np.abs(record.input[arrival])
    lead = record.time[arrival] - record.time[0]
    stalled = record.time[-1] - record.time[arrival] > max(3 * record.step, _STALLED_SHARE * lead)
    if stalled and pushes.mean() > 0.5 and record.input[arrival] and arrival >= FEWEST_MOVING_ROWS:
        return record.rows(slice(arrival))
    return record


def candidates(records: list[Record], names: list[str], bounds: Bounds, start: str) -> list[Fit]:
    """A fit of each of these mechanisms, under the same weights. The likeliest comes first."""
    moves = Motion(records, names == ["flywheel"])
    if len(moves.speed) < FEWEST_MOVING_ROWS:
        raise InputError(
            f"The mechanism moves in only {len(moves.speed)} rows. Run each test for longer, "
            "or log faster."
        )
    if moves.drive @ moves.speed < 0:
        raise InputError(
            f"{records[0].labels[1]} runs against {records[0].labels[0]}. Invert the encoder or "
            "the motor, so that a positive drive counts up, and run the tests again."
        )
    fits = [_simplest(list(_fits(records, moves, name, bounds))) for name in names]
    best = _simplest(fits)
    chosen = best if start == "rest" else _as_started(best, start == "free", moves)
    chosen = _family(chosen).whitened(chosen)
    memory, others = _family(chosen).memory, (fit for fit in fits if fit is not best)
    return [chosen, *(replace(fit, family=replace(_family(fit), memory=memory)) for fit in others)]


def _family(fit: Fit) -> MechanismFamily:
    assert isinstance(fit.family, MechanismFamily)
    return fit.family


def _simplest(fits: list[Fit]) -> Fit:
    least = min(fit.error for fit in fits)
    order = sorted(fits, key=lambda fit: (len(fit.values), fit.error))
    return next(fit for fit in order if fit.error <= CLEARLY_BETTER * least)


def _as_started(resting: Fit, known_to_move: bool, moves: Motion) -> Fit:
    """Fit an initial speed only where the drive cannot explain it, or ka is unidentifiable."""
    family, speeds = _family(resting), {}
    for index, record in enumerate(resting.records):
        time, output = record.time[record.kept][:3], record.output[record.kept][:3]
        speed = output[0] if family.reads_speed else np.ptp(output) / (np.ptp(time) or np.inf)
        speed *= 1 if family.reads_speed else np.sign(output[-1] - output[0])
        driven = np.sign(speed) * record.input[:3].mean() > _DRIVEN * moves.top_drive
        unexplained = family.reads_speed or not driven
        if known_to_move or (unexplained and abs(speed) > _STIRRING * moves.top_speed):
            speeds[index] = speed
    if not speeds:
        return resting
    values = np.append(resting.values, [*speeds.values()])
    moving = replace(family, moving=tuple(speeds)).polish(resting.records, values)
    return moving if known_to_move else _simplest([resting, moving])


def _fits(records: list[Record], moves: Motion, name: str, bounds: Bounds) -> Iterator[Fit]:
    """Yield fits of one mechanism: for an arm, one for each unit that its angle may have.

    That is a usual unit, or else a geared motor's own, which is fitted.
    """
    if name != "arm":
        yield _fit(records, moves, name, moves.guess(name, 0.0), {}, bounds)
        return
    travel, label = float(np.ptp(moves.position)), " ".join(words(records[0].labels[1]))
    stated = [size for unit, size in _RADIANS.items() if re.search(rf"\b({unit})", label)]
    for size in stated or _RADIANS.values():
        if _ARM_TRAVEL[0] < size * travel < _ARM_TRAVEL[1]:
            yield _fit(records, moves, name, moves.guess(name, size), {"radians": size}, bounds)
    size = 2 / travel
    yield _fit(records, moves, name, moves.guess(name, size) | {"radians": size}, {}, bounds)


def _fit(
    records: list[Record],
    moves: Motion,
    name: str,
    guess: dict[str, float],
    fixed: Mapping[str, float],
    bounds: Bounds,
) -> Fit:
    kv, step, volts = guess["kv"], moves.step, moves.top_drive
    size = guess.get("radians") or fixed.get("radians", 1.0)
    ranges = {
        "ks": (0.0, volts),
        "kv": (kv / 100, kv * 100),
        "ka": (kv * step / 20, np.inf),
        "delay": (0.0, max(20 * step, 0.2)),
        "kg": (0.0 if name == "arm" else -np.inf, np.inf),
        "horizontal": (-np.inf, np.inf),
        "radians": (size / 10, size * 4),
    }
    check_ranges(bounds, [*guess, *fixed])
    ranges = {key: ranges[key] for key in guess} | dict(bounds)
    fixed = {**fixed, **{key: low for key, (low, high) in ranges.items() if low == high}}
    ranges = {key: ends for key, ends in ranges.items() if ends[0] < ends[1]}
    if not ranges or min(fixed.get(key, ranges.get(key, [0])[0]) for key in ("kv", "ka")) <= 0:
        raise InputError(
            f"With {option('bounds')}, keep kv and ka above 0, and leave something to fit."
        )
    scales = {"ks": volts / 10, "kv": kv, "ka": guess["ka"], "delay": step, "kg": volts / 10}
    scales |= {"horizontal": 1 / size, "radians": size, "speed": moves.top_speed}
    family = MechanismFamily(name, ranges, scales, fixed)
    return family.polish(records, np.array([(dict(fixed) | guess)[key] for key in ranges]))
