"""One experiment: time, input and output, ready to fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from plants.machine import Machine


class OtherColumn(NamedTuple):
    """Another column that may move the output. It is held between rows, and always finite.

    A "spare" one was not named by the user, and counts only if it explains the output.
    """

    name: str
    values: np.ndarray
    role: Literal["input", "disturbance", "spare"]


@dataclass(frozen=True, eq=False)
class Record:
    """One experiment's time, input and output, ready to fit.

    Time is in seconds. The input is held between rows, and the output is NaN where unknown. `step`
    is the usual time between the log's rows. `input_before` is None where the log does not say what
    came before its first row. `input_assumed` marks a unit step that stands in for an input that
    nobody logged. With a `relay_period`, the drive is time-proportioned over that many seconds.
    Each row stands for `stride` rows of the log.
    """

    time: np.ndarray
    input: np.ndarray
    output: np.ndarray
    lines: np.ndarray
    step: float
    input_before: float | None = None
    input_assumed: bool = False
    setpoint: np.ndarray | None = None
    others: tuple[OtherColumn, ...] = ()
    relay_period: float | None = None
    stride: int = 1
    machine: Machine | None = None
    source: str = ""
    labels: tuple[str, str] = ("input", "output")
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def kept(self) -> np.ndarray:
        return np.isfinite(self.output)

    @property
    def logged_step(self) -> float:
        return self.step / self.stride

    @cached_property
    def is_relay(self) -> bool:
        """Whether the input is a relay's own state, and not the duty that it is given."""
        return bool(self.relay_period) and len(np.unique(self.input)) == 2

    @property
    def is_one_pair(self) -> bool:
        """Whether the user has named no signal beside its input and its output."""
        return all(other.role == "spare" for other in self.others)

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @cached_property
    def output_span(self) -> float:
        return float(np.ptp(self.output[self.kept]))

    @property
    def resting_input(self) -> float:
        return float(self.input[0]) if self.input_before is None else self.input_before

    @cached_property
    def moves(self) -> np.ndarray:
        """The rows at which the input changes."""
        return np.flatnonzero(np.diff(self.input, prepend=self.resting_input))

    @cached_property
    def steps(self) -> np.ndarray:
        """The rows at which the input jumps by a fifth of its range or more."""
        levels = np.append(self.resting_input, self.input)
        return np.flatnonzero(np.abs(np.diff(levels)) > 0.2 * np.ptp(levels))

    def rows(self, rows: np.ndarray | slice) -> "Record":
        parts = {name: getattr(self, name)[rows] for name in ("time", "input", "output", "lines")}
        setpoint = None if self.setpoint is None else self.setpoint[rows]
        others = tuple(other._replace(values=other.values[rows]) for other in self.others)
        return replace(self, **parts, setpoint=setpoint, others=others)

    def without(self, rows: np.ndarray) -> "Record":
        """The same record with the output unknown where `rows` is true."""
        return replace(self, output=np.where(rows, np.nan, self.output))

    def undriven(self) -> "Record":
        """Return the same record with the input held at its resting value throughout."""
        return replace(self, input=np.full(len(self.time), self.resting_input))
