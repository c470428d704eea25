"""A model, tried on a record that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plants.record import Record
from tuner.errors import LogError
from tuner.measuring.noise import jitter
from tuner.models import bad_samples
from tuner.models.families.linear.family import paths_of
from tuner.models.family import Fit
from tuner.models.summary.preview import preview
from tuner.models.trust.one_machine import are_apart, own_plant
from tuner.notices import Notice, note, warning
from tuner.results.model import Validation

STARTING_ROWS = 50
"""At most this many rows of a validation record show how it starts."""

_PASSING_FIT, _ALLOWED_DROP = 70.0, 20.0
"""The limits of validation.

A simulation fails if its fit is under the first percentage, and also more than the second below its
fit to its own log.
"""

_MERE_NOISE = 1.5
"""Errors within this many times a record's noise are no failure, however small its response."""


class Validated(NamedTuple):
    validation: Validation | None = None
    notices: Sequence[Notice] = ()
    fails: bool = False


def validated(fit: Fit, check: Record) -> Validated:
    record = _with_signals_of(fit, check)
    curve, bad, stuck = _prediction(fit, record)
    clean = record.without(bad)
    errors = (record.output - curve)[clean.kept]
    rmse = float(np.sqrt(np.mean(errors**2)))
    percent = 100 * (1 - rmse / float(record.output[clean.kept].std()))
    shown = preview(record, curve[None], bad_samples.reasons(record, bad, stuck))
    validation = Validation(rmse, percent, shown)
    notices = [note("reading", text) for text in check.notes]
    if fit.family.predicts:  # One row ahead, even a wrong model comes near 100%.
        own = own_plant(clean, rmse, predicts=True)
        fails = own is not None and are_apart(fit.plant, own, record.step)
        finding = "The validation record shows another plant than the model."
    else:
        least = min(fit.fit_percent - _ALLOWED_DROP, _PASSING_FIT)
        fails = percent < least and rmse > _MERE_NOISE * jitter(errors)
        finding = f"The model fits the validation record to only {max(percent, 0):.0f}%."
    if fails:
        notices.append(warning("poor-validation", finding, fit_percent=percent))
    return Validated(validation, notices, fails)


def _with_signals_of(fit: Fit, record: Record) -> Record:
    """The record with its other signals in the order that the fit knows."""
    own, logged = fit.records[0].others, {other.name: other for other in record.others}
    for index in paths_of(fit):
        if own[index].name not in logged:
            raise LogError(
                f"The model needs {own[index].name} to move in the validation record too."
            )
    return replace(record, others=tuple(logged.get(other.name, other) for other in own))


def _prediction(fit: Fit, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The model's output at each row, the bad samples, and the stuck ones."""
    stuck, spikes = bad_samples.suspects(record)
    rows = min(STARTING_ROWS, max(int(record.kept.sum()) // 5, 2))
    curve = fit.family.predict(fit, record.without(stuck | spikes), rows)
    # A prediction that runs away has failed by a wide margin, but the figure must be finite.
    curve = np.nan_to_num(curve, nan=1e30).clip(-1e30, 1e30)
    error = np.sqrt(np.mean((record.output - curve)[record.kept & ~stuck & ~spikes] ** 2))
    return curve, bad_samples.unexplained(record, curve, stuck | spikes, error), stuck
