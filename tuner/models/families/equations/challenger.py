"""Equations in place of a linear model: the user's own, or the catalog's where they fit better."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from firmware_bridge.messages import option
from plants.equations.effects import IDEAL
from plants.equations.files import load_plant
from plants.errors import PlantError
from tuner.errors import InputError
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.equations.family import GreyFamily
from tuner.models.families.equations.observer import by_observer
from tuner.models.families.linear import description
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.families.linear.hints import polished_from
from tuner.models.families.linear.levels import gains_by_level
from tuner.models.families.linear.terms import LoadStep, SteadyDrift
from tuner.models.families.mechanism.search import SLOWEST_MOTOR
from tuner.models.family import Fit
from tuner.models.limits import BLACK_BOX
from tuner.models.request import Request
from tuner.models.selection import is_patterned, leading
from tuner.models.trust.model_flaws import parameter_flaws
from tuner.notices import note, warning

_MOST_ROWS = 5000
"""The most rows of the shortest log for which equations are tried unasked, as that is slow."""

_PATTERN = 3.0
"""The size of residuals, in noise levels, below which no equations are tried."""

_CLOSE_FIT = 96.5
"""The linear fit, in percent, above which equations are tried only if its gain changes."""

_BETTER, _BETTER_IF_PATTERNED = 2.0, 4.0
"""The factor by which guessed equations must beat a plain linear model.

The second holds if they leave a pattern.
"""

_AS_GOOD = 1.1
"""The factor by which guessed equations may be worse than a linear model with a load or drift."""


def by_equations(estimate: Estimate) -> Estimate | None:
    request = estimate.request
    if not isinstance(estimate.baseline.family, LinearFamily):
        return None
    if request.structure or estimate.faults:
        return None
    plain = leading(estimate.simulations)
    if request.equations:
        return _named(estimate, _searched(plain, request, *request.equations, plain.error))
    if not (found := _unasked(plain, request)):
        return None
    return replace(estimate, chosen=found, final=estimate.on_every_row(found), describe=_describe)


CHALLENGER = by_equations


def _searched(
    plain: Fit, request: Request, name: str, system: Any, own: Any, to_beat: float = np.inf
) -> Fit:
    """Fit a plant's equations by a global search, on the linear fit's records.

    `own` are the equations' bounds for their parameters, or a function of a record for them.
    """
    record = plain.records[0]
    ranges = {**(own(record) if callable(own) else own), **request.bounds}
    method, done = request.optimizer or "auto", request.stage(name)
    family = GreyFamily(name, system, ranges, record)
    return family.search(plain.records, request.start, method, request.seed, done, to_beat)


def _named(estimate: Estimate, found: Fit) -> Estimate:
    final = estimate.on_every_row(found)
    if estimate.feedback and estimate.predictors and (unbiased := by_observer(final)):
        found = final = unbiased
        estimate = replace(estimate, baseline=leading(estimate.predictors))
    return replace(estimate, chosen=found, final=final, describe=_describe)


def _describe(estimate: Estimate) -> Description:
    """Describe a fit of equations, with what a later tuning needs to simulate them again."""
    fit, usual = estimate.final, description.describe(estimate)
    family = fit.family
    assert isinstance(family, GreyFamily)
    held, values = family.ranges.fixed, family.ranges.completed(fit.values[None])[0]
    if estimate.request.equations:
        derived, notices = {}, parameter_flaws(estimate)
        if family.slow:
            text = (
                "The plant runs as plain Python, far slower and with a shorter search, because "
                f"Numba cannot compile it ({family.slow}). Keep to arithmetic, math and NumPy."
            )
            notices.append(warning("slow-equations", text))
    else:
        text = f"The plant changes with level, as {option('model', family.name)} does."
        derived, notices = usual.derived, [note("nonlinear", text)]
    return replace(
        usual,
        noise=max(usual.noise, held["quantisation"]),
        fixed={k: v for k, v in held.items() if k not in fit.parameters and v != IDEAL.get(k)},
        fingerprint=family.equations.fingerprint(values),
        derived=derived,
        notices=[*usual.notices, *notices],
    )


def _unasked(fit: Fit, request: Request) -> Fit | None:
    """A plant of the catalog, if it clearly beats a plain linear model."""
    family, levels = linear(fit), np.unique(np.concatenate([r.input for r in fit.records]))
    if min(len(record.time) for record in fit.records) > _MOST_ROWS or len(levels) < 3:
        return None
    if not all(isinstance(term, SteadyDrift | LoadStep) for term in family.terms):
        return None
    # A guessed cause may have stood in for the change of gain.
    bare = replace(family, terms=())
    plain = polished_from(bare, fit.records, [fit]) if family.terms else fit
    if name := _likely(plain):
        with suppress(InputError, PlantError):  # They were only a guess.
            # The user's seed must not decide which family is chosen.
            found = _searched(fit, replace(request, seed=0), name, *load_plant(name))
            clearly = _BETTER_IF_PATTERNED if is_patterned(found, _PATTERN) else _BETTER
            is_better = found.error < min(plain.error / clearly, _AS_GOOD * fit.error)
            # Equations that are saturated at the log's middle level have no linear form.
            return found if is_better and found.plant else None
    return None


def _likely(fit: Fit) -> str | None:
    """The one plant of the catalog that behaves as this log does. Each takes seconds to try."""
    plant = fit.plant
    if plant.integrators or plant.direction < 0:
        return None
    if fit.fit_percent < BLACK_BOX.least_fit or not is_patterned(fit, _PATTERN):
        return None
    # Radiation shortens a heater's lag as it lowers its gain, which can hide the change.
    if not (levels := gains_by_level(fit)) and fit.fit_percent > _CLOSE_FIT:
        return None
    if np.abs(plant.poles).min() > 1 / SLOWEST_MOTOR:
        # Friction has a family of its own. A series motor turns one way, whatever the drive's sign.
        return "series-motor" if fit.records[0].input.min() >= 0 else None
    if fit.records[0].input.min() < 0:
        return "peltier" if fit.records[0].input.max() > 0 else None
    return "tanks" if levels and levels[-1][0] > levels[0][0] else "heater"
