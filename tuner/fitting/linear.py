"""Fitting a linear structure: a global search over lags and dead time, then a polish."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plants.linear import LinearPlant
from plants.logs.record import Record
from plants.structures import Structure
from tuner.fitting.descent import descend
from tuner.fitting.fitted import Fit
from tuner.fitting.projection import Projection, forced, regress, unforced
from tuner.fitting.starts import Start
from tuner.search.driver import run_search
from tuner.search.space import Space

SEARCH_ROWS = 300
EVALUATIONS_PER_PARAMETER = 250


@dataclass(frozen=True)
class LinearFamily:
    """`free` says of each record whether it starts in motion rather than at rest.

    With a `memory`, errors are taken to fade over that many seconds, and only what is new in
    each one counts. Drift then weighs little, and the response to each change of input a lot.
    """

    structure: Structure
    free: tuple[Start, ...]
    memory: float = 0.0

    @property
    def name(self) -> str:
        return self.structure.name

    @property
    def names(self) -> list[str]:
        return [*self.structure.names, "offset"]

    @property
    def shared(self) -> int:
        return len(self.structure.names)

    def dynamics(self, values: np.ndarray) -> np.ndarray:
        return values[self._dynamics]

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        low = np.full(size, -np.inf)
        low[self._dynamics] = 0.0
        return low, np.full(size, np.inf)

    def sizes(self, fit: Fit) -> np.ndarray:
        sizes = np.full(len(fit.values), fit.spread)
        sizes[: self.shared] = 1e-100
        sizes[self.shared - 1] = 100 * fit.records[0].step  # The dead time.
        return sizes

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        dynamics = self.dynamics(values)[None]
        states = self.structure.order + self.structure.integrating
        first = self.shared + sum(start + states if start else 1 for start in self.free[:index])
        own = unforced(self.structure, dynamics, record.time[0], record.time, self.free[index])[0]
        return self._forced(values, record) + values[first : first + len(own)] @ own

    def search(
        self, records: list[Record], method: str, seed: int, hints: Sequence[np.ndarray] = ()
    ) -> Fit:
        """`hints` are dynamics worth a polish, such as those of a simpler structure."""
        scale = _Scale(self.structure, records)
        rough = self._projection([record.thinned(SEARCH_ROWS) for record in records])
        found = run_search(
            lambda points: rough.costs(scale.decode(points)),
            Space(np.column_stack([scale.low, scale.high])),
            method=method,
            budget=EVALUATIONS_PER_PARAMETER * len(scale.low),
            seed=seed,
        )
        # A busy input makes the dead time's basin narrow, and a resonance its frequency's.
        starts = [found.x, *(scale.encode(hint) for hint in hints)]
        for axis in {0, len(found.x) - 1}:
            line = np.tile(found.x, (200, 1))
            line[:, axis] = np.linspace(scale.low[axis], scale.high[axis], len(line))
            starts.append(line[rough.costs(scale.decode(line)).argmin()])
        if self.structure.order > 1:
            ringing = np.tile(scale.encode(np.array([1, 0.1] * 4)[: len(found.x)]), (400, 1))
            ringing[:, 2:-1], ringing[:, -1] = found.x[2:-1], 0.0
            ringing[:, 0] = np.linspace(0, scale.high[0] - np.log(1000), len(ringing))
            starts.append(ringing[rough.costs(scale.decode(ringing)).argmin()])
        distinct = [
            s for i, s in enumerate(starts) if all(np.abs(s - t).max() > 0.2 for t in starts[:i])
        ]
        _, best = min((scale.descend(rough, s, 25) for s in distinct), key=lambda end: end[0])
        # The error has a kink wherever the dead time is a whole number of rows, so try either side.
        nearby = np.tile(scale.decode(best[None]), (3, 1))
        nearby[1:, -1] = np.maximum(nearby[0, -1] + scale.step * np.array([-0.6, 0.6]), 0.0)
        nearby[1:, :1] = np.maximum(nearby[1:, :1], scale.step / 2)
        return self._polish(records, [*nearby, *hints])

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        return self._polish(records, [self.dynamics(values)])

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        """It starts at rest or, if its first rows say so, in motion about the fitted level."""
        values, dynamics = fit.values, self.dynamics(fit.values)[None]
        head = np.flatnonzero(record.kept)[:rows]
        response = self._forced(values, record)
        at_rest = response + np.mean((record.output - response)[head])

        # The fitted record shows which output goes with which input; only a transient is new.
        first = fit.records[0]
        endless = np.array(
            [first.time[0] + 1e3 * first.duration, first.time[0] + 2e3 * first.duration]
        )
        own = unforced(self.structure, dynamics, first.time[0], endless, self.free[0])[0]
        level = values[self.shared :][: len(own)] @ own
        bias = values[0] * (record.resting_input - first.resting_input)
        poles = fit.plant.poles
        modes = np.exp(np.outer(poles, record.time - record.time[0]))
        modes = np.vstack([modes.real, modes.imag])
        if self.structure.integrating:
            drift = bias + np.diff(level)[0] / np.diff(endless)[0]
            moving = response + drift * (record.time - record.time[0])
        else:
            moving = response + level[0] + bias
        moving = (
            moving + regress(modes[None, :, head], (record.output - moving)[head])[0][0] @ modes
        )
        errors = [np.std((record.output - curve)[head]) for curve in (at_rest, moving)]
        return moving if self.free[0] or errors[1] < errors[0] / 2 else at_rest

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        return {self.name: self.structure.plant(values[: self.shared])}

    @property
    def _dynamics(self) -> slice:
        return slice(self.structure.zeros + 1, self.shared)

    def _forced(self, values: np.ndarray, record: Record) -> np.ndarray:
        response = forced(self.structure, self.dynamics(values)[None], record, record.time)[0]
        return values[: len(response)] @ response

    def _projection(self, records: list[Record]) -> Projection:
        return Projection(self.structure, records, self.free, self.memory)

    def _polish(self, records: list[Record], starts: list[np.ndarray]) -> Fit:
        scale, exact = _Scale(self.structure, records), self._projection(records)
        steps = 50 if sum(len(record.time) for record in records) < 100_000 else 5
        ends = (scale.descend(exact, scale.encode(start), steps) for start in starts)
        dynamics = scale.decode(min(ends, key=lambda end: end[0])[1][None])[0]
        dynamics[-1] *= dynamics[-1] > 1e-6 * scale.step  # The polish stops just short of a bound.
        return Fit(self, records, exact.values(dynamics))


class _Scale:
    """Coordinates of order one: logarithms, and for the dead time one that reaches 0."""

    def __init__(self, structure: Structure, records: list[Record]) -> None:
        self.step = min(record.step for record in records)
        steps = max(record.duration for record in records) / self.step
        watched = max(record.time[-1] - record.time[record.moves[0]] for record in records)
        lags = np.array([name.startswith("time") for name in structure.shape_names], bool)
        self._units = np.where(lags, self.step, 1.0)
        self.low = np.append(np.full(len(lags), np.log(0.01)), 0.0)
        longest = np.arcsinh(max(0.8 * watched / self.step, 1.0))
        self.high = np.append(np.where(lags, np.log(100 * steps), np.log(100)), longest)

    def decode(self, points: np.ndarray) -> np.ndarray:
        shapes, delays = self._units * np.exp(points[:, :-1]), self.step * np.sinh(points[:, -1:])
        return np.hstack([shapes, delays])

    def encode(self, dynamics: np.ndarray) -> np.ndarray:
        point = np.append(np.log(dynamics[:-1] / self._units), np.arcsinh(dynamics[-1] / self.step))
        return np.clip(point, self.low, self.high)

    def descend(
        self, projection: Projection, start: np.ndarray, steps: int
    ) -> tuple[float, np.ndarray]:
        return descend(
            lambda points: projection.residuals(self.decode(points)),
            start,
            self.low,
            self.high,
            steps,
        )
