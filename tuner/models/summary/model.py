"""The one builder of a `Model`: an estimate, weighed and written down."""

from collections.abc import Iterator, Sequence

import numpy as np

from firmware_bridge.messages import worded
from plants.record import Record
from tuner.logs.table import some
from tuner.models.bad_samples import REPEATED
from tuner.models.estimate import Estimate
from tuner.models.families.effects.sensor import sensor_of
from tuner.models.families.linear.family import LinearFamily, simulating
from tuner.models.family import Fit
from tuner.models.replay.firmware_laws import with_logged_laws
from tuner.models.summary.bode import frequency_response, measured_response
from tuner.models.summary.preview import nothing_in_time, preview
from tuner.models.trust import plausible
from tuner.models.trust.falling import Watched
from tuner.models.trust.log_flaws import little_excitation, saturated_sensor
from tuner.models.trust.misfit import widened_doubt, widened_intervals
from tuner.models.trust.one_machine import own_plants
from tuner.models.trust.refusal import Findings, why_one_loop_fails, why_refused
from tuner.models.trust.unseen import unseen_in
from tuner.models.trust.validation import Validated
from tuner.notices import Notice, note, told, warning
from tuner.results.model import CandidateModel, Model, Preview
from tuner.results.plant import StoredPlant


def summarise(
    estimate: Estimate, check: Record | None = None, watched: Sequence[Watched] = ()
) -> Model:
    """Build the `Model` of an estimate, with its intervals, rivals, notices and any refusal.

    `check` is a record to validate on. `watched` are the logs' other readings.
    """
    records, final, about = estimate.records, estimate.final, estimate.describe(estimate)
    (name, plant), *implied = final.family.plants(final.values, final.records).items()
    plants = plausible.plants_of(about.plausible, estimate.feedback)
    doubt, own = plausible.uncertainty(plants, final), own_plants(estimate.chosen)
    others = plants | {f"log {place + 1} by itself": other for place, other in own.items()}
    alike = {label: other for label, other in others.items() if other.direction == plant.direction}
    unseen = unseen_in(estimate)
    rivals = dict(implied) | plausible.worst(alike | about.unseen | unseen.plants, final)
    intervals = _intervals(estimate)
    validation, remarks, fails = about.validate(final, check) if check else Validated()
    findings = Findings(estimate, about, plants, rivals, own, doubt, intervals, fails, watched)
    refusal = why_refused(findings)

    notices = [warning("reading", text) for record in records for text in record.warnings]
    if refusal:
        notices.append(warning("refused", refusal))
    else:
        if falls := why_one_loop_fails(findings):
            notices.append(warning("needs-state-feedback", falls))
        notices += [*little_excitation(estimate, doubt, about.experiment), *about.advice]
        notices += unseen.notes
    notices += [note("reading", text) for record in records for text in record.notes]
    sensor, about_sensor = sensor_of(estimate)
    notices += [
        *saturated_sensor(estimate),
        *about.notices,
        *about_sensor,
        *_left_out(estimate),
        *remarks,
    ]

    shown = [about.plausible[label] for label in rivals if label in about.plausible]
    sweep = about.sweep
    derived = {
        key: value for key, value in (about.derived | sensor).items() if key not in final.parameters
    }
    rmse, window = _error(final, final), records[0].relay_period
    return Model(
        structure=name,
        parameters=about.held | final.parameters | derived,
        derived=list(derived),
        fixed=about.fixed,
        fingerprint=about.fingerprint,
        intervals=widened_intervals(intervals, estimate),
        rmse=rmse,
        fit_percent=100 * (1 - rmse / final.spread),
        one_step=final.family.predicts,
        **told(*notices),
        refusal=refusal and worded(refusal),
        period=about.period,
        noise=about.noise,
        input_range=about.input_range,
        input_assumed=any(record.input_assumed for record in records),
        candidates=_candidates(estimate),
        plant=StoredPlant.of(name, plant),
        rivals=[
            StoredPlant.of(*pair) for pair in (rivals | about.assumed | unseen.assumed).items()
        ],
        uncertainty=widened_doubt(doubt, final),
        frequency_response=measured_response(sweep)
        if sweep
        else frequency_response(final.records[0]),
        from_sweep=bool(sweep),
        level_rivals=list(dict(implied)),
        closed_loop=bool(estimate.feedback),
        calm_loop=bool(estimate.feedback and estimate.feedback.calm),
        may_hide_dead_band=unseen.dead_band and not refusal,
        machine=with_logged_laws(about.machine, estimate.logs[0]),
        rest=about.rest,
        move=about.move,
        move_is_step=about.move_is_step,
        profile=about.profile,
        relay_period=window,
        # A log of the duty has the window's lag in it already, and one of the relay has not.
        relay_delay=window / 2 if window and records[0].is_relay else 0.0,
        validation=validation,
        records=[nothing_in_time(sweep)] if sweep else _previews(estimate, shown),
    )


def _error(fit: Fit, final: Fit) -> float:
    """Return a fit's RMS error by the final fit's measure: one step ahead, or as a simulation."""
    return fit.error if final.family.predicts else _simulating(fit).rmse


def _simulating(fit: Fit) -> Fit:
    return simulating(fit) if fit.family.predicts and isinstance(fit.family, LinearFamily) else fit


def _candidates(estimate: Estimate) -> list[CandidateModel]:
    """Rank the best fit of each structure, by the same measure of error as the model."""
    final = estimate.final
    best = {fit.family.name: fit for fit in sorted(estimate.fits, key=lambda fit: -fit.error)}
    errors = {name: _error(fit, final) for name, fit in (best | {final.family.name: final}).items()}
    ranked = sorted(errors.items(), key=lambda pair: pair[1])
    return [CandidateModel(name, error, 100 * (1 - error / final.spread)) for name, error in ranked]


def _intervals(estimate: Estimate) -> dict[str, tuple[float, float]]:
    final, chosen = estimate.final, estimate.chosen
    found = plausible.intervals(chosen if chosen.family.predicts else final)
    ends = {name: (*found[name], value) for name, value in final.parameters.items()}
    return {name: (min(values), max(values)) for name, values in ends.items()}


def _previews(estimate: Estimate, rivals: list[Fit]) -> list[Preview]:
    curves = (_curves(estimate.final, rivals, index) for index in range(len(estimate.records)))
    return list(map(preview, estimate.records, curves, estimate.reasons))


def _curves(final: Fit, rivals: list[Fit], index: int) -> np.ndarray:
    """Return one record's curves to draw: the fit's, then those of rivals that start where it does.

    A predictor gives only its own one-step predictions.
    """
    record = final.records[index]
    if final.family.predicts:
        curve, kept = record.output.copy(), record.kept
        residuals = (record.output - final.curves[index])[kept]
        curve[kept] -= final.family.weighted(final.values, residuals, record)
        return curve[None]
    alike = [_simulating(fit) for fit in rivals if fit.records[index].time[0] == record.time[0]]
    others = [fit.family.curve(fit.values, record, index) for fit in alike]
    return np.array([final.curves[index], *others])


def _left_out(estimate: Estimate) -> Iterator[Notice]:
    for record, reasons in zip(estimate.records, estimate.reasons, strict=True):
        for reason, rows in reasons.items():
            if rows.any() and reason != REPEATED:  # The sensor's own note covers those.
                text = f"Left out of {record.source} ({reason}): {some(record.lines[rows])}."
                yield note("rows-left-out", text, rows=rows.sum())
