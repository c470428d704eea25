"""A stored design's motion, on the linear model that is all it keeps of a mechanism."""

from dataclasses import replace

import msgspec
import numpy as np

from tuner.designs.evaluation.scenarios import ScenarioMaker
from tuner.designs.evaluation.spec import Spec


def with_motion(spec: Spec, spare_friction: float, stiffness: float, moves: bool) -> Spec:
    """The spec with its profile among its scenarios.

    Neither the linear model nor the linear law has friction, so what the law's own term gives
    beyond the plant's, the `spare_friction`, acts as a load. The linear law also lacks the term
    that cancels gravity's `stiffness`, which another load supplies. Unless the output `moves`, it
    is itself the speed.
    """
    asked = msgspec.structs.replace(spec.requirements, noise=None)
    assert asked.profile
    path = np.array(asked.profile.setpoint)
    loads = stiffness * (path - path[0]) + (asked.profile.load or 0.0)
    held = asked.profile.start_input
    start = spec.nominal._replace(output=0.0, input=asked.operating_input if held is None else held)
    profile = msgspec.structs.replace(asked.profile, load=loads.tolist())
    scenario = ScenarioMaker(asked, spec.period).profile(start, profile)

    _, setpoints, load, slopes, _ = scenario.stimulus.later.T
    rates = slopes + scenario.stimulus.bends / 2
    if moves:
        load += spare_friction * np.sign(rates)
    else:
        load += spare_friction * (np.sign(path[0] + setpoints + rates) - np.sign(path[0]))
    return replace(spec, scenarios=[*spec.scenarios, scenario])
