"""What a printer's log shows to be wrong, with no model: interference, and a loop that oscillates.

Both make the reading swing. Only interference goes on while the power is steady.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from plants.record import Record
from tuner.models.families.heater.episodes import ARRIVED
from tuner.models.families.heater.snapshots import snapshots_of
from tuner.notices import Notice, warning
from tuner.results.measured import HUNTING

_MOST_NOISE = 0.5
"""In °C, as a standard deviation. A healthy thermistor's noise is a fifth of this or less."""

_NOISE_DOUBT = 2.0
"""The few rows at steady power show the noise only to within this factor."""

_LEAST_SWING, _SWING_OVER_NOISE = 0.5, 2.0
"""A hold oscillates from this amplitude in °C, if that is also so many times the sensor's noise."""

_LEAST_HOLD_ROWS, _LEAST_CROSSINGS = 60, 10
"""A draught or a fan pushes the temperature to one side. An oscillation keeps crossing over."""


def sensor_noise(records: list[Record], fitted: float) -> float:
    """Return the sensor's noise in °C: the `fitted` one, capped by that seen at steady power.

    The cap matters where the fit has mistaken an oscillation faster than the rows for noise.
    """
    least, most = snapshots_of(records[0]).steady_noise
    return min(fitted, least if _oscillation(records) else _NOISE_DOUBT * most)


def symptoms(records: list[Record]) -> Iterator[Notice]:
    """Warnings of a fault that the firmware found, and of interference or an oscillation."""
    if (machine := records[0].machine) and machine.fault:
        yield warning("heater-fault", machine.fault)
    noise = snapshots_of(records[0]).steady_noise[0]
    if noise > _MOST_NOISE:
        text = (
            f"The reading jumps by about {noise:.2g} °C even while the power is steady, which no "
            "heater can do and no gains can cure. Check the sensor's wiring, and keep it away from "
            "lamps, motors and their cables."
        )
        yield warning("interference", text, noise=noise)
    elif found := _oscillation(records):
        swing, level = found
        text = f"In the log the temperature keeps swinging by ±{swing:.2g} °C about {level:g} °C."
        yield warning(HUNTING, text, swing=2 * swing)


def _oscillation(records: list[Record]) -> tuple[float, float] | None:
    """Return the widest oscillation's amplitude and target, or None if noise may explain it."""
    widest = max(_swings(records), default=(0.0, 0.0))
    noise = snapshots_of(records[0]).steady_noise[0]
    return widest if widest[0] > max(_LEAST_SWING, _SWING_OVER_NOISE * noise) else None


def holds_calmly(records: list[Record]) -> bool:
    """Whether the current gains hold a target in the log, and nowhere oscillate about one."""
    return max(_swings(records), default=(np.inf,))[0] <= _LEAST_SWING


def _swings(records: list[Record]) -> Iterator[tuple[float, float]]:
    """The amplitude and the target of each hold under the current gains, or MPC's constants.

    On/off control swings by design, and gains that have been replaced no longer matter.
    """
    for record in records:
        machine = record.machine
        is_current = machine and machine.gains_ran and (machine.gains or machine.constants)
        if is_current and record.setpoint is not None:
            yield from _swings_in(record.setpoint[record.kept], record.output[record.kept])


def _swings_in(targets: np.ndarray, output: np.ndarray) -> Iterator[tuple[float, float]]:
    """Yield the amplitude over the later half of each hold, with its target.

    The amplitude is 0 where the temperature does not oscillate.
    """
    for first, end in pairwise([0, *np.flatnonzero(np.diff(targets)) + 1, len(targets)]):
        there = first + np.flatnonzero(np.abs(output[first:end] - targets[first]) < ARRIVED)
        if len(there) and end - there[0] >= _LEAST_HOLD_ROWS:
            late = output[(there[0] + end) // 2 : end]
            errors = late - np.median(late)
            usual = float(np.median(np.abs(errors)))
            crossings = np.count_nonzero(np.diff(errors[np.abs(errors) >= usual] > 0))
            amplitude = np.sqrt(2) * usual if crossings >= _LEAST_CROSSINGS else 0.0
            yield amplitude, float(targets[first])
