"""Refits for a machine whose gain changes with level, where one linear fit has the wrong lags."""

from dataclasses import replace

import numpy as np

from plants.memo import remembered
from plants.record import Record
from tuner.models.families.linear.family import LinearFamily
from tuner.models.families.linear.levels import gains_by_level
from tuner.models.family import Fit
from tuner.models.limits import RIVAL_RMSE
from tuner.models.quick import ANY_STABLE, quick_fit, shortened
from tuner.models.selection import best_of, input_matters

_LONG_APPROACH = 3.0
"""An approach that covers this many times the range of the later moves outweighs them in a fit."""

_LEAST_LATER_MOVES = 2
"""The fewest moves after an approach that are refitted.

A single one is often the switch to off, which shows no working level.
"""


@remembered
def straightened(fit: Fit) -> Fit | None:
    """Refit a linear simulation behind a static input nonlinearity, as a Hammerstein model.

    The nonlinearity comes from the gains in bands of the input. Return None unless the fit is
    clearly better. A changing gain leaves errors so large that they hide a second lag, or ringing.
    """
    if not isinstance(fit.family, LinearFamily) or fit.family.predicts:
        return None
    if not (levels := gains_by_level(fit)):
        return None
    gains, lows, highs = np.transpose(levels)
    knots = np.append(lows, highs[-1])
    effects = np.append(0, np.cumsum(gains / gains.max() * (highs - lows)))
    bent = []
    for record in fit.records:
        before = record.input_before
        before = None if before is None else float(np.interp(before, knots, effects))
        bent.append(
            replace(record, input=np.interp(record.input, knots, effects), input_before=before)
        )
    if not all(len(record.moves) for record in bent):  # One lies in a band with no gain.
        return None
    found = _refitted(fit, bent, predicts=False)
    return found if found and RIVAL_RMSE * found.error < fit.error else None


def near_the_last_level(fit: Fit) -> Fit | None:
    """A linear fit of the small moves alone, where a closed loop first came a long way to them."""
    if not isinstance(fit.family, LinearFamily) or fit.plant.growth:
        return None
    later = [shortened(part, True) for part in map(_after_the_approach, fit.records) if part]
    if not later:
        return None
    found = _refitted(fit, later, predicts=True)
    return found if found and input_matters(found) else None


def _refitted(fit: Fit, records: list[Record], predicts: bool) -> Fit | None:
    """The best quick fit among those that act the same way as this one."""
    fits = (quick_fit(records, predicts, [structure]) for structure in ANY_STABLE)
    alike = [each for each in fits if each.plant.direction == fit.plant.direction]
    return best_of(alike) if alike else None


def _after_the_approach(record: Record) -> Record | None:
    """Return the part of a record after the setpoint's first move, or None unless that is long.

    It begins halfway through the hold that ends that move.
    """
    if record.setpoint is None:
        return None
    start = record.output[record.kept][0]
    moves = np.flatnonzero(np.diff(record.setpoint, prepend=record.setpoint[0]))
    span = np.abs(record.setpoint - start).max()
    arrival = int(np.argmax(np.abs(record.setpoint - start) > span / 2))
    later = moves[moves > arrival]
    if len(later) < _LEAST_LATER_MOVES or span < _LONG_APPROACH * np.ptp(record.setpoint[arrival:]):
        return None
    return replace(record.rows(slice((arrival + later[0]) // 2, None)), input_before=None)
