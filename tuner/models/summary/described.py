"""The default description of a fit, which a family amends with what it knows of its machine."""

import numpy as np

from tuner.measuring.noise import jitter, sensor_step
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.summary.levels import logged_move, rest_of, typical_step
from tuner.models.summary.ramps import logged_profile
from tuner.models.trust.plausible import plausible_fits


def described(estimate: Estimate, starts_at_rest: bool = True) -> Description:
    """The usual description of a fit to logs in time."""
    final, records = estimate.final, estimate.records
    inputs = np.concatenate([np.append(record.input, record.resting_input) for record in records])
    first = float(final.curves[0][0]) if starts_at_rest and not final.family.predicts else None
    profile = logged_profile(estimate.clean[0])
    step = None if profile else typical_step(final.records[0])
    return Description(
        period=min(record.logged_step for record in records),
        noise=max(jitter(final.residuals), *map(sensor_step, final.records)),
        input_range=(float(inputs.min()), float(inputs.max())),
        rest=rest_of(final.records[0], final.plant, first),
        move=step or logged_move(final.records[0]),
        move_is_step=bool(step),
        profile=profile,
        machine=records[0].machine,
        derived={"gain": final.plant.gain, "delay": final.plant.delay},
        plausible=plausible_fits(estimate),
    )
