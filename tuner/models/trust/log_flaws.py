"""What a log fails to show. Each warning names the experiment that would cure it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.memo import remembered
from tuner.measuring.noise import jitter
from tuner.models.bad_samples import RANGE_END
from tuner.models.estimate import Estimate
from tuner.models.families.linear.family import linear
from tuner.models.families.linear.hints import polished_from
from tuner.models.family import Fit
from tuner.models.limits import BLACK_BOX, LEAST_RESPONSE, LITTLE_EXCITATION
from tuner.models.quick import ANY_STABLE
from tuner.models.selection import in_order, simplest
from tuner.models.starts import swings_often
from tuner.models.trust.experiment import experiment
from tuner.models.trust.unseen import masking_signals
from tuner.notices import Notice, warning
from tuner.results.model import Uncertainty

_SETTLING_LAGS = 2.0
"""A log that ends sooner than this many time constants shows under 86% of the response."""

_ROWS_IN_A_LAG, _VISIBLE_LAG = 2.0, 0.25
"""Lags in rows: one under the first trades with the dead time, and under the second is unseen."""

_LEAST_ADVANCE, _MOST_ADVANCE = 0.02, 500
"""How much earlier the input is tried: at least this share of the log, and at most so many rows."""

_CLEAR_LEAD = 1.5
"""The lead of the output over its input, in rows, from which it is reported.

The gains allow for a drive that is logged a row late, so that is not refused.
"""

_CLEARLY_BETTER = 0.8
"""The share of the error that the earlier input may leave. A richer fit alone does not reach it,
and a simpler one need only fit as well."""

_ROWS_BEFORE = 8
"""The rows before a step in which an early response is sought. Slow misfit hardly shows there."""

_NOISE_LEVELS = 4.0
"""The change, in noise levels, that is more than noise. Two readings exceed it 1 time in 200."""


def log_flaws(estimate: Estimate) -> list[Notice]:
    """Return warnings of flaws in the log itself.

    They are another signal that switches just as the response begins, sampling that is too slow,
    and an output that moves before its input.
    """
    flaws = [*_masked(estimate), *_slow_sampling(estimate)]
    return [*flaws, early] if (early := early_output(estimate)) else flaws


def little_excitation(
    estimate: Estimate, doubt: Uncertainty, remedy: str | None
) -> Iterator[Notice]:
    fit = estimate.baseline
    is_faint = np.ptp(fit.predicted) < LEAST_RESPONSE * jitter(fit.residuals)
    if doubt.gain_percent > LITTLE_EXCITATION or is_faint:
        yield warning(
            "little-excitation",
            "Too little excitation: the response is small beside what the model cannot explain, "
            f"so the gains must be cautious. {remedy or experiment(estimate)}",
        )


def never_settled(estimate: Estimate) -> Iterator[Notice]:
    plant, records = estimate.baseline.plant, estimate.chosen.records
    watched = max(r.time[-1] - r.time[r.moves[0]] for r in records) - plant.delay
    if any(map(swings_often, records)):
        return  # It was not meant to, and shows the crossover all the same.
    if plant.integrators or estimate.chosen.plant.integrators:
        if all(len(record.moves) < 2 for record in records):
            yield warning(
                "never-settled",
                "The output never settled, so the plant is taken for an integrator, which holds "
                f"its level where a slow lag does not. {experiment(estimate)}",
            )
    elif (
        not plant.growth
        and (slowest := 1 / np.abs(plant.poles.real).min()) > watched / _SETTLING_LAGS
    ):
        yield warning(
            "never-settled",
            f"The output never settled: the log follows it for {watched:.4g} s, and its time "
            f"constant is about {slowest:.4g} s, so the steady gain is an extrapolation. "
            f"{experiment(estimate)}",
        )


def _masked(estimate: Estimate) -> Iterator[Notice]:
    for name in masking_signals(estimate.baseline):
        yield warning(
            "masked",
            f"{name} switches just as the response begins, so the log cannot tell its effect from "
            f"the input's. Keep it as it is, and log again. {experiment(estimate)}",
        )


def _slow_sampling(estimate: Estimate) -> Iterator[Notice]:
    plant, step = estimate.baseline.plant, estimate.chosen.records[0].step
    if not plant.integrators and (slowest := 1 / np.abs(plant.poles).min()) < _ROWS_IN_A_LAG * step:
        lag = f"{slowest:.2g} s" if slowest > _VISIBLE_LAG * step else "too short to see"
        yield warning(
            "slow-sampling",
            f"Sampled too slowly: the rows are {step:g} s apart and the lag is {lag}, so the lag "
            "and the dead time are not determined. Log at least ten times faster.",
        )


def saturated_sensor(estimate: Estimate) -> Iterator[Notice]:
    limits = [
        record.output[reasons.get(RANGE_END, [])]
        for record, reasons in zip(estimate.records, estimate.reasons, strict=True)
    ]
    for limit, rows in zip(*np.unique(np.concatenate(limits), return_counts=True), strict=True):
        yield warning(
            "saturated-sensor",
            f"Saturated sensor: the output sits at {limit:g} for {rows} rows, as if at the end of "
            "its range, and the fit leaves them out. Make smaller moves that stay clear of it.",
            level=limit,
        )


@remembered
def early_output(estimate: Estimate) -> Notice | None:
    """Return a warning if the output moves before its input.

    The test is a refit with the input moved earlier, by which only such a log gains.
    """
    fit = estimate.baseline
    step = fit.step
    if estimate.feedback:
        return None
    before = min(record.moves[0] for record in fit.records) - 1
    rows = min(max(before, int(_LEAST_ADVANCE * len(fit.records[0].time))), _MOST_ADVANCE)
    is_causal = fit.plant.delay > step and fit.fit_percent > BLACK_BOX.least_fit
    if is_causal and not _moves_before_steps(fit):
        return None
    advanced = [
        replace(
            r, input=np.append(r.input[rows:], [r.input[-1]] * rows), input_before=r.resting_input
        )
        for r in fit.records
    ]
    if rows < 2 or any(len(record.moves) == 0 for record in advanced):
        return None
    # The lead can cancel a second lag, which the fit then lacks.
    structures = dict.fromkeys([linear(fit).structure, *ANY_STABLE])
    families = (replace(linear(fit), structure=structure) for structure in structures)
    fits = [each.search(advanced) for each in families]
    if (own := linear(fit).structure).zeros:  # It can also pass for zeros.
        plain = replace(linear(fit), structure=replace(own, zeros=0))
        fits.append(polished_from(plain, advanced, fits[:1]))
    early = simplest(in_order(fits))
    lead = np.median(fit.records[0].time[rows:] - fit.records[0].time[:-rows]) - early.plant.delay
    is_simpler = len(early.parameters) < len(fit.parameters)
    to_beat = fit.error if is_simpler else _CLEARLY_BETTER * fit.error
    if lead <= _CLEAR_LEAD * step or early.error >= to_beat:
        return None
    return warning(
        "early-output",
        f"The output moves about {lead:.2g} s before its input, which no plant does.",
        seconds=lead,
    )


def _moves_before_steps(fit: Fit) -> bool:
    """Whether the residuals typically leave their level just before the input steps.

    A lead can cancel a second lag or an inverse response, and so leave a fit with a dead time.
    """
    changes: list[float] = []
    for record, curve in zip(fit.records, fit.curves, strict=True):
        residuals, rows = record.output - curve, record.steps[record.steps >= _ROWS_BEFORE]
        changes += [*np.abs(residuals[rows] - residuals[rows - _ROWS_BEFORE])]
    known = [change for change in changes if np.isfinite(change)]
    least = max(_NOISE_LEVELS * jitter(fit.residuals), fit.rmse)
    return bool(known and np.median(known) > least)
