"""A model of several outputs with one set of poles, and the likelihood of a log under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from plants.record import Record
from tuner.models.descent import descend
from tuner.models.families.linear.axes import Scale, plant_axes
from tuner.models.families.linear.projection import regress, unforced
from tuner.models.families.linear.terms import forced
from tuner.models.families.shared_poles.poles import shape_of, structure_of
from tuner.models.families.shared_poles.whitening import JointWhitener
from tuner.models.starts import Start

_NOISE_FLOOR = 1e-4
"""The least noise assumed, as a share of an output's spread. Below it, rounding would decide."""

_SETTLED = 0.5
"""A polish ends once a step gains less than this chi-square."""


@dataclass(frozen=True, eq=False)
class SensorRows:
    """All the outputs of one `record`, as [output, row], with the `times` at which each was read.

    Where one is missing, the one before stands in with its own time, and so with its residual.
    """

    record: Record
    values: np.ndarray
    times: np.ndarray
    whiten: JointWhitener

    @classmethod
    def of(cls, records: Sequence[Record]) -> Self:
        """Gather the outputs of records that differ in nothing else."""
        first, places = records[0], np.arange(len(records[0].time))
        rows = [np.maximum.accumulate(np.where(r.kept, places, r.kept.argmax())) for r in records]
        values = np.array([record.output[at] for record, at in zip(records, rows, strict=True)])
        whiten = JointWhitener(values, _NOISE_FLOOR * values.std(axis=1), first.input)
        return cls(first, values, first.time[np.array(rows)], whiten)

    def with_noise_of(self, residuals: np.ndarray) -> Self:
        floors = _NOISE_FLOOR * self.values.std(axis=1)
        return replace(self, whiten=JointWhitener(residuals, floors))

    @cached_property
    def whitened(self) -> np.ndarray:
        return np.sum([self.whiten(at, each[None]) for at, each in enumerate(self.values)], axis=0)


class Solution(NamedTuple):
    """The outputs' numerators, from the lowest power up. The errors' squares add to the cost."""

    numerators: list[np.ndarray]
    errors: np.ndarray


@dataclass(frozen=True, eq=False)
class Joint:
    """A model of several outputs with shared `poles`, on some logs.

    `seen` marks the poles that each output has, as [output, pole]. Each output has up to so many
    `zeros`, and one of the `delays`.
    """

    logs: Sequence[SensorRows]
    poles: np.ndarray
    seen: np.ndarray
    zeros: np.ndarray
    delays: np.ndarray

    @property
    def powers(self) -> np.ndarray:
        """How many coefficients each numerator has."""
        return np.minimum(self.zeros + 1, self.seen.sum(axis=1))

    @cached_property
    def cost(self) -> float:
        """Twice the negative log-likelihood, but for a constant: differences are chi-squares."""
        errors = self.solution.errors
        return float(np.nan_to_num(errors @ errors, nan=np.inf))

    @cached_property
    def solution(self) -> Solution:
        """The numerators and errors, by variable projection.

        Numerators enter linearly, and are solved exactly, as is how each log starts.
        """
        parts = []
        for log in self.logs:
            driven, starts = self._whitened_columns(log)
            parts.append(_without(np.vstack([driven, log.whitened]), starts))
        (coefficients,), (errors,) = regress(np.hstack(parts)[None])
        # An unstable mode is followed backwards in time, and so gains from the drive's answer to
        # each error. The likelihood's Jacobian makes up for that: a factor exp(p·step) a row.
        growth = self.poles.real.clip(min=0).sum()
        jacobian = 2 * growth * sum(len(log.record.time) * log.record.step for log in self.logs)
        numerators = np.split(coefficients, np.cumsum(self.powers)[:-1])
        return Solution(numerators, np.append(errors, np.sqrt(jacobian)))

    def zeros_of(self, output: int) -> np.ndarray:
        return np.roots(self.solution.numerators[output][::-1])

    def polished(self, steps: int) -> "Joint":
        """Return the model with the likeliest poles and dead times nearby, by least squares.

        Real poles that the same outputs see may become a complex pair.
        """
        views, group = np.unique(self.seen, axis=1, return_inverse=True)
        groups = [np.flatnonzero(group == at) for at in range(views.shape[1])]
        structures = [structure_of(self.poles[places]) for places in groups]
        axes = [plant_axes(each, [log.record for log in self.logs]) for each in structures]
        scale = Scale([axis for each in axes for axis in each[:-1]] + axes[0][-1:] * len(self.seen))
        ends = np.cumsum([len(each.shape_names) for each in structures])

        def moved(point: np.ndarray) -> "Joint":
            *shapes, delays = np.split(scale.decode(point), ends)
            poles = np.empty(len(self.poles), complex)
            for places, structure, shape in zip(groups, structures, shapes, strict=True):
                poles[places] = structure.poles(shape[None])[0]
            return replace(self, poles=poles, delays=delays)

        def residuals(points: np.ndarray) -> np.ndarray:
            return np.array([moved(point).solution.errors for point in points])

        shapes = [shape_of(self.poles[places]) for places in groups]
        start = scale.encode(np.concatenate([*shapes, self.delays]))
        tolerance = _SETTLED / sum(log.values.size for log in self.logs)
        return moved(descend(residuals, start, scale.low, scale.high, steps, tolerance)[1])

    def with_own_noise(self) -> Self:
        """Return the model with its noise filters refitted to its own residuals."""
        logs = []
        for log in self.logs:
            driven, starts = self._whitened_columns(log)
            left = log.whitened - np.concatenate(self.solution.numerators) @ driven
            sizes = iter(regress(np.vstack([starts, left])[None])[0][0])
            residuals = log.values.copy()
            for output, numerator in enumerate(self.solution.numerators):
                driven, starts = self._columns(log, output)
                residuals[output] -= numerator @ driven + sum(row * next(sizes) for row in starts)
            logs.append(log.with_noise_of(residuals))
        return replace(self, logs=logs)

    def _columns(self, log: SensorRows, output: int) -> tuple[np.ndarray, np.ndarray]:
        """Return an output's regressors: one for each power of s, and those of its start."""
        poles, delay = self.poles[None, self.seen[output]], self.delays[output, None]
        record, times = log.record, log.times[output]
        driven = forced(poles, delay, int(self.powers[output]), record, times)[0]
        return driven, unforced(poles, delay, record.time[0], times, Start.ANY_PAST)[0, 1:]

    def _whitened_columns(self, log: SensorRows) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            np.split(log.whiten(output, np.vstack(self._columns(log, output))), [powers])
            for output, powers in enumerate(self.powers)
        ]
        return np.vstack([driven for driven, _ in parts]), np.vstack([start for _, start in parts])


def _without(series: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What the columns cannot explain of each series. A small ridge lets them coincide."""
    units = columns / (np.linalg.norm(columns, axis=1, keepdims=True) + np.finfo(float).tiny)
    gram = units @ units.T + 1e-12 * np.eye(len(units))
    return series - np.linalg.solve(gram, units @ series.T).T @ units
