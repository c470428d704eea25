"""The problem of a controller that the user already has, which works in the machine's own units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plants.dynamics import OperatingPoint
from plants.sampling import sample
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.runs import Scenario
from tuner.designs.evaluation.spec import Spec
from tuner.loop.simulation import Loop

LEAST_CYCLE = 8
"""The fewest periods in a cycle at the critical frequency. The period's own lag allows no fewer."""

CYCLES_TO_REST = 4
"""The fewest such cycles for which a scenario runs. A late overshoot could hide behind fewer."""


@dataclass(eq=False)
class OwnProblem(Problem):
    """A problem whose law gets true readings, as its tables and thresholds expect.

    A linear plant counts from its operating point, so the law adds the `origin` that it is given.
    """

    @property
    def usual_steps(self) -> int:
        return CYCLES_TO_REST * critical_cycle(self.spec)

    def loop(self, scenario: Scenario) -> Loop:
        placed = replace(self, law=self.law.having(origin=self._origin(scenario)))
        return Problem.loop(placed, scenario)

    def _origin(self, scenario: Scenario) -> float:
        asked, point = self.spec.requirements, scenario.point
        if point.is_nonlinear and self.spec.sized and scenario.kind is not Kind.SMALL_STEP:
            return 0.0
        if scenario.kind is Kind.PROFILE:
            return scenario.first_reading - point.output
        return reading_at(self.spec, point) - (asked.step if asked.move and scenario.start else 0.0)


def reading_at(spec: Spec, point: OperatingPoint) -> float:
    """Return the true reading at an operating point, or 0 where nothing tells it."""
    asked = spec.requirements
    if point.is_nonlinear or point.output:
        return point.output
    if asked.move:
        return asked.move.end
    return asked.profile.setpoint[0] if asked.profile else 0.0


def critical_cycle(spec: Spec) -> int:
    """Return the periods in a cycle of the frequency at which the plant lags by 180°."""
    seconds = 2 * math.pi / spec.nominal.linear.critical_frequency
    return max(round(seconds / spec.period), LEAST_CYCLE)


def plant_gain(spec: Spec, cycle: float) -> float:
    """Return the nominal plant's gain for a sine wave whose cycle lasts this many periods."""
    frequency = np.array([2 * math.pi / (cycle * spec.period)])
    return float(abs(sample(spec.nominal.linear, spec.period).response(frequency)[0]))
