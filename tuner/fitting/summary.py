"""An estimate, weighed and written down as a model."""

from typing import Any

import numpy as np

from plants.equations.effects import IDEAL
from plants.logs.record import Record
from plants.logs.table import some
from tuner.fitting import bad_samples
from tuner.fitting.estimate import Estimate
from tuner.fitting.fitted import Fit
from tuner.fitting.greybox import GreyFamily
from tuner.fitting.linear import LinearFamily
from tuner.fitting.noise import jitter, sensor_step
from tuner.fitting.preview import preview
from tuner.fitting.trust import plausible
from tuner.fitting.trust.evidence import Evidence
from tuner.fitting.trust.feedback import in_closed_loop, unbiased_by_feedback
from tuner.fitting.trust.log_flaws import log_flaws
from tuner.fitting.trust.model_flaws import model_flaws
from tuner.fitting.trust.refusal import why_refused
from tuner.results.model import Candidate, Model, Validation
from tuner.results.plant import StoredPlant

STARTING_ROWS = 50
"""At most this many rows of a validation record show how it starts."""


def summarise(
    records: list[Record],
    estimate: Estimate,
    check: Record | None,
    least_noise: float,
    method: str,
    seed: int,
) -> Model:
    final, chosen = estimate.final, estimate.chosen
    evidence = Evidence(chosen, estimate.linear, estimate.fits, method, seed)
    rivals = plausible.rival_fits(chosen, estimate.fits)
    rivals |= plausible.extremes(final.on(chosen.records), final.spectrum)
    refusal = why_refused(evidence, list(rivals.values()))
    warnings = [warning for record in records for warning in record.warnings]
    warnings += [refusal] if refusal else []
    warnings += log_flaws(evidence) + model_flaws(evidence)
    notes = [note for record in records for note in record.notes]

    rivals = {k: fit for k, fit in rivals.items() if fit.plant.gain * final.plant.gain > 0}
    if isinstance(final.family, LinearFamily) and any(final.family.free):
        notes.append("The log is taken to start in motion; --start rest says otherwise.")
    if in_closed_loop(chosen):
        rivals |= unbiased_by_feedback(estimate.linear, method, seed)
        warnings.append(
            "The log is of a closed loop, where feedback can bias a fit. Large setpoint changes "
            "limit that; a step with the controller off removes it."
        )
    (name, plant), *implied = final.family.plants(final.values, final.records).items()
    others = implied + [(label, fit.plant) for label, fit in rivals.items()]
    for record, reasons in zip(records, estimate.reasons, strict=True):
        notes += [
            f"Left out of {record.source} ({reason}): {some(record.lines[rows])}."
            for reason, rows in reasons.items()
            if rows.any()
        ]

    validation = _validation(final, check) if check else None
    if check and validation:
        notes += check.notes
        if validation.fit_percent < min(final.fit_percent - 20, 70):
            warnings.append(
                f"The model fits the validation record to only {validation.fit_percent:.0f}%. "
                "Fit both records together, or log the conditions in which you will run."
            )
    inputs = np.concatenate([np.append(record.input, record.resting_input) for record in records])
    bands = [fit.on(records).curves for fit in (final, *rivals.values())]
    return Model(
        structure=name,
        parameters=final.parameters,
        intervals=plausible.intervals(final),
        rmse=final.rmse,
        fit_percent=final.fit_percent,
        warnings=list(dict.fromkeys(warnings)),
        refusal=refusal,
        notes=notes,
        period=min(record.step for record in records),
        noise=max(least_noise, jitter(final.residuals), *map(sensor_step, final.records)),
        input_range=(float(inputs.min()), float(inputs.max())),
        input_assumed=any(record.input_assumed for record in records),
        candidates=[
            Candidate(fit.family.name, fit.rmse, fit.fit_percent)
            for fit in sorted(
                (final if fit is chosen else fit.on(final.records) for fit in estimate.fits),
                key=lambda fit: fit.error,
            )
        ],
        plant=StoredPlant.of(name, plant),
        rivals=[StoredPlant.of(*pair) for pair in others],
        **_about_equations(final),
        validation=validation,
        records=[
            preview(record, np.array([curves[index] for curves in bands]), estimate.reasons[index])
            for index, record in enumerate(records)
        ],
    )


def _about_equations(fit: Fit) -> dict[str, Any]:
    """What a later tuning needs, to simulate a nonlinear plant again."""
    family = fit.family
    if not isinstance(family, GreyFamily):
        return {}
    held, values = family.ranges.fixed.items(), family.ranges.completed(fit.values[None])[0]
    return {
        "fixed": {k: v for k, v in held if k not in fit.parameters and v != IDEAL.get(k)},
        "fingerprint": family.equations.fingerprint(values),
    }


def _validation(fit: Fit, record: Record) -> Validation:
    stuck, spikes = bad_samples.suspects(record)
    rows = min(STARTING_ROWS, max(int(record.kept.sum()) // 5, 2))
    curve = fit.family.predict(fit, record.without(stuck | spikes), rows)
    # A prediction that runs away has failed by a wide margin, but the figure must be finite.
    curve = np.nan_to_num(curve, nan=1e30).clip(-1e30, 1e30)
    bad = bad_samples.unexplained(record, curve, stuck | spikes)
    kept = record.kept & ~bad
    rmse = float(np.sqrt(np.mean((record.output - curve)[kept] ** 2)))
    reasons = bad_samples.reasons(record, bad, stuck)
    return Validation(
        rmse,
        100 * (1 - rmse / float(record.output[kept].std())),
        preview(record, curve[None], reasons),
    )
