"""Simulation error of linear models, with every parameter that enters linearly solved exactly.

That leaves only the lags and the dead time to search for.
"""

import numpy as np

from plants.logs.record import Record
from plants.response import responses
from plants.structures import Structure
from tuner.fitting.starts import Start


def forced(
    structure: Structure, dynamics: np.ndarray, record: Record, times: np.ndarray
) -> np.ndarray:
    """The response to the input, per numerator coefficient. `dynamics` are shapes and a delay."""
    rows = np.append(0, record.moves)
    levels = record.input[rows] - record.resting_input
    poles = structure.poles(dynamics[:, :-1])
    return responses(poles, dynamics[:, -1], structure.zeros + 1, record.time[rows], levels, times)


def unforced(
    structure: Structure, dynamics: np.ndarray, start: float, times: np.ndarray, free: Start
) -> np.ndarray:
    """What a record may add of its own: an offset and, if it starts `free`, a transient.

    The transient is that of any initial state and, for an integrator, of a bias on its input.
    """
    columns = [np.ones((len(dynamics), 1, len(times)))]
    if free:
        poles, step = structure.poles(dynamics[:, :-1]), (np.array([start]), np.ones(1), times)
        columns.append(responses(poles, np.zeros(len(poles)), poles.shape[1], *step))
        if free == Start.ANY_PAST:
            columns.append(responses(poles, dynamics[:, -1], 1, *step))
    return np.concatenate(columns, axis=1)


def whiten(series: np.ndarray, times: np.ndarray, memory: float) -> np.ndarray:
    """What is new in each sample, if errors fade over `memory` seconds. Time is the last axis."""
    if not memory:
        return series
    steps = np.diff(times)
    carried = np.exp(-np.maximum(steps, np.median(steps) / 2) / memory)
    news = (series[..., 1:] - carried * series[..., :-1]) / np.sqrt(1 - carried**2)
    return np.concatenate([series[..., :1], news], axis=-1)


def regress(columns: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and residuals for each candidate's columns, [candidate, column, row]."""
    gram = columns @ columns.transpose(0, 2, 1)
    sizes = np.sqrt(np.einsum("kii->ki", gram))
    sizes[sizes == 0] = 1.0
    # The small ridge lets columns coincide, as a very quick transient does with the offset.
    scaled = gram / sizes[:, :, None] / sizes[:, None, :] + 1e-12 * np.eye(gram.shape[1])
    solution = np.linalg.solve(scaled, (columns @ target / sizes)[..., None])[..., 0] / sizes
    return solution, target - (solution[:, None] @ columns)[:, 0]


class Projection:
    def __init__(
        self,
        structure: Structure,
        records: list[Record],
        free: tuple[Start, ...],
        memory: float = 0,
    ) -> None:
        self._structure, self._records, self._free, self._memory = structure, records, free, memory
        self._times = [record.time[record.kept] for record in records]
        self._means = [np.nanmean(record.output) for record in records]
        self._target = np.concatenate(
            [
                whiten(record.output[record.kept] - mean, times, memory)
                for record, mean, times in zip(records, self._means, self._times, strict=True)
            ]
        )
        self._scale = np.linalg.norm(self._target) or 1.0

    def residuals(self, dynamics: np.ndarray) -> np.ndarray:
        """A row per candidate, in units of the output's own size."""
        return regress(self._columns(dynamics)[0], self._target)[1] / self._scale

    def costs(self, dynamics: np.ndarray) -> np.ndarray:
        return (self.residuals(dynamics) ** 2).sum(axis=1)

    def values(self, dynamics: np.ndarray) -> np.ndarray:
        """One candidate's numerator, dynamics, and each record's offset and transient."""
        columns, offsets = self._columns(dynamics[None])
        solution = regress(columns, self._target)[0][0]
        solution[offsets] += self._means
        return np.insert(solution, self._structure.zeros + 1, dynamics)

    def _columns(self, dynamics: np.ndarray) -> tuple[np.ndarray, list[int]]:
        structure, shared = self._structure, self._structure.zeros + 1
        own = [
            unforced(structure, dynamics, record.time[0], times, free)
            for record, times, free in zip(self._records, self._times, self._free, strict=True)
        ]
        width = shared + sum(block.shape[1] for block in own)
        columns = np.zeros((len(dynamics), width, len(self._target)))
        offsets, row, column = [], 0, shared
        for record, times, block in zip(self._records, self._times, own, strict=True):
            rows = slice(row, row + len(times))
            response = forced(structure, dynamics, record, times)
            columns[:, :shared, rows] = whiten(response, times, self._memory)
            columns[:, column : column + block.shape[1], rows] = whiten(block, times, self._memory)
            offsets.append(column)
            row, column = rows.stop, column + block.shape[1]
        return columns, offsets
