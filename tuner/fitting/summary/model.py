"""An estimate, weighed and written down as a model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plants.equations.effects import IDEAL
from plants.logs.record import Record
from plants.logs.table import some
from tuner.fitting.equations.family import GreyFamily
from tuner.fitting.estimate import Estimate
from tuner.fitting.fitted import Fit
from tuner.fitting.linear.family import LinearFamily, simulating
from tuner.fitting.linear.terms import Drift, LoadStep, Path
from tuner.fitting.noise import jitter, sensor_step
from tuner.fitting.summary.bode import frequency_response
from tuner.fitting.summary.levels import logged_move, rest_of
from tuner.fitting.summary.preview import preview
from tuner.fitting.trust import plausible, unseen
from tuner.fitting.trust.log_flaws import log_flaws
from tuner.fitting.trust.model_flaws import model_flaws
from tuner.fitting.trust.one_machine import own_plants, why_not_one_machine
from tuner.fitting.trust.refusal import why_refused
from tuner.fitting.trust.validation import validated
from tuner.notices import Notice, note, told, warning, worded
from tuner.results.model import Candidate, Model
from tuner.results.plant import StoredPlant


def summarise(estimate: Estimate, check: Record | None, named: bool) -> Model:
    """Unless the user `named` equations, the parameters hold a gain and a delay in any case."""
    records, final, chosen = estimate.records, estimate.final, estimate.chosen
    fits, intervals = plausible.plausible_fits(estimate), _intervals(estimate)
    plants = plausible.plants_of(fits, estimate.feedback)
    doubt = plausible.uncertainty(plants, final)
    own, (validation, remarks, failure) = own_plants(chosen), validated(final, check)
    refusal = (
        why_not_one_machine(chosen, own)
        or why_refused(estimate, plants, doubt, intervals.get("gain", (0.0, 0.0)))
        or failure
    )
    notices = [warning("reading", text) for record in records for text in record.warnings]
    notices += [warning("refused", refusal)] if refusal else []
    notices += log_flaws(estimate, None if refusal else doubt) + model_flaws(estimate, named)
    notices += [*_notes(estimate, named), *remarks]

    (name, plant), *implied = final.family.plants(final.values, final.records).items()
    plants |= {f"log {place + 1} by itself": other for place, other in own.items()}
    alike = {label: other for label, other in plants.items() if other.direction == plant.direction}
    rivals = plausible.worst(alike | unseen.possibilities(chosen, estimate.feedback), final)
    one_step = final.family.predicts
    rmse = final.error if one_step else final.rmse

    inputs = np.concatenate([np.append(record.input, record.resting_input) for record in records])
    shown = [final, *(fits[label] for label in rivals if label in fits)]
    extra = {} if named else {"gain": plant.gain, "delay": plant.delay}
    extra = {key: value for key, value in extra.items() if key not in final.parameters}
    levels = [sensor_step(record) for record in final.records]
    if isinstance(final.family, GreyFamily):
        levels.append(final.family.ranges.fixed["quantisation"])
    window = records[0].relay_period
    resting = not (one_step or (isinstance(final.family, LinearFamily) and final.family.free[0]))
    return Model(
        structure=name,
        parameters=final.parameters | extra,
        derived=list(extra),
        intervals=intervals,
        rmse=rmse,
        fit_percent=100 * (1 - rmse / final.spread),
        one_step=one_step,
        **told(*notices),
        refusal=refusal and worded(refusal),
        period=min(record.logged_step for record in records),
        noise=max(jitter(final.residuals), *levels),
        input_range=(float(inputs.min()), float(inputs.max())),
        input_assumed=any(record.input_assumed for record in records),
        candidates=_candidates(estimate),
        plant=StoredPlant.of(name, plant),
        rivals=[StoredPlant.of(*pair) for pair in (*implied, *rivals.items())],
        uncertainty=doubt,
        frequency_response=frequency_response(final.records[0]),
        calm_loop=bool(estimate.feedback and estimate.feedback.calm),
        machine=records[0].machine,
        rest=rest_of(final.records[0], plant, float(final.curves[0][0]) if resting else None),
        move=logged_move(final.records[0]),
        relay_period=window,
        # A log of the duty has the window's lag in it already, and one of the relay has not.
        relay_delay=window / 2 if window and records[0].is_relay else 0.0,
        **_about_equations(final),
        validation=validation,
        records=[
            preview(record, _curves(shown, index, one_step), estimate.reasons[index])
            for index, record in enumerate(records)
        ],
    )


def _candidates(estimate: Estimate) -> list[Candidate]:
    """The best of each name, by the same measure as the model."""
    final, errors = estimate.final, {}
    for fit in sorted(estimate.fits, key=lambda fit: -fit.error):
        if final.family.predicts:
            errors[fit.family.name] = fit.error
        else:
            errors[fit.family.name] = (simulating(fit) if fit.family.predicts else fit).rmse
    errors[final.family.name] = final.error if final.family.predicts else final.rmse
    ranked = sorted(errors.items(), key=lambda pair: pair[1])
    return [Candidate(name, error, 100 * (1 - error / final.spread)) for name, error in ranked]


def _intervals(estimate: Estimate) -> dict[str, tuple[float, float]]:
    final, chosen = estimate.final, estimate.chosen
    found = plausible.intervals(chosen if chosen.family.predicts else final)
    ends = {name: (*found[name], value) for name, value in final.parameters.items()}
    return {name: (min(values), max(values)) for name, values in ends.items()}


def _curves(fits: list[Fit], index: int, one_step: bool) -> np.ndarray:
    """A row for each fit that starts where the first does, on every row of the first's record."""
    first, record = fits[0], fits[0].records[index]
    if one_step:
        curve, kept = record.output.copy(), record.kept
        residuals = (record.output - first.curves[index])[kept]
        curve[kept] -= first.family.weighted(first.values, residuals, record.time[kept])
        return curve[None]
    alike = [fit for fit in fits[1:] if fit.records[index].time[0] == record.time[0]]
    alike = [simulating(fit) if fit.family.predicts else fit for fit in alike]
    others = [fit.family.curve(fit.values, record, index) for fit in alike]
    return np.array([first.curves[index], *others])


def _notes(estimate: Estimate, named: bool) -> Iterator[Notice]:
    final, record = estimate.final, estimate.records[0]
    yield from (note("reading", text) for each in estimate.records for text in each.notes)
    if estimate.feedback:
        yield note("closed-loop", "The log is of a closed loop, and the fit allows for that.")
    if isinstance(family := final.family, LinearFamily):
        if any(family.free) and not estimate.feedback:
            text = "The log is taken to start in motion; --start rest says otherwise."
            yield note("moving-start", text)
        for term, (size, *_), own in family.parts(final.values):
            if isinstance(term, Path) and (other := record.others[term.signal]).role == "spare":
                yield note("disturbance", f"{other.name} moves the output, and is a disturbance.")
            elif isinstance(term, Drift):
                text = f"The output drifts by {size:.3g} a second, which the fit allows for."
                yield note("drift", text, rate=size)
            elif isinstance(term, LoadStep):
                text = f"A load that is not logged seems to come near {own[0]:.4g} s."
                yield note("unlogged-load", text, time=own[0])
    for record, reasons in zip(estimate.records, estimate.reasons, strict=True):
        for reason, rows in reasons.items():
            if rows.any():
                text = f"Left out of {record.source} ({reason}): {some(record.lines[rows])}."
                yield note("rows-left-out", text, rows=rows.sum())
    if isinstance(family, GreyFamily) and not named:
        yield note("nonlinear", f"The plant changes with level, as --model {family.name} does.")
    elif isinstance(family, GreyFamily) and (why := family.slow):
        yield warning(
            "slow-equations",
            "The plant runs as plain Python, far slower and with a shorter search, because Numba "
            f"cannot compile it ({why}). Keep to arithmetic, math and NumPy.",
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
