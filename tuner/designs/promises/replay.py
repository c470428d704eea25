"""A controller on its model, along the setpoint of a log: what that log should have shown."""

import math
from dataclasses import replace
from functools import cached_property

import msgspec
import numpy as np
from scipy.optimize import OptimizeResult, minimize

from plants.drift import NO_DRIFT, Drift
from plants.dynamics import OperatingPoint
from plants.errors import PlantError
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.runs import Scenario
from tuner.designs.evaluation.scenarios import ScenarioMaker
from tuner.designs.promises.ranges import drifted, overshoot_slack, spanned
from tuner.measuring.measure import move_of, signals_of
from tuner.measuring.stretches import Stretch, stretches
from tuner.measuring.symptoms import symptoms
from tuner.results.measured import HUNTING, Measured, MeasuredMove, Range
from tuner.results.promise import Spread
from tuner.results.requirements import Profile

MOST_PERIODS = 400_000
"""Only so many control periods of a log are replayed, which takes hundredths of a second."""

_WATCHED = 3
"""A move's rows count for this many times as long as it took to arrive. Then loads prevail."""

_TRIED_GAINS = np.log([0.25, 0.5, 0.7, 1.0, 1.4, 2.0, 4.0])[:, None]
FARTHEST = 10.0
"""The search for a drift starts from the best of those gains, and stays within this factor."""

_RUNAWAY = 5.0
"""A loop that runs away is cut off at this many times the log's travel, for finite figures."""

_FIRST_STRIDE, _SEARCH = 0.15, {"xatol": 0.02, "fatol": 1e-4, "maxfev": 50}
"""The search's first step, and where it ends: at 2%, since two digits are reported."""

_PACE_EARNS = 0.7
"""A change of pace counts if it leaves under this share of what the gain alone leaves."""


class PromisedLoop:
    """The closed loop of a `tuned` problem, simulated from the first row of a `measured` log."""

    def __init__(self, tuned: Tuned, measured: Measured) -> None:
        signals, spec = signals_of(measured), tuned.problem.spec
        time = signals.record.time
        rows = np.searchsorted(time, time[0] + MOST_PERIODS * spec.period)
        self.signals = signals._replace(record=signals.record.rows(slice(max(rows, 2))))
        (self.problem, self.values), self.stretches = tuned, list(stretches(self.signals))
        self.moves = [each for each in self.stretches if each.is_move]

    @cached_property
    def nominal(self) -> tuple[np.ndarray, np.ndarray]:
        """The reading and the drive on the model itself, at each row of the log."""
        return self._simulated(self.problem)

    def promised(self, spread: Spread) -> list[MeasuredMove]:
        """Return each logged move, with the ranges that the model gives for its figures."""
        others = (self._simulated(each)[0] for each in drifted(self.problem, spread))
        readings = [self.nominal[0], *others]
        return [
            msgspec.structs.replace(move_of(move), promised=self._ranges(move, readings))
            for move in self.moves
        ]

    def sees_out_a_move(self, usual: float | None) -> bool:
        """Whether a move is logged until the model has settled, or for the `usual` settling time.

        A setpoint that moves and never holds is a profile, which counts too.
        """
        if not self.stretches:
            return bool(np.ptp(self.signals.setpoint))
        return any(
            move.time[-1] >= (usual or 0) or move.settled_row(move.error_of(self.nominal[0]))
            for move in self.moves
        )

    @property
    def hunts(self) -> bool:
        """Whether the model's loop hunts or rings too, by the measure that is used on logs."""
        record = replace(self.signals.record, output=self.nominal[0], input=self.nominal[1])
        found = symptoms(list(stretches(self.signals._replace(record=record))))
        return any(each.code == HUNTING for each in found)

    def miss(self, drift: Drift = NO_DRIFT) -> float:
        """Return the mean distance of the drifted loop from the log, as a share of its travel."""
        return self._distance(replace(self.problem, drift=drift), self.signals.record.output)

    def reach(self, spread: Spread) -> float:
        """Return how far, by the same measure, a machine in the spread may be from the model.

        In a log that is slower than its loop, a step may also have come up to a row earlier.
        """
        reading, unseen = self.nominal[0], 1 - self.problem.spec.period / self.signals.record.step
        a_row = np.abs(np.diff(reading, append=reading[-1]))[self._watched].mean() / self._travel
        drifts = (self._distance(each, reading) for each in drifted(self.problem, spread))
        return max(drifts) + max(unseen, 0.0) * float(a_row)

    @cached_property
    def nearest_drift(self) -> tuple[Drift, float]:
        """The drift that brings the model's loop closest to the log, and its `miss`.

        It is one of gain alone, unless a change of pace does clearly better.
        """

        def drift(logs: np.ndarray) -> Drift:
            factors = np.exp(logs).clip(1 / FARTHEST, FARTHEST).tolist()
            return Drift(*factors).possible_for(self.problem.spec.nominal.linear)

        def searched(start: np.ndarray) -> OptimizeResult:
            corners = np.vstack([start, start + _FIRST_STRIDE * np.eye(len(start))])
            options = _SEARCH | {"initial_simplex": corners}
            return minimize(
                lambda at: self.miss(drift(at)), start, method="Nelder-Mead", options=options
            )

        by_gain = searched(min(_TRIED_GAINS, key=lambda at: self.miss(drift(at))))
        if abs(by_gain.x[0]) >= math.log(FARTHEST):  # A change of pace would only stand in for it.
            return drift(by_gain.x), float(by_gain.fun)
        by_both = searched(np.append(by_gain.x, 0.0))
        best = by_both if by_both.fun < _PACE_EARNS * by_gain.fun else by_gain
        return drift(best.x), float(best.fun)

    def _distance(self, problem: Problem, reading: np.ndarray) -> float:
        gaps = np.abs(self._simulated(problem)[0] - reading)
        return float(gaps[self._watched].mean() / self._travel)

    @cached_property
    def _travel(self) -> float:
        """The span of the reading and the setpoint together. A dead machine's reading has none."""
        return float(np.ptp(np.append(self.signals.record.output, self.signals.setpoint)))

    @cached_property
    def _watched(self) -> np.ndarray:
        """A mask of the rows in which the setpoint's changes, and not loads, move the reading."""
        watched = np.zeros(len(self.signals.record.time), bool)
        for move in self.moves:
            # A heater that is left to cool shows its room, and nothing of its loop.
            if move.drive.any():
                rows = _WATCHED * max(move.arrival or len(move.time), move.held - move.first)
                watched[move.first : min(move.first + rows, move.end)] = True
        return watched if watched.any() else ~watched

    def _ranges(self, move: Stretch, readings: list[np.ndarray]) -> dict[str, Range]:
        figures = [move.figures(move.error_of(each)) for each in readings]
        slack = overshoot_slack(move.size, move.band, move.blur)
        step = self.signals.record.step
        # A move that settles on no plant within its hold is promised to take longer than that.
        return {
            name: spanned(name, (each[name] for each in figures), slack, step)
            or (float(move.time[-1]), None)
            for name in figures[0]
        }

    def _simulated(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        scenario, record = self._scenario, self.signals.record
        sketch = problem.loop(scenario).sketch(self.values, scenario.stimulus, scenario.steps)
        times = problem.spec.period * sketch.stride * np.arange(len(sketch.error))
        reach = _RUNAWAY * self._travel
        change = np.nan_to_num(sketch.trace.measured - scenario.point.output, nan=reach)
        reading, drive = (
            np.interp(record.time - record.time[0], times, each)
            for each in (change.clip(-reach, reach), np.nan_to_num(sketch.trace.output))
        )
        return record.output[0] + reading, drive

    @cached_property
    def _scenario(self) -> Scenario:
        """The logged setpoint, from a plant at rest at the first reading.

        A loop that has been holding that reading has the logged drive for its steady input. One
        that has just been switched on starts with an empty integral.
        """
        spec, record, point = self.problem.spec, self.signals.record, self._first_rest
        maker = ScenarioMaker(spec.requirements, spec.period)
        scenario = maker.profile(
            point, _profile_of(record.time, self.signals.setpoint, record.output[0])
        )
        first = self.stretches[0] if self.stretches else None
        if first and first.held == 0 and not first.is_move:
            start, load = float(np.median(first.drive)), 0.0
        else:
            start = float(np.clip(0.0, self.problem.law.low, self.problem.law.high))
            load = start - point.input
        later = scenario.stimulus.later + np.array([0, 0, load, 0, 0])
        stimulus = scenario.stimulus._replace(operating_input=start, load=load, later=later)
        return scenario._replace(stimulus=stimulus, steps=scenario.steps + 1)

    @property
    def _first_rest(self) -> OperatingPoint:
        """The plant at rest at the log's first reading, or else where the design's move starts."""
        point, asked = self.problem.spec.nominal, self.problem.spec.requirements
        if not (asked.move or point.is_nonlinear):
            return point
        level = asked.move.end if asked.move else point.output
        try:
            return point.dynamics.before(point, level - self.signals.record.output[0])
        except PlantError:
            return point.dynamics.before(point, asked.step)


def _profile_of(time: np.ndarray, setpoint: np.ndarray, first_reading: float) -> Profile:
    """Return a logged setpoint as a profile. A change in one row alone is a step at that row."""
    changes = np.diff(setpoint, prepend=setpoint[0]) != 0
    is_step = changes & ~np.roll(changes, 1) & ~np.roll(changes, -1)
    steps = np.flatnonzero(is_step)
    times = np.insert(time, [0, *steps], time[[0, *steps]])
    levels = np.insert(setpoint, [0, *steps], [first_reading, *setpoint[steps - 1]])
    return Profile(times.tolist(), levels.tolist())
