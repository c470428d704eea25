"""What a log fails to show. Each warning names the experiment that would cure it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tuner.fitting.linear import LinearFamily
from tuner.fitting.noise import jitter, sensor_step
from tuner.fitting.trust.evidence import LEAST_FIT_PERCENT, Evidence


def log_flaws(evidence: Evidence) -> list[str]:
    checks = (_little_excitation, _never_settled, _slow_sampling, _saturated_sensor, _early_output)
    return [warning for check in checks for warning in check(evidence)]


def _little_excitation(evidence: Evidence) -> Iterator[str]:
    fit = evidence.linear
    doubt = fit.spectrum.margin(np.eye(len(fit.values))[0]) / abs(fit.values[0])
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
    if not plant.integrators and (slowest := 1 / np.abs(plant.poles).min()) < 2 * step:
        lag = f"{slowest:.2g} s" if slowest > step / 4 else "too short to see"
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
                    "as if at the end of its range. Use smaller steps that stay clear of it, "
                    "or --window."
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
            "Check that the columns are not swapped, and log both at the moment that they apply."
        )
