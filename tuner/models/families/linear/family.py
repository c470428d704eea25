"""Fitting a linear structure: a global search over lags and dead time, then a polish."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plants.linear import LinearPlant
from plants.record import Record
from tuner.logs.shorter import condensed, thinned
from tuner.models.descent import descend
from tuner.models.families.linear.projection import Projection, Regression, regress, unforced
from tuner.models.families.linear.terms import Path, Term
from tuner.models.families.linear.whitening import NOISE_NAMES, Beat
from tuner.models.family import Family, Fit
from tuner.models.limits import LONG_LOG
from tuner.models.starts import Start
from tuner.search.driver import run_search
from tuner.search.space import Space

SEARCH_ROWS, PREDICTED_ROWS = 300, 1000
EVALUATIONS_PER_PARAMETER = {False: 250, True: 60}
"""The global search's budget, by whether the fit predicts.

Prediction errors cost more, but have far fewer false minima.
"""

_DISTINCT = 0.2
"""Starts that are closer than this in every coordinate lie in one basin."""

_AS_PROMISED = 8.0
"""The chi-square by which a model on the edge of the plausible region fits worse."""


@dataclass(frozen=True)
class LinearFamily(Regression, Family):
    """A linear structure with dead time, fitted by variable projection.

    Its values are the plant's parameters, the other columns' coefficients, then the other dynamics.
    """

    @property
    def name(self) -> str:
        return self.structure.name

    @property
    def names(self) -> list[str]:
        return [*self.structure.names, "offset"]

    @property
    def shared(self) -> int:
        return len(self.structure.names)

    @property
    def size(self) -> int:
        """How many values it has."""
        return self.column_places[-1].stop + self.dynamics_places[-1].stop

    def dynamics(self, values: np.ndarray) -> np.ndarray:
        return values[self._searched]

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return values[~self._searched]

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.full(size, -np.inf), np.full(size, np.inf)
        low[self._searched] = 0.0
        if self.predicts:
            low[-2:], high[-2:] = -0.9, 0.9999
        return low, high

    def sizes(self, fit: Fit) -> np.ndarray:
        sizes = np.full(len(fit.values), fit.spread)
        sizes[: self.structure.zeros + 1] = 1e-100
        reach = {"log": 1e-100, "delay": 100.0, "root": 0.1, "plain": 1.0}
        sizes[self._searched] = [reach[axis.kind] * axis.unit for axis in self.axes(fit.records)]
        return sizes

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        columns = self.columns(self.dynamics(values)[None], record, index, record.time)
        return self.coefficients(values)[self.used(index)] @ columns[0]

    def weighted(self, values: np.ndarray, series: np.ndarray, record: Record) -> np.ndarray:
        if not self.predicts:
            return series
        whiten = self.whitener(self.dynamics(values)[None])
        beat = Beat.of(record.time[record.kept])
        return whiten(np.atleast_2d(series)[None], beat).reshape(series.shape)

    def search(
        self,
        records: list[Record],
        method: str = "ga",
        hints: Sequence[np.ndarray] = (),
    ) -> Fit:
        """Fit by a global search over the dynamics on few rows, then a polish on all of them.

        `hints` are dynamics worth a polish, such as those of a simpler structure. The seed is
        fixed. Its result decides which rows are bad, and which structures and causes are tried
        next, and none of that may change with the user's seed.
        """
        rough = self.rough(records)
        scale, delay = rough.scale, self.dynamics_places[0].stop - 1
        colour = np.zeros(2 * self.predicts)  # It is left to the polish.
        count = len(scale.low) - len(colour)
        found = run_search(
            lambda points: rough.costs(np.hstack([points, np.tile(colour, (len(points), 1))])),
            Space(np.column_stack([scale.low, scale.high])[:count]),
            method=method,
            budget=EVALUATIONS_PER_PARAMETER[self.predicts] * count,
            seed=0,
        )
        # A busy input makes the dead time's basin narrow, and a resonance its frequency's.
        leader = np.append(found.x, colour)
        starts = [leader, *map(scale.encode, hints)]
        starts += [best_along(rough, leader, axis) for axis in {0, delay}]
        if self.structure.order > 1 and not self.predicts:
            ringing = leader.copy()
            ringing[[1, delay]] = np.log(0.1), 0.0
            starts.append(best_along(rough, ringing, 0, 400))
        best = self.roughly(rough, [*map(scale.decode, starts)])
        return self.polished(records, [*self.either_side(best, records), *hints])

    def roughly(self, rough: Projection, starts: Sequence[np.ndarray]) -> np.ndarray:
        """Return the best dynamics that short descents on few rows reach from these starts."""
        points = [rough.scale.encode(start) for start in starts]
        distinct = [
            s
            for i, s in enumerate(points)
            if all(np.abs(s - t).max() > _DISTINCT for t in points[:i])
        ]
        promising = sorted((_descend(rough, start, 5) for start in distinct), key=_cost)[:3]
        return rough.scale.decode(min((_descend(rough, s, 15) for _, s in promising), key=_cost)[1])

    def either_side(self, dynamics: np.ndarray, records: list[Record]) -> np.ndarray:
        """Return the dynamics, and copies with the dead time shifted either way, as starts.

        The error has a kink wherever the dead time is a whole number of rows. Behind a relay, it
        also has a false minimum for each window.
        """
        step, window = records[0].step, records[0].relay_period
        shifts = [0.0, -0.6 * step, 0.6 * step, *([-window, window] if window else [])]
        nearby = np.tile(dynamics, (len(shifts), 1))
        nearby[:, self.dynamics_places[0].stop - 1] += shifts
        if self.structure.order:
            nearby[1:, 0] = np.maximum(nearby[1:, 0], step / 2)
        return nearby

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        return self.polished(records, [self.dynamics(values)])

    def refit(self, fit: Fit, records: list[Record]) -> Fit:
        return self.search(records)

    def polished(
        self,
        records: list[Record],
        starts: Sequence[np.ndarray] | np.ndarray,
        goal: float = np.inf,
    ) -> Fit:
        """Return the least-squares fit on every row, from the best of these starting dynamics.

        Each start gets two steps, and the best of them as many as it needs. It gives up early if
        its error levels off above the `goal`.
        """
        exact = Projection(self, records)
        points = [exact.scale.encode(start) for start in starts]
        if len(points) > 1:
            points = [min((_descend(exact, point, 2) for point in points), key=_cost)[1]]
        cost, best = (0.0, points[0]) if goal == np.inf else _descend(exact, points[0], 15, 1e-3)
        if cost * exact.size**2 < exact.rows * goal**2:
            best = _descend(exact, best, 50 if exact.rows < LONG_LOG else 3)[1]
        return self.solved(records, exact.scale.decode(best))

    def solved(self, records: list[Record], dynamics: np.ndarray) -> Fit:
        """Return the fit with these dynamics, and its linear coefficients by least squares."""
        values = np.empty(self.size)
        values[self._searched] = dynamics
        values[~self._searched] = Projection(self, records).coefficients(dynamics)
        values[0] = values[0] or 1e-30  # A plant that shows no effect is still a plant.
        return Fit(self, records, values)

    def settled(self, fit: Fit, values: np.ndarray) -> Fit:
        """Return the fit at these values, with its linear coefficients solved again if it is poor.

        That is where it fits far worse than the first-order terms promise.
        """
        given = fit.at(values)
        if len(given.errors) * (given.error**2 / fit.error**2 - 1) < _AS_PROMISED:
            return given
        return self.solved(fit.records, self.dynamics(values))

    def rough(self, records: list[Record]) -> Projection:
        """Return the variable projection on a few of the records' rows, for a quick search."""
        if not self.predicts:
            return Projection(self, [thinned(record, SEARCH_ROWS) for record in records])
        short = [condensed(record, max(PREDICTED_ROWS // len(records), 300)) for record in records]
        return Projection(self.moved(records, short), short)

    def moved(self, records: list[Record], parts: list[Record]) -> "LinearFamily":
        """Return the family for parts of the records, with a free start for any later one."""
        triples = zip(self.free, records, parts, strict=True)
        free = (start if r.lines[0] == p.lines[0] else Start.ANY_PAST for start, r, p in triples)
        return replace(self, free=tuple(free))

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        """Return the model's output on another record.

        It starts at rest or, if its first rows say so, in motion about the fitted level. A
        predictor needs no start, and goes one step ahead.
        """
        values, head = fit.values, np.flatnonzero(record.kept)[:rows]
        response = self.curve(values, record, -1)
        if self.predicts:
            return self._one_step(fit, record, response)
        at_rest = response + np.mean((record.output - response)[head])

        # The fitted record shows which output goes with which input; only a transient is new.
        first, poles = fit.records[0], fit.plant.poles
        endless = first.time[0] + first.duration * np.array([1e3, 2e3])
        start = poles[None], np.zeros(1), first.time[0], endless, self.free[0]
        level = self.coefficients(values)[self.column_places[1]] @ unforced(*start)[0]
        bias = values[0] * (record.resting_input - first.resting_input)
        modes = np.exp(np.outer(poles, record.time - record.time[0]))
        modes = np.vstack([modes.real, modes.imag])
        if self.structure.integrating:
            drift = bias + np.diff(level)[0] / np.diff(endless)[0]
            moving = response + drift * (record.time - record.time[0])
        else:
            moving = response + level[0] + bias
        moving += regress(np.vstack([modes, record.output - moving])[None, :, head])[0][0] @ modes
        errors = [np.std((record.output - curve)[head]) for curve in (at_rest, moving)]
        return moving if Start.ANY_STATE in self.free[0] or errors[1] < errors[0] / 2 else at_rest

    def _one_step(self, fit: Fit, record: Record, response: np.ndarray) -> np.ndarray:
        times, plant, curve = record.time[record.kept], fit.plant, record.output.copy()
        own = unforced(plant.poles[None], np.array([plant.delay]), times[0], times, Start.ANY_PAST)
        series = np.vstack([own[0], (record.output - response)[record.kept]])
        curve[record.kept] -= regress(self.weighted(fit.values, series, record)[None])[1][0]
        return curve

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        return {self.name: self.structure.plant(values[: self.shared])}

    def parts(self, values: np.ndarray) -> Iterator[tuple[Term, np.ndarray, np.ndarray]]:
        """Each term, with its coefficients and its own dynamics."""
        dynamics, coefficients = self.dynamics(values), self.coefficients(values)
        places = self.column_places[1 + len(self.free) :], self.dynamics_places[1:]
        for term, columns, own in zip(self.terms, *places, strict=False):
            yield term, coefficients[columns], dynamics[own]

    def paths(self, values: np.ndarray) -> dict[int, LinearPlant]:
        """Return the transfer function from each further signal that counts, by its index."""
        shape = self.dynamics(values)[: len(self.structure.shape_names)]
        return {
            term.signal: term.plant(gain, own, self.structure, shape)
            for term, (gain, *_), own in self.parts(values)
            if isinstance(term, Path) and gain
        }

    @property
    def _searched(self) -> np.ndarray:
        """A mask of the values that are searched for, the dynamics, and not solved linearly."""
        searched, others = np.zeros(self.size, bool), self.dynamics_places[-1].stop
        searched[self.structure.zeros + 1 : self.shared] = True
        searched[self.size - others + self.dynamics_places[0].stop :] = True
        return searched


def best_along(
    projection: Projection, point: np.ndarray, axis: int, count: int = 100
) -> np.ndarray:
    """The best point on a line through the whole range of one coordinate."""
    line = np.tile(point, (count, 1))
    line[:, axis] = np.linspace(projection.scale.low[axis], projection.scale.high[axis], count)
    return line[projection.costs(line).argmin()]


def _descend(
    projection: Projection, start: np.ndarray, steps: int, tolerance: float = 0.0
) -> tuple[float, np.ndarray]:
    """Run Levenberg–Marquardt on a projection, and return the cost and the point.

    By default it ends once a step gains under a hundredth of what one row's noise costs.
    """
    box = projection.scale.low, projection.scale.high
    return descend(projection.residuals, start, *box, steps, tolerance or 0.01 / projection.rows)


def _cost(end: tuple[float, np.ndarray]) -> float:
    return end[0]


def linear(fit: Fit) -> LinearFamily:
    assert isinstance(fit.family, LinearFamily)
    return fit.family


def paths_of(fit: Fit) -> dict[int, LinearPlant]:
    """Return the transfer function from each further signal, by index; none unless it is linear."""
    return fit.family.paths(fit.values) if isinstance(fit.family, LinearFamily) else {}


def simulating(fit: Fit) -> Fit:
    """A predictor's dynamics, with the gain and the start that simulate best."""
    family = replace(linear(fit), predicts=False, hums=())
    return family.solved(fit.records, linear(fit).dynamics(fit.values)[: -len(NOISE_NAMES)])
