"""The catalog's equations, tried where one linear model does not hold at every level."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tuner.errors import InputError
from tuner.fitting.fitted import Fit
from tuner.fitting.linear.family import linear
from tuner.fitting.linear.hints import polished_from
from tuner.fitting.linear.levels import gains_by_level
from tuner.fitting.linear.terms import Drift, LoadStep
from tuner.fitting.selection import is_patterned

_MOST_ROWS = 5000
_SLOWEST_MOTOR = 5.0


def better_equations(fit: Fit, search: Callable[[str], Fit]) -> Fit | None:
    """They must clearly beat a plain linear model. `search` fits a catalog plant by its name."""
    (record, *more), family = fit.records, linear(fit)
    if more or len(record.time) > _MOST_ROWS or len(np.unique(record.input)) < 3:
        return None
    if not all(isinstance(term, Drift | LoadStep) for term in family.terms):
        return None
    # A guessed cause may have stood in for the change of gain.
    bare = replace(family, terms=())
    plain = polished_from(bare, fit.records, [fit]) if family.terms else fit
    if name := _likely(plain):
        with suppress(InputError):  # They were only a guess.
            found = search(name)
            clearly = 4 if is_patterned(found, 3) else 2
            return found if found.error < min(plain.error / clearly, 1.1 * fit.error) else None
    return None


def _likely(fit: Fit) -> str | None:
    """The one plant of the catalog that behaves as this log does. Each takes seconds to try."""
    plant = fit.plant
    if plant.integrators or plant.direction < 0 or fit.fit_percent < 50 or not is_patterned(fit, 3):
        return None
    # Radiation shortens a heater's lag as it lowers its gain, which can hide the change.
    if not (levels := gains_by_level(fit)) and fit.fit_percent > 96.5:
        return None
    if np.abs(plant.poles).min() > 1 / _SLOWEST_MOTOR:
        return "motor"
    if fit.records[0].input.min() < 0:
        return "peltier" if fit.records[0].input.max() > 0 else None
    return "tanks" if levels and levels[-1][0] > levels[0][0] else "heater"
