"""What moves the output besides the input. Each term adds columns to a linear fit."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from plants.forms import Form
from plants.linear import LinearPlant
from plants.record import Record
from plants.response import responses
from tuner.models.families.linear.axes import Axis, delay_axis, plant_axes


class Candidates(NamedTuple):
    """Candidates, a row each: the plant's poles and dead time, and a term's parameters."""

    poles: np.ndarray
    delays: np.ndarray
    own: np.ndarray


class Term(Protocol):
    @property
    def width(self) -> int:
        """How many columns it adds."""

    @property
    def size(self) -> int:
        """How many parameters of its own must be searched for."""

    def axes(self, records: list[Record]) -> list[Axis]: ...

    def columns(
        self, at: Candidates, record: Record, index: int, times: np.ndarray
    ) -> np.ndarray | float:
        """Return its regressors as [candidate, column, time], or 0 if it is not this record's."""


def forced(
    poles: np.ndarray, delays: np.ndarray, powers: int, record: Record, times: np.ndarray
) -> np.ndarray:
    """The response to the record's input, for each power of s in a numerator."""
    rows = np.append(0, record.moves)
    levels = record.input[rows] - record.resting_input
    return responses(poles, delays, powers, record.time[rows], levels, times)


@dataclass(frozen=True)
class Path:
    """Another logged signal, behind its own dead time. With no `structure`, the lags are shared."""

    signal: int
    structure: Form | None = None
    width = 1

    @property
    def size(self) -> int:
        return len(self.structure.shape_names) + 1 if self.structure else 1

    def axes(self, records: list[Record]) -> list[Axis]:
        return plant_axes(self.structure, records) if self.structure else [delay_axis(records)]

    def columns(self, at: Candidates, record: Record, index: int, times: np.ndarray) -> np.ndarray:
        poles = self.structure.poles(at.own[:, :-1]) if self.structure else at.poles
        driven = replace(record, input=record.others[self.signal].values, input_before=None)
        return forced(poles, at.own[:, -1], 1, driven, times)

    def plant(self, gain: float, own: np.ndarray, lags: Form, shape: np.ndarray) -> LinearPlant:
        """Return the transfer function from this signal.

        `lags` and `shape` are the main plant's.
        """
        if self.structure:
            return self.structure.plant(np.append(gain, own))
        return replace(lags, zeros=0).plant(np.concatenate([[gain], shape, own]))


@dataclass(frozen=True)
class SteadyDrift:
    """A steady change in the surroundings of one record."""

    record: int
    width, size = 1, 0

    def axes(self, records: list[Record]) -> list[Axis]:
        return []

    def columns(
        self, at: Candidates, record: Record, index: int, times: np.ndarray
    ) -> np.ndarray | float:
        return times - record.time[0] if index == self.record else 0.0


@dataclass(frozen=True)
class PartRow:
    """A relay that switches off between two rows, though the log has it on until the second."""

    width, size = 1, 0

    def axes(self, records: list[Record]) -> list[Axis]:
        return []

    def columns(self, at: Candidates, record: Record, index: int, times: np.ndarray) -> np.ndarray:
        ends = record.time[record.moves[record.input[record.moves] < record.input.max()]]
        edges = np.append(record.time[0] - record.step, np.add.outer(ends, [-record.step, 0]))
        return responses(at.poles, at.delays, 1, edges, np.arange(len(edges)) % 2.0, times)


@dataclass(frozen=True)
class LoadStep:
    """A load that nobody logged. Its parameter is when it comes, between `start` and `end`."""

    record: int
    start: float
    end: float
    width, size = 1, 1

    def axes(self, records: list[Record]) -> list[Axis]:
        return [Axis("plain", records[self.record].duration / 30, self.start, self.end)]

    def columns(
        self, at: Candidates, record: Record, index: int, times: np.ndarray
    ) -> np.ndarray | float:
        if index != self.record:
            return 0.0
        return responses(at.poles, at.own[:, 0], 1, np.zeros(1), np.ones(1), times)


@dataclass(frozen=True)
class Gap:
    """The unknown input during a gap in the log, fitted as `width` levels of equal duration."""

    record: int
    start: float
    end: float
    width: int
    size = 0

    def axes(self, records: list[Record]) -> list[Axis]:
        return []

    def columns(
        self, at: Candidates, record: Record, index: int, times: np.ndarray
    ) -> np.ndarray | float:
        if index != self.record:
            return 0.0
        edges, pulse = np.linspace(self.start, self.end, self.width + 1), np.array([1.0, 0.0])
        parts = (edges[part : part + 2] for part in range(self.width))
        return np.hstack([responses(at.poles, at.delays, 1, ends, pulse, times) for ends in parts])
