"""What a model says of its actuator and its sensor, added to what its family says."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plants.dynamics import Dynamics
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.effects.family import ActuatedFamily, effects_of
from tuner.models.summary.levels import rest_of
from tuner.notices import note

Describe = Callable[[Estimate], Description]


def with_actuator(describe: Describe, estimate: Estimate) -> Description:
    usual, fit = describe(estimate), estimate.final
    family, record = fit.family, fit.records[0]
    assert isinstance(family, ActuatedFamily) and usual.rest
    drive = record.labels[0]
    notes = [
        note("actuator", effect.wording.format(drive=drive, value=value), **{effect.name: value})
        for effect, value in effects_of(fit).items()
    ]
    clamp = fit.parameters.get("clamp_low", -np.inf), fit.parameters.get("clamp_high", np.inf)
    input, output = usual.rest
    if input != record.resting_input:  # It is a mean, and only that of what passes holds a level.
        passed, output = rest_of(family.behind(fit, record), fit.plant, None)
        input = Dynamics(family.name, fit.plant, fit.parameters).before_dead_band(passed)
    low, high, input = np.clip([*usual.input_range, input], *clamp).tolist()
    return replace(
        usual, input_range=(low, high), rest=(input, output), notices=[*usual.notices, *notes]
    )
