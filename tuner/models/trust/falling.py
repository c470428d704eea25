"""Whether the log shows a machine that would fall under one loop tuned on its model."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants.linear import LinearPlant
from plants.record import Record
from tuner.models.bad_samples import cleaned_output
from tuner.models.feedback import may_be_closed_loop
from tuner.models.instability import LEAST_GROWTH, growth_rate
from tuner.models.regressors import lagged
from tuner.models.trust.experiment import setpoint_moves

_SAME_MODE = 2.0
"""The factor by which a model's growth rate may be below the log's, and still be the same mode."""

_STILL_ZERO = 3.0
"""A zero counts as at the origin if the log spans fewer of its time constants than this."""

_NEAR_ZERO = 2.0
"""The ratio of a real unstable zero z to an unstable pole p below which no loop is robust.

They force Ms up to (z + p)/(z − p), which is then over 3.
"""

_MOSTLY_EXPLAINED = 0.5
"""The most that a relation between two signals may leave of one, as a share of its RMS."""


class Watched(NamedTuple):
    """A log, with its other readings by name, at the record's rows. Some are `fitted` too."""

    record: Record
    sensors: dict[str, np.ndarray]
    fitted: Collection[str] = ()


class Risk(NamedTuple):
    """Why one loop would let the machine fall.

    It is `curable` if state feedback on the outputs that were fitted would hold it.
    """

    text: str
    curable: bool = False


def may_fall(record: Record) -> bool:
    """Return whether a log could be of an unstable machine that feedback held up.

    It is False for an open loop, and where a firmware's file says what kind of machine it is.
    """
    machine = record.machine
    if machine and (machine.is_heater or machine.vibrates or machine.mechanisms):
        return False
    return may_be_closed_loop(record)


def risks_of_falling(
    watched: Watched, plant: LinearPlant, rivals: Iterable[LinearPlant]
) -> Iterator[Risk]:
    record, sensors, fitted = watched
    (drive, output), readings = record.labels, cleaned_output(record)
    own = growth_rate(record.input, readings, record.step)
    growth = max(own, plant.growth)
    if growth * record.duration > LEAST_GROWTH:
        for name, values in sensors.items():
            if _accumulates(readings, values, growth * record.step):
                yield Risk(
                    f"The machine is unstable, and one loop on {output} cannot hold it: while "
                    f"{output} is held a little off its balance, {name} runs away until {drive} "
                    f"saturates. Keep the present controller running. {_cure(name, output)}"
                )
    if plant.growth:
        yield from _zeros_in_the_way(watched, plant)
    # The gains must hold every plausible model, so one that is unstable is enough.
    if own > _SAME_MODE * max(each.growth for each in (plant, *rivals)):
        yield Risk(
            f"{_unstable(output, own)}, but the model does not show that, so gains from it may "
            "let the machine fall. Leave out any start from rest or knock against a stop, with "
            f"{option('window')}. Else log again. {setpoint_moves(record, record.duration / 4)}"
        )
    for name, values in sensors.items():
        if (other := growth_rate(record.input, values, record.step)) > _SAME_MODE * growth:
            yield Risk(
                f"{_unstable(name, other)}. The model of {output} does not show that, so a loop on "
                f"{output} would let the machine fall. Keep the controller that holds {name} "
                f"running. If one loop on {name} is all that it has, give {name} as the output. "
                f"{_cure(output, name)}",
                curable=name in fitted,
            )


def _zeros_in_the_way(watched: Watched, plant: LinearPlant) -> Iterator[Risk]:
    """Why no single loop can hold this unstable plant, as far as its zeros say."""
    record, sensors, fitted = watched
    (drive, output), zeros = record.labels, plant.zeros
    if any(np.abs(zeros) * record.duration < _STILL_ZERO):
        yield Risk(
            f"{_unstable(output, plant.growth)}. One loop on {output} cannot hold it, since it "
            f"answers only to changes of {drive}: while {output} is held a little off its "
            f"balance, {drive} runs away until it saturates. Keep the present controller running. "
            f"Log the position too, such as a count of steps. {_cure('the position', output)}"
        )
    if any((zeros.imag == 0) & (zeros.real > 0) & (zeros.real < _NEAR_ZERO * plant.growth)):
        growing = (n for n, v in sensors.items() if growth_rate(record.input, v, record.step))
        name = next(growing, output)
        yield Risk(
            f"{_unstable(name, plant.growth)}. One loop on {output} cannot hold it, since {output} "
            "first moves the wrong way for about as long. Keep the present controller running. "
            f"{_cure(output, 'the tilt' if name == output else name)}",
            curable=bool(fitted),
        )


def _cure(position: str, falling: str) -> str:
    return (
        f"To hold both, name {position} and then {falling} as {option('output')}, and tune with "
        f"{option('controller', 'state-feedback')}."
    )


def _unstable(name: str, growth: float) -> str:
    doubling = np.log(2) / growth
    return f"The log shows that {name} is unstable: left alone, it doubles every {doubling:.2g} s"


def _accumulates(output: np.ndarray, other: np.ndarray, growth_per_row: float) -> bool:
    """Whether, well below the growth rate, the output is the other's speed or acceleration.

    A balancer's tilt is its wheels' acceleration. A levitator's current merely follows its height.
    """
    pole = np.exp(-growth_per_row / 3)

    def smoothed(series: np.ndarray) -> list[np.ndarray]:
        """Return the series after each of four equal lags, whose differences are derivatives."""
        stages = [series - series[0]]
        for _ in range(4):
            stages.append((1 - pole) * lagged(stages[-1], pole))
        return stages[1:]

    target, (once, twice, thrice, later) = smoothed(output)[2], smoothed(other)
    start = [np.ones(len(target)), *smoothed(np.sign(np.arange(len(target), dtype=float)))]

    def unexplained(*columns: np.ndarray) -> float:
        basis = np.transpose([*start, *columns])
        return float(np.std(target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]))

    by_motion, by_level = unexplained(once - twice, twice - thrice), unexplained(thrice, later)
    return by_motion < _MOSTLY_EXPLAINED * min(by_level, unexplained())
