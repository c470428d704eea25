"""How far an unstable plant can be pushed before its actuator can no longer catch it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tuner.loop.settling import MAX_HORIZON
from tuner.loop.simulation import Scenario
from tuner.tuning.judging.study import Site, Study, Trial


def about_recovery(study: Study, law: Any, gains: np.ndarray) -> list[str]:
    """The least over the unstable sites and both directions."""
    unstable = [site for site in study.sites if site.point.linear.growth]
    if not (unstable and study.requirements.limits):
        return []
    step, load = np.min([_largest(study, site, law, gains) for site in unstable], axis=0)
    return [
        f"The plant is unstable. From rest, the limits let the loop recover from a setpoint step "
        f"of up to {_rounded_down(step):g}, or a sudden load of up to {_rounded_down(load):g}. "
        "Beyond that it may run away: have your firmware cut the drive."
    ]


def _largest(study: Study, site: Site, law: Any, gains: np.ndarray) -> tuple[float, float]:
    plant, rest = site.point.linear, site.point.input
    at_rest = Scenario(site.point.output, 0.0, rest, rest)
    loop = study.loop(law, Trial("setpoint", site, at_rest, 1.0))
    seconds = 40 / plant.growth + 100 * plant.delay
    steps = min(math.ceil(seconds / study.period) + 256, MAX_HORIZON // 4)

    def recovers(step: float, load: float) -> bool:
        """A lost plant holds the output at a limit, and a caught one lets it go."""
        scenario = at_rest._replace(setpoint=at_rest.setpoint + step, load=load)
        outputs = loop.sketch(gains, scenario, steps).trace.output
        late, edge = outputs[-len(outputs) // 4 :], 1e-6 * study.span
        return bool(((law.low + edge < late) & (late < law.high - edge)).all())

    furthest = study.span * abs(plant.gain) / plant.growth**plant.integrators
    return (
        _edge(lambda size: recovers(size, 0.0) and recovers(-size, 0.0), furthest),
        _edge(lambda size: recovers(0.0, size) and recovers(0.0, -size), study.span),
    )


def _edge(holds: Callable[[float], bool], most: float) -> float:
    """Where it first fails, to 1%. A nonlinear plant may hold again further out."""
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
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(size or 1)) - 1)
    return math.floor(size / unit) * unit
