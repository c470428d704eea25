"""What a log fails to show. Each warning names the experiment that would cure it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tuner.fitting.fitted import Fit
from tuner.fitting.linear import LinearFamily
from tuner.fitting.noise import Spectrum, jitter, memory_of, sensor_step
from tuner.fitting.projection import regress
from tuner.fitting.selection import RIVAL_RMSE, is_patterned

LEAST_FIT_PERCENT = 50
_LEAST_EVIDENCE = 30.0
"""The chi-square that the input's effect must reach. A search over lags finds some in any noise."""


@dataclass(frozen=True)
class Evidence:
    """`linear` is the best-supported linear fit, which `fit` is unless the user chose another."""

    fit: Fit
    linear: Fit
    fits: list[Fit]
    method: str
    seed: int


def refusal(evidence: Evidence, rivals: list[Fit]) -> str | None:
    """Why gains must not rest on this model, if so."""
    fit = evidence.fit
    # Equations that clearly beat every linear model have shown a relation of their own.
    if not _input_matters(evidence.linear) and RIVAL_RMSE * fit.error > evidence.linear.error:
        return (
            "No causal relation shows: the output moves no more with the input than its own noise "
            "and drift would. Check the columns and the wiring, then log several larger steps."
        )
    if fit.fit_percent < LEAST_FIT_PERCENT:
        return (
            f"The model explains too little of the log: its fit is {fit.fit_percent:.0f}%, and "
            f"{LEAST_FIT_PERCENT}% is the least to tune on. Check the columns, then log larger "
            "steps with nothing else disturbing the plant."
        )
    if any(rival.plant.gain * fit.plant.gain < 0 for rival in rivals):
        return (
            "The log does not show which way the plant acts: a model of the opposite sign fits "
            "nearly as well. Log several larger steps, and hold each until the output levels off."
        )
    return None


def _input_matters(fit: Fit) -> bool:
    # What an offset or a transient could equally explain is no effect of the input's.
    assert isinstance(fit.family, LinearFamily)
    numerator = slice(fit.family.structure.zeros + 1)
    effect = fit.jacobian[:, numerator] @ fit.values[numerator]
    own = fit.jacobian[:, fit.family.shared :]
    # A drift can mimic a slow response, but not the timing of its bends, which whitening shows.
    # The fit has soaked up the slowest drift, so a long memory is taken to be longer still.
    memory = fit.family.memory or 2 * memory_of(fit) ** 2 / fit.records[0].step
    columns = fit.weighted(np.vstack([effect, own.T]), memory)
    shares, residuals = regress(columns[None], fit.weighted(fit.measured, memory))
    unexplained = regress(columns[None, 1:], shares[0, 0] * columns[0])[1][0]
    return Spectrum(residuals[0], columns.T).evidence(unexplained) > _LEAST_EVIDENCE


def warnings(evidence: Evidence) -> list[str]:
    checks = (
        _little_excitation,
        _never_settled,
        _slow_sampling,
        _saturated_sensor,
        _changing_gain,
        _early_output,
        _drifting,
        _outdone,
        _at_bounds,
        _undetermined,
    )
    return [warning for check in checks for warning in check(evidence)]


def _little_excitation(evidence: Evidence) -> Iterator[str]:
    fit = evidence.linear
    doubt = Spectrum.of(fit).margin(np.eye(len(fit.values))[0]) / abs(fit.values[0])
    if doubt > 0.25 or np.ptp(fit.predicted) < 8 * jitter(fit.residuals):
        yield (
            "Too little excitation: the response is small beside what the model cannot explain, "
            f"and the gain is known to ±{min(100 * doubt, 999):.0f}%. Log larger steps, "
            "several of them, up and down."
        )


def _never_settled(evidence: Evidence) -> Iterator[str]:
    plant, records = evidence.linear.plant, evidence.fit.records
    watched = max(r.time[-1] - r.time[r.moves[0]] for r in records) - plant.delay
    if plant.integrators:
        if all(len(record.moves) < 2 for record in records):
            yield (
                "The output never settled, so the plant is taken for an integrator. Return the "
                "input to where it was and log on: an integrator holds its level, "
                "a slow lag does not."
            )
    elif (slowest := 1 / np.abs(plant.poles.real).min()) > watched / 2:
        yield (
            f"The output never settled: the log follows it for {watched:.4g} s, and its time "
            f"constant is about {slowest:.4g} s, so the gain is an extrapolation. Hold one step "
            "until the output levels off."
        )


def _slow_sampling(evidence: Evidence) -> Iterator[str]:
    plant, step = evidence.linear.plant, evidence.fit.records[0].step
    if not plant.integrators and (quickest := 1 / np.abs(plant.poles).min()) < 2 * step:
        lag = f"{quickest:.2g} s" if quickest > step / 4 else "too short to see"
        yield (
            f"Sampled too slowly: the rows are {step:g} s apart and the lag is {lag}, so the lag "
            "and the dead time are not determined. Log at least ten times faster."
        )


def _saturated_sensor(evidence: Evidence) -> Iterator[str]:
    for record, curve in zip(evidence.linear.records, evidence.linear.curves, strict=True):
        output, model = record.output[record.kept], curve[record.kept]
        for limit in (output.max(), output.min()):
            pinned = output == limit
            pinned[: np.argmin(pinned)] = False  # Rest before the first step.
            held = pinned[2:] & pinned[1:-1] & pinned[:-2]
            if held.sum() < 3:
                continue
            step = sensor_step(record)
            moves_on = np.ptp(model[1:-1][held]) > max(0.05 * record.output_span, 4 * step)
            noise_stops = held.sum() > 10 and jitter(np.diff(output[~pinned])) > max(
                1.5 * step, 1e-3 * record.output_span
            )
            at_rest = limit == output[0]
            if (moves_on or noise_stops) and not at_rest:
                yield (
                    f"Saturated sensor: the output sits at {limit:g} for {pinned.sum()} rows, "
                    "as if "
                    "at the end of its range. Use smaller steps that stay clear of it, or --window."
                )


def _changing_gain(evidence: Evidence) -> Iterator[str]:
    """Give each band of input levels a gain of its own, and see whether they differ."""
    fit = evidence.fit
    levels = np.unique(np.concatenate([[*r.input[r.moves], r.resting_input] for r in fit.records]))
    if not isinstance(fit.family, LinearFamily) or len(levels) < 3:
        return
    knots = np.unique(np.quantile(levels, [0, 1 / 3, 2 / 3, 1], method="nearest"))
    # A band far narrower than the rest shows only noise.
    knots = knots[np.append(True, np.diff(knots) > 0.1 * np.ptp(knots))]
    knots[-1] = levels[-1]

    def response(low: float, high: float) -> np.ndarray:
        clipped = [
            replace(
                r, input=r.input.clip(low, high), input_before=min(max(r.resting_input, low), high)
            )
            for r in fit.records
        ]
        return fit.on(clipped).predicted

    bands = [response(low, high) - response(low, low) for low, high in pairwise(knots)]
    if len(bands) < 2:
        return
    columns = fit.weighted(np.vstack([bands, fit.jacobian[:, 1:].T])).T
    sizes = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    residuals = fit.weighted(fit.residuals)
    changes = np.linalg.lstsq(columns / sizes, residuals, rcond=1e-6)[0] / sizes
    gains = 1 + changes[: len(bands)]
    unit = np.eye(len(changes))
    margin = Spectrum(residuals - columns @ changes, columns).margin(
        unit[gains.argmax()] - unit[gains.argmin()]
    )
    # A band whose gain comes out reversed is standing in for something else.
    if np.ptp(gains) > max(1.5 * margin, 0.2 * gains.max()) and gains.min() > -0.1 * gains.max():
        parts = [
            f"{gain * fit.values[0]:.3g} for inputs from {low:.3g} to {high:.3g}"
            for gain, (low, high) in zip(gains, pairwise(knots), strict=True)
        ]
        yield (
            f"The gain changes with level: it is {', and '.join(parts)}. Log small steps around "
            "the level at which you will run, or fit a nonlinear --model."
        )


def _early_output(evidence: Evidence) -> Iterator[str]:
    """Refit with the input moved earlier. Only a log whose output leads gains by that."""
    fit = evidence.linear
    step = fit.records[0].step
    if fit.plant.delay > step and fit.fit_percent > LEAST_FIT_PERCENT:
        return
    assert isinstance(fit.family, LinearFamily)
    rows = min(max(min(r.moves[0] for r in fit.records) - 1, len(fit.records[0].time) // 50), 500)
    advanced = [
        replace(
            r, input=np.append(r.input[rows:], [r.input[-1]] * rows), input_before=r.resting_input
        )
        for r in fit.records
    ]
    if rows < 2 or any(len(record.moves) == 0 for record in advanced):
        return
    early = fit.family.search(advanced, evidence.method, evidence.seed)
    lead = np.median(fit.records[0].time[rows:] - fit.records[0].time[:-rows]) - early.plant.delay
    if lead > 1.5 * step and early.error < 0.8 * fit.error:
        yield (
            f"The output moves about {lead:.2g} s before its input, which no plant does. "
            "Check that "
            "the columns are not swapped, and log both at the moment that they apply."
        )


def _drifting(evidence: Evidence) -> Iterator[str]:
    if evidence.fit.family.memory:
        yield (
            "The response drifts over the log, by more than any one model follows, so the fit "
            "matches each move rather than the overall level. Log a shorter experiment near one "
            "level, or choose one with --window."
        )


def _outdone(evidence: Evidence) -> Iterator[str]:
    fit, best = evidence.fit, min(evidence.fits, key=lambda fit: fit.error)
    if best.family.memory == fit.family.memory and fit.error > RIVAL_RMSE * best.error:
        flags = best.family.name
        if isinstance(best.family, LinearFamily) and flags == "tf":
            flags += f" --order {best.family.structure.order} --zeros {best.family.structure.zeros}"
        yield (
            f"Another model fits this log better, with an RMSE of {best.rmse:.3g} against "
            f"{fit.rmse:.3g}. Try --model {flags}."
        )
    elif 0 < fit.fit_percent < 85 and is_patterned(fit, 5) and not fit.family.memory:
        yield (
            "The residuals are far above the noise: the plant does something that the model lacks. "
            "Look at them in the report, then log smaller steps, or try a nonlinear --model."
        )


def _at_bounds(evidence: Evidence) -> Iterator[str]:
    fit = evidence.fit
    low, high = fit.family.bounds(len(fit.values))
    for name, value, least, most in zip(fit.family.names, fit.values, low, high, strict=False):
        if np.isfinite(most) and any(end and abs(value / end - 1) < 1e-3 for end in (least, most)):
            yield (
                f"{name} ended at the edge of its range, {least:.4g} to {most:.4g}. Widen that "
                f"with --parameter {name} LOW HIGH, or log an experiment that shows its effect."
            )


def _undetermined(evidence: Evidence) -> Iterator[str]:
    fit = evidence.fit
    low, high = fit.family.bounds(len(fit.values))
    if not np.isfinite(high).any():
        return
    margins = map(Spectrum.of(fit).margin, np.eye(len(fit.values)))
    pairs = zip(fit.family.names, margins, high - low, strict=False)
    if names := [name for name, margin, width in pairs if margin > 3 * width]:
        yield (
            f"The log does not determine {', '.join(names)}: other values fit as well. "
            "Fix what you "
            "know with --parameter, or log an experiment that shows each one's effect."
        )


def in_closed_loop(fit: Fit) -> bool:
    """A setpoint says so. So does an input that answers each new surprise in the output."""
    record = fit.records[0]
    if len(record.moves) < 0.1 * len(record.time) or record.kept.sum() < 50:
        return record.has_setpoint and len(record.moves) > 10
    surprises = np.diff((record.output - fit.curves[0])[record.kept], 2)
    answers = np.diff(record.input[record.kept], 2)
    if not (surprises.any() and answers.any()):
        return record.has_setpoint
    links = [np.corrcoef(surprises[:-1], later)[0, 1] for later in (answers[:-1], answers[1:])]
    return record.has_setpoint or np.abs(links).max() > max(0.5, 5 / np.sqrt(len(answers)))
