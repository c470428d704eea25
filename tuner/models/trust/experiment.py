"""One experiment that would answer, and that takes the plant nowhere that the log has not."""

import numpy as np

from firmware_bridge.messages import option
from plants.record import Record
from tuner.measuring.noise import roughness, sensor_step
from tuner.models.estimate import Estimate
from tuner.models.feedback import may_be_closed_loop
from tuner.models.starts import is_switched_on

HEAT_UP = (
    "Let the heater cool, turn the fan off, set your usual temperature, and log until it has held "
    "that for two minutes."
)
"""The experiment for a printer's heater, whose owner cannot set the drive and has no need to."""

_SETTLING = 4.0
"""How long to hold a step, in response times. It has then come within 2% of its end."""

_LEAST_HOLD = 20
"""The shortest hold, in rows. Fewer do not show the shape of a response."""

_UPPER_SHARE = 0.3
"""The top share of the logged step to which an `upper` experiment keeps.

A sensor that is blind to the start of a response reads this last part.
"""

_BEYOND_THE_LOG = 1.1
"""A step may aim this far, as a share of the logged span. It is ended when it leaves that span."""

_CLEAR_MOVE = 20.0
"""The size of move that shows a plant's lags, in noise levels."""


def experiment(estimate: Estimate, known: bool = True, upper: bool = False) -> str:
    """Describe in words the experiment that would give a better log.

    Unless the model is `known` to be about right, only the log sets the size and the length. With
    `upper`, it keeps to the top of the logged input's range.
    """
    record, plant = estimate.final.records[0], estimate.baseline.plant
    if record.machine and record.machine.is_heater:
        return HEAT_UP
    drive, output = record.labels
    lags = 1 / np.abs(plant.poles[plant.poles != 0].real)
    response = plant.delay + lags.sum() + record.step
    hold = min(_SETTLING * response, 2 * record.duration) if known else record.duration / 4
    hold = max(hold, _LEAST_HOLD * record.step)
    if estimate.feedback or plant.growth:
        advice = setpoint_moves(record, 2 * hold)
        if record.input_before is None and (record.setpoint is None or is_switched_on(record)):
            hint = f"If the loop was switched on at the first row, give {option('input_before')}."
            return f"{hint} Else log again. {advice}"
        return advice
    if any(map(may_be_closed_loop, estimate.records)):
        return (
            f"The drive may have come from a controller. {setpoint_moves(record, 2 * hold)} If "
            "there was no controller, repeat the logged test for longer, with both quicker and "
            "slower changes."
        )
    rest = record.resting_input
    size = record.input[np.abs(record.input - rest).argmax()] - rest
    if upper:
        rest, size = rest + (1 - _UPPER_SHARE) * size, _UPPER_SHARE * size
    elif known and plant.integrators:
        travel = (record.output_span / abs(plant.gain * size)) ** (1 / plant.integrators)
        hold = float(np.clip(travel, 10 * record.step, hold + record.duration / 10))
    elif known:
        size *= min(1, _BEYOND_THE_LOG * record.output_span / abs(plant.gain * size))
    low, high = np.nanmin(record.output), np.nanmax(record.output)
    back = rest - size if plant.integrators and record.input.min() < 0 else rest
    return (
        f"Log {_round(hold / 4)} s with {drive} at {_round(rest, 3)}. Then switch it between "
        f"{_round(rest + size, 3)} and {_round(back, 3)}, three times, holding each for "
        f"{_round(hold)} s, or until {output} leaves {low:.4g} to {high:.4g}."
    )


def setpoint_moves(record: Record, hold: float) -> str:
    """An experiment that leaves a loop closed. Each move lasts about `hold` seconds."""
    noise = max(roughness(record.output[record.kept]), sensor_step(record))
    size = max(_CLEAR_MOVE * noise, record.output_span / 4)
    hold = float(np.clip(hold, record.duration / 20, record.duration / 4))
    return (
        f"With the controller running as it is, move the setpoint of {record.labels[1]} by "
        f"{_round(size)} to its safer side, and back, four times. Hold each for {_round(hold)} s."
    )


def _round(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:g}"
