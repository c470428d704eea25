"""The catalog's equations, tried where a linear model's gain will not hold still."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tuner.fitting.fitted import Fit
from tuner.fitting.hints import hints
from tuner.fitting.levels import gains_by_level
from tuner.fitting.linear import linear
from tuner.fitting.noise import is_white
from tuner.fitting.selection import is_patterned
from tuner.fitting.terms import Path

_CLEARLY = 2
"""Equations that nobody named must leave an error this many times less."""

_MOST_ROWS = 5000
_SLOWEST_MOTOR = 5.0


def likely_equations(fit: Fit) -> str | None:
    """The one plant of the catalog that behaves as this log does. Each takes seconds to try."""
    record, *more = fit.records
    others = any(isinstance(term, Path) for term in linear(fit).terms)
    if more or others or len(record.time) > _MOST_ROWS or len(np.unique(record.input)) < 3:
        return None
    # A guessed load may have stood in for the change of gain.
    bare = replace(linear(fit), terms=())
    plain = bare.polished(fit.records, hints(fit, bare))
    if is_white(fit) or not is_patterned(plain, 5) or plain.fit_percent < 50:
        return None
    levels, plant = gains_by_level(plain), plain.plant
    if plant.integrators or plant.direction < 0 or not (levels or plain.fit_percent < 96.5):
        return None
    if np.abs(plant.poles).min() > 1 / _SLOWEST_MOTOR:
        return "motor"
    if record.input.min() < 0:
        return None
    return "tanks" if levels and levels[-1][0] > levels[0][0] else "heater"


def if_clearly_better(search: Callable[[], Fit], plain: Fit) -> Fit | None:
    try:
        found = search()
    except ValueError:  # They were only a guess.
        return None
    return found if _CLEARLY * found.error < plain.error else None
