"""The steps, loads and profiles that a controller is tried on, and how long each must run."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from firmware_bridge.messages import option
from plants.dynamics import OperatingPoint
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.runs import Scenario
from tuner.designs.evaluation.spec import UNIT_LOAD, noise_beside
from tuner.errors import InputError
from tuner.loop.settling import MAX_HORIZON
from tuner.loop.simulation import Stimulus
from tuner.results.requirements import SETTLING_BAND, Profile, Requirements, check_limits

NOISE_ROWS = 8192
MAX_REPEATS = 4

LEAST_STEP = 5
"""The smallest step that is worth tuning for, in units of the sensor's resolution."""

TRANSIENTS_IN_RIPPLE = 6
"""A response that ends in a ripple about its setpoint runs for at most this many times as long as
it stands out of that ripple. Its tail is hidden there, and more would only add up the ripple."""


class ScenarioMaker:
    """A maker of setpoint steps, loads and profiles that fit within the actuator's limits.

    The same seed gives the same noise, so that every candidate meets the same.
    """

    def __init__(self, asked: Requirements, period: float, seed: int = 0) -> None:
        self._asked, self._period, self._rng = asked, period, np.random.default_rng(seed)
        self._low, self._high = check_limits(asked.limits)

    def usual(self, points: list[OperatingPoint], across: bool, varied: bool) -> Iterator[Scenario]:
        """Yield the standard setpoint steps and loads at one plant's operating points.

        With `across`, the steps go from point to point. `varied` adds smaller steps and loads the
        other way, so that a nonlinear law cannot neglect them.
        """
        for scenario in self._usual(points, across, varied):
            yield from scenario.on_every_channel()

    def _usual(
        self, points: list[OperatingPoint], across: bool, varied: bool
    ) -> Iterator[Scenario]:
        asked = self._asked
        if across:
            for lower, upper in pairwise(points):
                yield self.step(lower, upper.output - lower.output)
                yield self.step(upper, lower.output - upper.output)
        for index, point in enumerate(points):
            way = (-1) ** index
            if asked.move:  # Its load pushes back the way that it came.
                way = -int(np.sign(asked.step)) * int(point.linear.direction)
                yield self.move(point)
            elif not across:
                yield self.step(point, asked.step)
            yield self.load(point, way * (asked.load or 1.0))
            if varied and asked.load:
                small = 0.25 * asked.step * (way if across else -1)
                yield self.step(point, small)._replace(main=False)
                yield self.load(point, -0.4 * way * asked.load)._replace(main=False)

    def repeats(self, nominal: OperatingPoint, others: list[OperatingPoint]) -> list[Scenario]:
        """Return the standard scenarios again, with other noise and on other models.

        They keep gains from suiting one run by luck.
        """
        noisy = bool(self._asked.noise and self._asked.load)
        points = [nominal, nominal] if noisy else []
        if not nominal.is_nonlinear:
            points += others[:MAX_REPEATS]
        return [s._replace(main=False) for p in points for s in self.usual([p], False, False)]

    def smaller_steps(
        self, point: OperatingPoint, shares: tuple[float, ...], resolution: float
    ) -> Iterator[Scenario]:
        """Yield steps of these shares of the main one, and one on the linear plant.

        A step that the sensor barely resolves is left out.
        """
        for size in (share * self._asked.step for share in shares):
            if abs(size) > LEAST_STEP * resolution:
                step = self.step(point, size)._replace(main=False, resolution=resolution)
                yield from step.on_every_channel()
        stimulus = Stimulus(1.0, 0.0, point.linear.steady_input(1.0))
        yield Scenario(Kind.SMALL_STEP, point, stimulus, 1.0, main=False)

    def step(self, point: OperatingPoint, size: float, room: float = 1.0) -> Scenario:
        """Return a setpoint step from an operating point.

        Unless the actuator could hold a step `room` times as large, it is reversed or shortened.
        """
        # At a limit, equations with a clamp seem to hold any output at all.
        edge = 0.01 * min(point.input - self._low, self._high - point.input, 1e300) * (room > 1)
        for step in (way * size / 2**halved for halved in range(12) for way in (1, -1)):
            if self._low + edge <= point.input_after(room * step) <= self._high - edge:
                needed = point.input_after(step)
                stimulus = Stimulus(point.output + step, 0.0, needed, point.input)
                return Scenario(Kind.SETPOINT, point, self._noisy(stimulus, point), step)
        raise InputError(f"{point.name} has no room for a setpoint step. Widen {option('limits')}.")

    def move(self, point: OperatingPoint) -> Scenario:
        step = self._asked.step
        start = point.dynamics.before(point, step)
        end = point.output if point.is_nonlinear else step
        stimulus = self._noisy(Stimulus(end, 0.0, point.input, start.input), point)
        return Scenario(Kind.SETPOINT, point, stimulus, end - start.output, start=start)

    def load(self, point: OperatingPoint, size: float) -> Scenario:
        """Return a load step at the plant's input, in a direction that the actuator can oppose.

        It is cut so that opposing it takes at most four fifths of the actuator's headroom.
        """
        if self._asked.load is None:
            return Scenario(Kind.LOAD, point, UNIT_LOAD, 1.0)
        room = {1: point.input - self._low, -1: self._high - point.input}
        way = int(math.copysign(1, size))
        way = way if room[way] >= min(1.25 * abs(size), room[-way]) else -way
        load = way * min(abs(size), 0.8 * room[way])
        stimulus = Stimulus(point.output, load, point.input - load, point.input)
        return Scenario(Kind.LOAD, point, self._noisy(stimulus, point), load)

    def profile(self, point: OperatingPoint, profile: Profile) -> Scenario:
        times = (np.array(profile.time) - profile.time[0]) / self._period
        if not 2 <= times[-1] <= MAX_HORIZON:
            raise InputError(
                f"The profile lasts {times[-1]:.3g} periods, and must last from 2 to "
                f"{MAX_HORIZON:,}. Check that its times are in seconds, or change "
                f"{option('period')}."
            )
        setpoints = point.output + np.array(profile.setpoint) - profile.setpoint[0]
        values = np.column_stack([setpoints, profile.load or np.zeros(len(times))])
        # Each step belongs to the last point at or before it.
        firsts = np.ceil(times - 1e-9)
        at = np.flatnonzero(np.diff(firsts) > 0)
        slopes = (values[at + 1] - values[at]) / (times[at + 1] - times[at])[:, None]
        bends = self._period**2 * np.array(profile.acceleration or np.zeros(len(times)))[at]
        into, length = (firsts - times)[at], np.diff(times)[at]
        starts = values[at] + slopes * into[:, None]
        starts[:, 0] += bends * into * (into - length) / 2
        slopes[:, 0] += bends * (into - length / 2)
        later = np.column_stack([firsts[at], starts, slopes])
        stimulus = Stimulus(point.output, 0.0, point.input, point.input, later, bends=bends)
        scenario = Scenario(Kind.PROFILE, point, self._noisy(stimulus, point), 1.0)
        return scenario._replace(steps=int(firsts[-1]), first_reading=profile.setpoint[0])

    def _noisy(self, stimulus: Stimulus, point: OperatingPoint) -> Stimulus:
        noise = noise_beside(point.dynamics.effect("quantisation"), self._asked.noise)
        if not (noise and self._asked.load):
            return stimulus
        return stimulus._replace(noise=self._rng.normal(0, noise, NOISE_ROWS))


def widest_steps(problem: Problem, values: np.ndarray) -> list[Scenario]:
    """Return steps up and down the setpoints' whole range, or as far as the limits allow."""
    spec = problem.spec
    lowest, highest = spec.nominal_points[0], spec.nominal_points[-1]
    spread = highest.output - lowest.output
    size, room = (spread, 1.0) if spread else (3 * spec.requirements.step, 1.25)
    maker = ScenarioMaker(spec.requirements, spec.period)
    steps = [maker.step(lowest, size, room), maker.step(highest, -size, room)]
    return timed(problem, steps, values, problem.horizon)


def timed(
    problem: Problem, scenarios: list[Scenario], values: np.ndarray, hint: int
) -> list[Scenario]:
    """Return the scenarios, each long enough for this candidate and its like to come to rest."""
    wait = math.ceil(1.5 * (problem.spec.requirements.max_settling_time or 0) / problem.spec.period)
    shortest = max(32, min(problem.usual_steps or 0, MAX_HORIZON // 4))

    def steps(scenario: Scenario) -> int:
        least = max(shortest, min(wait, MAX_HORIZON, 64 * hint) * (scenario.kind is Kind.SETPOINT))
        return max(3 * _busy_steps(problem, scenario, values, hint) // 2, least)

    return [each if each.steps else each._replace(steps=steps(each)) for each in scenarios]


def long_enough(problem: Problem, values: np.ndarray) -> Problem:
    """Return the problem with each scenario lengthened, if this candidate needs longer for it."""
    own = problem.spec.scenarios
    fresh = [each._replace(steps=each.steps * (each.kind is Kind.PROFILE)) for each in own]
    pairs = zip(own, timed(problem, fresh, values, problem.horizon), strict=True)
    return problem.on([max(pair, key=lambda each: each.steps) for pair in pairs])


def _busy_steps(problem: Problem, scenario: Scenario, values: np.ndarray, hint: int) -> int:
    """Return how many samples the noise-free response takes to die down.

    If it runs away or keeps oscillating, return a guess that suits other candidates.
    """
    loop, calm = problem.loop(scenario), scenario.stimulus._replace(noise=np.zeros(1))
    busy = min(2 * hint, MAX_HORIZON // 2)
    for factor in (4, 16, 64):
        sketch = loop.sketch(values, calm, min(factor * hint, MAX_HORIZON))
        error = sketch.error
        if not np.abs(error).max() < 1e100:
            break
        late, peak = error[-len(error) // 4 :], np.abs(error).max()
        # What friction or a sensor's steps leave for good is no reason to wait longer.
        band = min(SETTLING_BAND * peak, problem.spec.requirements.tolerance or peak)
        outside = np.abs(error - late.mean()) > band + np.ptp(late)
        quiet = sketch.stride * int(np.flatnonzero(outside).max(initial=0))
        if np.ptp(late) <= 0.2 * peak:
            if abs(late.mean()) <= 0.01 * peak or not problem.integrates:
                return quiet
            busy = min(max(3 * quiet, busy), MAX_HORIZON // 2)  # Stuck short: others go further.
    else:
        if quiet and late.min() < 0 < late.max():
            return min(busy, TRANSIENTS_IN_RIPPLE * quiet)
    return busy
