"""How far an unstable plant can be pushed before its actuator can no longer catch it."""

import math
from collections.abc import Callable

import numpy as np

from plants.dynamics import OperatingPoint
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.runs import Scenario
from tuner.loop.settling import MAX_HORIZON
from tuner.loop.simulation import Stimulus
from tuner.notices import Notice, note

_LONG_MOVE = 16.0
"""The longest step tried on a position takes the full drive for so many of its growth times."""


def about_recovery(problem: Problem, values: np.ndarray) -> list[Notice]:
    """Return a note of the largest step and load from which an unstable plant recovers.

    Each is the least over the unstable operating points and both directions.
    """
    unstable = [point for point in problem.spec.points if point.linear.growth]
    if not (unstable and problem.spec.requirements.limits):
        return []
    step, load = map(
        _rounded_down, np.min([_largest(problem, p, values) for p in unstable], axis=0)
    )
    asked = problem.spec.requirements
    message = (
        "The plant is unstable. From rest, the limits let the loop recover from a setpoint step "
        f"of up to {asked.output.quantity(step)}, or a sudden load of up to "
        f"{asked.drive.quantity(load)}. Beyond that it may run away: have your firmware cut the "
        "drive."
    )
    return [note("unstable-plant", message, step=step, load=load)]


def _largest(problem: Problem, point: OperatingPoint, values: np.ndarray) -> tuple[float, float]:
    spec, law, plant = problem.spec, problem.law, point.linear
    at_rest = Stimulus(point.output, 0.0, point.input, point.input)
    loop = problem.loop(Scenario(Kind.SETPOINT, point, at_rest, 1.0))
    seconds = 40 / plant.growth + 100 * plant.delay
    steps = min(math.ceil(seconds / spec.period) + 256, MAX_HORIZON // 4)

    def recovers(step: float, load: float) -> bool:
        """Return whether the drive ends clear of its limits, as a runaway's does not."""
        stimulus = at_rest._replace(setpoint=at_rest.setpoint + step, load=load)
        outputs = loop.sketch(values, stimulus, steps).trace.output
        late, edge = outputs[-len(outputs) // 4 :], 1e-6 * spec.span
        return bool(((law.low + edge < late) & (late < law.high - edge)).all())

    furthest = spec.span * abs(plant.gain) * (_LONG_MOVE / plant.growth) ** plant.integrators
    return (
        _edge(lambda size: recovers(size, 0.0) and recovers(-size, 0.0), furthest),
        _edge(lambda size: recovers(0.0, size) and recovers(0.0, -size), spec.span),
    )


def _edge(holds: Callable[[float], bool], most: float) -> float:
    """Return the size, up to `most`, at which `holds` first fails, by bisection to 1%.

    The search starts from small sizes, since a nonlinear plant may hold again further out.
    """
    good = 0.0
    for bad in most / 2.0 ** np.array([20, 16, 13, 10, 8, 6, 5, 4, 3, 2, 1, 0]):
        if not holds(bad):
            break
        good = bad
    while 0 < good < 0.99 * bad:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def _rounded_down(size: float) -> float:
    """Round down to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(size or 1)) - 1)
    return math.floor(size / unit) * unit
