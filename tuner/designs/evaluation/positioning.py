"""The cost of the goal "position": arriving soon and without overshoot, on steps of any size.

Each run gives a logarithm, and the cost is the exponential of their weighted sum. So it is the
geometric mean of the settling times, in which a small step counts as much as a large one, times a
power of the load's IAE.
"""

from functools import partial

import numpy as np

from tuner.designs.evaluation.arrival import AIM, BARRIER, steps_taken
from tuner.designs.evaluation.costs import Adjuster, Cost, Linearisable, Scorer
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.runs import Run, Scenario
from tuner.loop.feedback import Feedback
from tuner.loop.meters import FullMeter

LOAD_POWER, INTEGRAL_POWER = 0.15, 0.15
"""The exponents on a load's simulated IAE, and on the inverse of the integral gain.

That inverse is the IAE over all time, which keeps the integral from dwindling where the simulation
ends too soon to show it. Together, halving a load's IAE is worth a move that is a quarter slower.
"""

STEP_OVERSHOOT = 4.0
"""The weight on a step's overshoot. Stopping a little short, as friction may cause, is better."""

FRICTIONLESS_OVERSHOOT = 0.04
"""The share by which a step may overshoot on the linear plant.

Friction hides overshoot, and a machine has less of it when it is warm or worn in.
"""


class Positioning(Cost):
    is_smooth, counts_slow_tails = False, True

    def meter(self, usual: FullMeter, scenario: Scenario) -> FullMeter:
        return usual._replace(band=AIM * usual.band)

    def scorer(self, run: Run) -> Scorer:
        return partial(_score, run)

    def adjuster(self, problem: Linearisable) -> Adjuster:
        return partial(_exponential, problem)


def _score(run: Run, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    totals, size = run.totals(values), abs(run.scenario.size)
    _, absolute, _, _, overshoot, _, _, last = totals
    if run.scenario.kind is Kind.LOAD:
        # The error that is left counts as lasting for half the scenario again.
        harm = (absolute + 0.5 * run.scenario.steps * last) / run.tolerance
        return LOAD_POWER * np.log1p(harm), totals
    if run.scenario.kind is Kind.SMALL_STEP:
        return _barrier(overshoot, FRICTIONLESS_OVERSHOOT * size), totals
    taken = np.log1p(steps_taken(totals, run.tolerance, size))
    return taken + STEP_OVERSHOOT * _barrier(overshoot, _allowed_overshoot(run)), totals


def _allowed_overshoot(run: Run) -> float:
    """Return the tolerance, or one step of the sensor if that is beyond the gears' play.

    A motor that has to turn back lets go of its load, which then drifts across the play. One that
    brakes all the way to its setpoint keeps the load against one side.
    """
    plant = run.scenario.point.dynamics
    if not plant.values.get("reads_load"):
        return run.tolerance
    return min(plant.effect("quantisation") or run.tolerance, run.tolerance)


def _barrier(error: np.ndarray, allowed: float) -> np.ndarray:
    return np.log1p(BARRIER * np.maximum(error / allowed - 1, 0))


def _exponential(
    problem: Linearisable, costs: np.ndarray, found: Feedback, _: dict[str, np.ndarray]
) -> np.ndarray:
    with np.errstate(over="ignore", divide="ignore"):
        integral = problem.steady_gain(found[0][0]) if problem.has_tail else 1.0
        return np.exp(costs) / integral**INTEGRAL_POWER
