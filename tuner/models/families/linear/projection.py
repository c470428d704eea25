"""Variable projection: a model's errors, with each parameter that enters linearly solved exactly.

That leaves only the *dynamics* to search for: the shape and the dead time, then each term's own
parameters, then any of the noise (Golub and Pereyra 1973).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plants.forms import Form
from plants.record import Record
from plants.response import responses
from tuner.jit import jitted
from tuner.models.families.linear.axes import Axis, Scale, plant_axes
from tuner.models.families.linear.terms import Candidates, Term, forced
from tuner.models.families.linear.whitening import NOISE_NAMES, Beat, Hum, Whitener
from tuner.models.starts import Start

_MOST_CELLS = 2**18
"""The most numbers in a batch of candidates' columns, so that it fits the processor's cache."""

_RIDGE = 1e-12
"""The relative ridge on the normal equations.

It lets columns coincide, as a very quick transient does with the offset.
"""


@dataclass(frozen=True)
class Regression:
    """The linear regression that a model becomes once its dynamics are fixed.

    Its columns are the numerator's, each record's offset and transient, and the terms'. `free` says
    which of each record's initial conditions are fitted. If it `predicts`, the errors are those of
    one step ahead, and else those of a simulation.
    """

    structure: Form
    free: tuple[Start, ...]
    terms: tuple[Term, ...] = ()
    predicts: bool = False
    hums: tuple[Hum, ...] = ()

    @cached_property
    def column_places(self) -> list[slice]:
        """The slices of the columns that belong to the numerator, each record, then each term."""
        states = self.structure.states
        own = [1 + (Start.ANY_INPUT in s) + states * (Start.ANY_STATE in s) for s in self.free]
        return _places([self.structure.zeros + 1, *own, *(term.width for term in self.terms)])

    @cached_property
    def dynamics_places(self) -> list[slice]:
        """The slices of the dynamics that belong to the plant, each term, then the noise model."""
        plant, noise = len(self.structure.shape_names) + 1, len(NOISE_NAMES) * self.predicts
        return _places([plant, *(term.size for term in self.terms), noise])

    def axes(self, records: list[Record]) -> list[Axis]:
        axes = plant_axes(self.structure, records)
        axes += [axis for term in self.terms for axis in term.axes(records)]
        step, longest = axes[self.dynamics_places[0].stop - 1].unit, records[0].duration
        if self.predicts:  # Else a surprise may be laid on any move long before it.
            delay = self.dynamics_places[0].stop - 1
            axes[delay] = axes[delay]._replace(high=max(axes[delay].high / 3, step))
        colour = [Axis("root", 1.0, -0.9, 0.9999)] * 2
        if self.predicts:
            axes += [Axis("log", step, step / 3, 30 * longest), *colour]
        return axes

    def used(self, index: int) -> np.ndarray:
        """Return the indices of the columns that the `index`-th record uses.

        At -1, they are only the shared ones.
        """
        numerator, *places = self.column_places
        own, terms = places[: len(self.free)], places[len(self.free) :]
        return np.r_[(numerator, *own[index : index + 1], *terms)]

    def columns(
        self, dynamics: np.ndarray, record: Record, index: int, times: np.ndarray, spare: int = 0
    ) -> np.ndarray:
        """Return a record's regressors as [candidate, column, time], and `spare` empty ones."""
        plant, *own, _ = (dynamics[:, place] for place in self.dynamics_places)
        poles, delays = self.structure.poles(plant[:, :-1]), plant[:, -1]
        parts = [forced(poles, delays, self.structure.zeros + 1, record, times)]
        if index >= 0:
            parts.append(unforced(poles, delays, record.time[0], times, self.free[index]))
        for term, part in zip(self.terms, own, strict=True):
            found = term.columns(Candidates(poles, delays, part), record, index, times)
            parts.append(np.broadcast_to(found, (len(poles), term.width, len(times))))
        return np.concatenate([*parts, np.empty((len(poles), spare, len(times)))], axis=1)

    def whitener(self, dynamics: np.ndarray) -> Whitener:
        poles = self.structure.poles(dynamics[:, : len(self.structure.shape_names)])
        return Whitener(poles, dynamics[:, self.dynamics_places[-1]], self.hums)


def _places(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]


def unforced(
    poles: np.ndarray, delays: np.ndarray, start: float, times: np.ndarray, free: Start
) -> np.ndarray:
    """What a record may add of its own: an offset and, if it starts `free`, a transient.

    The transient is that of any initial state and, for an integrator, of a bias on its input.
    An unstable mode has none, but its predictor has one at the mirrored pole.
    """
    columns = [np.ones((len(poles), 1, len(times)))]
    stable, step = np.where(poles.real > 0, -poles, poles), (np.array([start]), np.ones(1), times)
    if Start.ANY_STATE in free:
        columns.append(responses(stable, np.zeros(len(poles)), poles.shape[1], *step))
    if Start.ANY_INPUT in free:
        columns.append(responses(stable if Start.ANY_STATE in free else poles, delays, 1, *step))
    return np.concatenate(columns, axis=1)


def regress(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and residuals of each candidate's last column on the others."""
    solution = _solve(columns @ columns.transpose(0, 2, 1))
    return solution, _left_over(columns, solution)


@jitted(nogil=True, error_model="numpy")
def _solve(grams: np.ndarray) -> np.ndarray:
    """The normal equations of each Gram matrix's last column, by Gaussian elimination.

    They are positive definite, and so need no pivoting. NumPy's overhead would exceed the work.
    """
    size = grams.shape[1] - 1
    solutions, work = np.empty((len(grams), size)), np.empty((size, size + 1))
    for candidate, gram in enumerate(grams):
        for i in range(size):
            for j in range(size + 1):
                work[i, j] = gram[i, j]
            work[i, i] += _RIDGE * (gram[i, i] or 1.0)
        for i in range(size):
            for below in range(i + 1, size):
                factor = work[below, i] / work[i, i]
                for j in range(i + 1, size + 1):
                    work[below, j] -= factor * work[i, j]
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                work[i, size] -= work[i, j] * solutions[candidate, j]
            solutions[candidate, i] = work[i, size] / work[i, i]
    return solutions


def _left_over(columns: np.ndarray, solution: np.ndarray) -> np.ndarray:
    return columns[:, -1] - (solution[:, None] @ columns[:, :-1])[:, 0]


class Projection:
    """The variable-projection cost of a regression on records, at rows of points on its `scale`."""

    def __init__(self, regression: Regression, records: list[Record]) -> None:
        self._regression, self._records = regression, records
        self.scale = Scale(regression.axes(records))
        self._times = [record.time[record.kept] for record in records]
        self._means = [np.nanmean(record.output) for record in records]
        self._targets = [r.output[r.kept] - m for r, m in zip(records, self._means, strict=True)]
        self.rows = sum(map(len, self._times))
        self.size = np.linalg.norm(np.concatenate(self._targets)) or 1.0
        self._beats = [Beat.of(times) for times in self._times if regression.predicts]
        self._used = [np.append(regression.used(index), -1) for index in range(len(records))]
        self._batch = max(_MOST_CELLS // (self.rows * len(self._used[0])), 1)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """Return each candidate's residuals as a row, divided by the norm of the centred output."""
        dynamics, residuals = self.scale.decode(points), np.empty((len(points), self.rows))
        for first in range(0, len(points), self._batch):
            some = slice(first, first + self._batch)
            residuals[some] = self._regress(dynamics[some])[1] / self.size
        return residuals

    def costs(self, points: np.ndarray) -> np.ndarray:
        residuals = self.residuals(points)
        return np.nan_to_num(np.einsum("ij,ij->i", residuals, residuals), nan=np.inf)

    def coefficients(self, dynamics: np.ndarray) -> np.ndarray:
        """Return the least-squares coefficients of the columns, for one candidate's dynamics."""
        solution = self._regress(dynamics[None])[0][0]
        for place, mean in zip(self._regression.column_places[1:], self._means, strict=False):
            solution[place.start] += mean
        return solution

    def _regress(self, dynamics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each candidate's linear coefficients and residuals.

        The normal equations are summed record by record, since most columns belong to just one.
        """
        regression, parts = self._regression, []
        whiten = regression.whitener(dynamics) if regression.predicts else None
        for index, (record, times) in enumerate(zip(self._records, self._times, strict=True)):
            columns = regression.columns(dynamics, record, index, times, spare=1)
            columns[:, -1] = self._targets[index]
            parts.append(whiten(columns, self._beats[index]) if whiten else columns)
        if len(parts) == 1:
            return regress(parts[0])
        size, pairs = regression.column_places[-1].stop + 1, [*zip(parts, self._used, strict=True)]
        gram = np.zeros((len(dynamics), size, size))
        for columns, used in pairs:
            gram[:, used[:, None], used] += columns @ columns.transpose(0, 2, 1)
        solution = _solve(gram)
        return solution, np.hstack(
            [_left_over(part, solution[:, used[:-1]]) for part, used in pairs]
        )
