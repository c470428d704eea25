"""Fitting the parameters of a nonlinear plant's own equations."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from firmware_bridge.messages import option
from plants.equations import effects
from plants.equations.compiled import Equations, own_parameters
from plants.equations.linearise import linearise
from plants.linear import LinearPlant
from plants.record import Record
from tuner.errors import InputError
from tuner.models.descent import descend
from tuner.models.families.equations.ranges import ParameterRanges
from tuner.models.families.equations.trajectories import NO_GAIN, Simulator
from tuner.models.family import Family, Fit
from tuner.models.request import Bounds
from tuner.models.selection import starts_in_motion
from tuner.search.driver import run_search
from tuner.search.space import Space

EVALUATIONS_PER_PARAMETER = 400
SEARCHES, MOST_SEARCHES = 3, 8
MAX_SUBSTEPS = 64
_OPTIONS: dict[str, dict[str, object]] = {"auto": {"population": 32}, "ga": {"population": 32}}

_RUNAWAY = 1e3
"""The RMSE, in spreads of the output, above which a fit has run away."""

_SAME_END, _AS_GOOD = 1.01, 1.1
"""Searches agree within the first factor, and must come within the second of a linear model."""


class GreyFamily(Family):
    """A grey-box model: a nonlinear plant's own equations, with parameters to fit.

    Its values are those parameters, then each record's initial state.
    """

    def __init__(self, name: str, system: Any, bounds: Bounds, record: Record) -> None:
        self._name = name
        self.ranges = ParameterRanges(own_parameters(system), bounds)
        self._states, self._at_rest = system.nstates, False
        self.gain, self.lead = NO_GAIN, 0.0

        rng = np.random.default_rng(0)
        level, span = np.nanmean(record.output), record.output_span
        probes = [
            (size * rng.uniform(-0.5, 1.5, self._states), float(rng.choice(record.input)), values)
            for size in (1.0, span, level)
            for values in self.ranges.completed(self.ranges.decode(rng.random((4, self.shared))))
        ]
        self.equations = Equations(system, list(self.ranges.fixed), probes)
        self._simulator = Simulator(self.equations)
        self.slow = self._simulator.slow

    @property
    def name(self) -> str:
        return self._name

    @property
    def names(self) -> list[str]:
        return self.ranges.names

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        free = np.full(size - self.shared, np.inf)
        return np.append(self.ranges.low, -free), np.append(self.ranges.high, free)

    def sizes(self, fit: Fit) -> np.ndarray:
        return np.append(self.ranges.sizes, np.full(len(fit.values) - self.shared, fit.spread / 10))

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        return self._curves(values[None], record, index)[0]

    def search(
        self,
        records: list[Record],
        start: str,
        method: str,
        seed: int,
        done: Callable[[float], object],
        linear_error: float,
    ) -> Fit:
        """Fit the parameters by several global searches, each with a least-squares polish.

        Each search starts the records at rest under the best parameters so far. Searches that
        disagree, or end worse than a linear model, call for more.
        """
        count = self.shared
        budget = EVALUATIONS_PER_PARAMETER * count // (10 if self.slow else 1)
        middle = self.ranges.decode(np.full((1, count), 0.5))[0]
        states = np.concatenate([self._resting_state(middle, record) for record in records])
        short = [record.rows(slice(0, max(5000, 5 * record.moves[0]))) for record in records]
        best: Fit | None = None
        errors: list[float] = []
        for attempt in range(MOST_SEARCHES):
            if best and attempt >= SEARCHES and (self.slow or _agreed(errors, linear_error)):
                break

            def costs(points: np.ndarray, states: np.ndarray = states) -> np.ndarray:
                values = np.hstack([self.ranges.decode(points), np.tile(states, (len(points), 1))])
                with np.errstate(all="ignore"):
                    return (self._residuals(values, short) ** 2).sum(axis=1)

            found = run_search(
                costs,
                Space([(0, 1)] * count),
                method=method,
                budget=budget,
                seed=seed + attempt,
                options=_OPTIONS.get(method),
            )
            fit = self.polish(records, np.append(self.ranges.decode(found.x[None]), states))
            errors.append(fit.error)
            if best is None or fit.error < best.error:
                best = fit
            states = np.concatenate([self._resting_state(best.values[:count], r) for r in records])
            done(min((attempt + 1) / SEARCHES, 1.0))
        if best is None or not best.rmse < _RUNAWAY * best.spread:
            raise InputError(
                f"The {self.name} model runs away or gives NaN for every parameter tried. Check "
                f"its equations and {option('bounds')} ranges."
            )
        if start == "free":
            return best
        family = copy.copy(self)
        family._at_rest = True
        resting = family.polish(records, np.append(best.values[:count], states))
        stepped = any(record.input_before is not None for record in records)
        moving = start != "rest" and not stepped and starts_in_motion([resting], [best])
        return best if moving else resting

    def observing(self, gain: np.ndarray, lead: float) -> "GreyFamily":
        """These equations with an observer, and an input that acts `lead` seconds sooner."""
        family = copy.copy(self)
        family.gain, family.lead, family._at_rest, family.predicts = gain, lead, False, True
        return family

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        """Refine the parameters and initial states by least squares.

        Integration steps are halved until that no longer changes the answer.
        """
        count = self.shared
        sizes = np.maximum(np.abs(values[count:]), 0.1 * records[0].output_span)

        def decode(points: np.ndarray) -> np.ndarray:
            return np.hstack([self.ranges.decode(points[:, :count]), points[:, count:] * sizes])

        def residuals(points: np.ndarray) -> np.ndarray:
            rows = decode(points)
            errors = self._residuals(rows, records)
            if not self._at_rest:
                return errors
            # Each state's drift over a whole record weighs as much as that error in every row.
            drifts = np.array([self._drifts(row, records) for row in rows]) / sizes
            return np.hstack([errors, drifts * math.sqrt(errors.shape[1])])

        point = np.append(self.ranges.encode(values[:count]), values[count:] / sizes)
        free = np.full(len(sizes), np.inf)
        box = np.append(np.zeros(count), -free), np.append(np.ones(count), free)
        while True:
            _, point = descend(residuals, point, *box, 150)
            fit = Fit(self, records, decode(point[None])[0])
            coarse, tolerance = fit.predicted, 0.05 * fit.error
            self._simulator.substeps *= 2
            with np.errstate(all="ignore"):
                change = np.sqrt(np.mean((fit.at(fit.values).predicted - coarse) ** 2))
            if change < tolerance or self._simulator.substeps > MAX_SUBSTEPS:
                self._simulator.substeps //= 2
                return fit

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        """Simulate another record, with only the initial state fitted, to its first `rows`.

        With an observer, it predicts one row ahead instead.
        """
        values = fit.values[: self.shared]
        head = record.rows(slice(0, np.flatnonzero(record.kept)[rows - 1] + 1))
        start = self._resting_state(values, head)
        sizes = np.maximum(np.abs(start), 0.1 * fit.records[0].output_span)

        def residuals(points: np.ndarray) -> np.ndarray:
            rows = np.hstack([np.tile(values, (len(points), 1)), points * sizes])
            return (head.output - self._curves(rows, head, 0))[:, head.kept] / fit.spread

        free = np.full(len(start), np.inf)
        _, state = descend(residuals, start / sizes, -free, free)
        return self.curve(np.append(values, state * sizes), record, 0)

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        """Linear forms for the middle, the low and the high third of the output's range."""
        middle, low, high = linearise(*self.path(values, records[0]))
        return {self.name: middle, f"{self.name}, low level": low, f"{self.name}, high level": high}

    def path(
        self, values: np.ndarray, record: Record
    ) -> tuple[Equations, np.ndarray, np.ndarray, Record]:
        """The equations and every parameter, with the state at each row of the first record."""
        parameters = self.ranges.completed(values[None, : self.shared])[0]
        initial = values[self.shared :][: self._states]
        states = self._simulator.states(parameters, initial, record, self.gain)
        return self.equations, parameters, states, record

    def _curves(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        states = values[:, self.shared + index * self._states :][:, : self._states]
        parameters = self.ranges.completed(values)
        parameters[:, 0] -= self.lead
        return self._simulator.outputs(parameters, states, record, self.gain)

    def _residuals(self, values: np.ndarray, records: list[Record]) -> np.ndarray:
        parts = [(r.output - self._curves(values, r, i))[:, r.kept] for i, r in enumerate(records)]
        return np.hstack(parts) / records[0].output_span

    def _drifts(self, values: np.ndarray, records: list[Record]) -> np.ndarray:
        parameters = self.ranges.completed(values[None])[0]
        states = values[self.shared :].reshape(len(records), -1)
        return np.concatenate(
            [
                self._initial_rates(state, parameters, record) * record.duration
                for state, record in zip(states, records, strict=True)
            ]
        )

    def _initial_rates(
        self, state: np.ndarray, parameters: np.ndarray, record: Record
    ) -> np.ndarray:
        drive = effects.dead_band(record.resting_input, parameters[1])
        return self.equations.plain_rates(0.0, state, drive, parameters)

    def _resting_state(self, values: np.ndarray, record: Record) -> np.ndarray:
        """A state that gives the first output, and is as near to rest as it can be."""
        parameters, equations = self.ranges.completed(values[None])[0], self.equations
        first, drive = record.output[record.kept][0], record.resting_input

        def unrest(state: np.ndarray) -> np.ndarray:
            miss = equations.plain_output(0.0, state, drive, parameters) - first
            motion = self._initial_rates(state, parameters, record) * record.step
            return np.nan_to_num(np.append(100 * miss, motion), nan=1e9).clip(-1e9, 1e9)

        guesses = (np.full(self._states, level) for level in (first, 0.5))
        return min((least_squares(unrest, guess) for guess in guesses), key=lambda end: end.cost).x


def _agreed(errors: list[float], linear_error: float) -> bool:
    """Return whether the searches agree, and do about as well as the linear model.

    With no linear error to beat, the equations are only a guess and worth no more time, so it is
    True.
    """
    return linear_error == math.inf or max(errors) < min(
        _SAME_END * min(errors), _AS_GOOD * linear_error
    )
