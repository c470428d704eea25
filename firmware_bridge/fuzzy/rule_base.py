"""A fuzzy controller as people read it and as it is stored: whole sets, and whole tables."""

from itertools import pairwise
from typing import Literal, Self

import numpy as np
from msgspec import Struct

from firmware_bridge.errors import ExportError
from firmware_bridge.fuzzy.law import FACTORS, FuzzyLaw, Mamdani, Sugeno
from firmware_bridge.graph.graph import Floats

SET_NAMES = {
    3: ("N", "Z", "P"),
    5: ("NB", "NS", "Z", "PS", "PB"),
    7: ("NB", "NM", "NS", "Z", "PS", "PM", "PB"),
}
MAX_LEVELS = 5

Kind = Literal["pi", "pd", "pid"]
Inference = Literal["sugeno", "mamdani"]


class Level(Struct, frozen=True):
    """The scale factors at one setpoint of a fuzzy schedule.

    `error` and `rate` multiply the rules' inputs, and `action` and `trim` their outputs. `kick` is
    the output's jump per unit of a change of setpoint.
    """

    setpoint: float
    error: float
    rate: float
    action: float
    trim: float
    kick: float


class RuleBase(Struct, frozen=True, kw_only=True):
    """A fuzzy controller's sets, rule tables and scale factors, in full.

    The tables have a row for each set of the error, and a column for each set of its rate.

    An entry is a rule's output: for Mamdani, the peak of its output set.
    """

    kind: Kind
    inference: Inference
    tf: float
    tt: float
    levels: list[Level]
    error_peaks: list[float]
    rate_peaks: list[float]
    action: list[list[float]]
    trim: list[list[float]]

    def __post_init__(self) -> None:
        sets = len(self.error_peaks)
        for peaks in (self.error_peaks, self.rate_peaks):
            if len(peaks) != sets or sets not in SET_NAMES:
                raise ExportError("Each fuzzy input needs the same 3, 5 or 7 sets.")
            if not (_rises(peaks) and _is_odd(peaks) and peaks[-1] == 1):
                raise ExportError(
                    f"The sets' peaks {peaks} would leave a gap where no rule fires. They must "
                    "rise from -1 to 1, and mirror each other about 0."
                )
        for table in (self.action, self.trim):
            if [len(row) for row in table] != [sets] * sets or not _is_odd(np.ravel(table)):
                raise ExportError(
                    f"A rule table must be {sets} by {sets}, and odd about its centre."
                )
        setpoints = [level.setpoint for level in self.levels]
        if not (1 <= len(setpoints) <= MAX_LEVELS and _rises(setpoints)):
            raise ExportError(f"Give 1 to {MAX_LEVELS} levels, with rising setpoints.")
        if self.tf < 0 or self.tt <= 0:
            raise ExportError("tf must not be negative, and tt must be positive.")
        if not np.isfinite(self.gains).all() or not np.isfinite(setpoints).all():
            raise ExportError("Every number in the rules must be finite.")
        if not self.outputs:
            raise ExportError(
                "The rules would do nothing. Give a factor to the action or the trim."
            )
        if self.inference == "mamdani":
            for table, diagonal in ((self.action, True), (self.trim, self.kind == "pi")):
                peaks = _output_peaks(table, diagonal)
                if not _rises([0.0, *peaks]) or table != _mamdani_table(peaks, diagonal):
                    raise ExportError("A Mamdani table must rise evenly along its diagonals.")

    @classmethod
    def of(cls, kind: Kind, law: FuzzyLaw, gains: Floats) -> Self:
        parts, sets = law.parts([float(gain) for gain in gains]), 2 * law.side + 1
        sugeno = isinstance(law.inference, Sugeno)

        def table(outputs: Floats, diagonal: bool) -> list[list[float]]:
            if sugeno:
                return np.reshape(_mirrored(outputs), (sets, sets)).tolist()
            return _mamdani_table(list(outputs), diagonal)

        factors = np.reshape(parts.factors, (-1, len(FACTORS))).tolist()
        return cls(
            kind=kind,
            inference="sugeno" if sugeno else "mamdani",
            tf=parts.times[0],
            tt=parts.times[1],
            levels=[Level(at, *row) for at, row in zip(law.levels, factors, strict=True)],
            error_peaks=_mirrored(parts.error_peaks),
            rate_peaks=_mirrored(parts.rate_peaks),
            action=table(parts.action, diagonal=True),
            trim=table(parts.trim, diagonal=kind == "pi"),
        )

    def law(self, period: float, low: float, high: float) -> FuzzyLaw:
        setpoints = tuple(level.setpoint for level in self.levels)
        return fuzzy_law(period, low, high, self.kind, self.inference, setpoints, self.sets)

    @property
    def sets(self) -> int:
        return len(self.error_peaks)

    @property
    def scheduled(self) -> bool:
        return len(self.levels) > 1

    @property
    def outputs(self) -> list[str]:
        """The names of the rule tables in use: "action", "trim" or both."""
        names = "action", "trim"
        return [name for name in names if any(getattr(level, name) for level in self.levels)]

    @property
    def summary(self) -> str:
        schedule = f", scheduled at {len(self.levels)} setpoints" if self.scheduled else ""
        return (
            f"{self.kind.upper()}-type {self.inference.title()} rules, {self.sets} by {self.sets}"
            f"{schedule}."
        )

    def output_sets(self, output: str) -> dict[float, str]:
        """The name of each Mamdani output set, by its peak, from the most negative."""
        peaks = sorted({peak for row in getattr(self, output) for peak in row})
        numbers = range(1, len(peaks) // 2 + 1)
        counted = *(f"N{n}" for n in reversed(numbers)), "Z", *(f"P{n}" for n in numbers)
        return dict(zip(peaks, SET_NAMES.get(len(peaks), counted), strict=True))

    @property
    def gains(self) -> Floats:
        def outputs(table: list[list[float]], diagonal: bool) -> list[float]:
            if self.inference == "sugeno":
                return np.ravel(table)[self.sets**2 // 2 + 1 :].tolist()
            return _output_peaks(table, diagonal)

        return (
            self.tf,
            self.tt,
            *(getattr(level, name) for level in self.levels for name in FACTORS),
            *self.error_peaks[self.sets // 2 + 1 :],
            *self.rate_peaks[self.sets // 2 + 1 :],
            *outputs(self.action, diagonal=True),
            *outputs(self.trim, diagonal=self.kind == "pi"),
        )


def fuzzy_law(
    period: float, low: float, high: float, kind: str, inference: str, levels: Floats, sets: int
) -> FuzzyLaw:
    rules = Sugeno() if inference == "sugeno" else Mamdani(kind == "pi")
    return FuzzyLaw(period, low, high, inference=rules, levels=tuple(levels), side=sets // 2)


def _mamdani_table(positive_peaks: list[float], diagonal: bool) -> list[list[float]]:
    side, peaks = len(positive_peaks) // 2, _mirrored(tuple(positive_peaks))
    numbers = range(-side, side + 1)
    return [[peaks[2 * side + i + j * diagonal] for j in numbers] for i in numbers]


def _output_peaks(table: list[list[float]], diagonal: bool) -> list[float]:
    """The peaks of a Mamdani table's positive output sets.

    Those that no rule names are spaced evenly, and only shape the last one that is named.
    """
    side = len(table) // 2
    peaks = [row[side] for row in table[side:]]
    for column in range(side + 1, 2 * side + 1):
        peaks.append(table[-1][column] if diagonal else 2 * peaks[-1] - peaks[-2])
    return peaks[1:]


def _mirrored(positive: Floats) -> list[float]:
    return [*(0.0 - value for value in reversed(positive)), 0.0, *positive]


def _rises(values: list[float]) -> bool:
    return all(lower < upper for lower, upper in pairwise(values))


def _is_odd(values: list[float] | np.ndarray) -> bool:
    return np.array_equal(values, -np.flip(values))
