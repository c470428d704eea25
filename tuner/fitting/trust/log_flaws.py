"""What a log fails to show. Each warning names the experiment that would cure it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tuner.fitting.estimate import Estimate
from tuner.fitting.linear.family import linear
from tuner.fitting.noise import jitter, sensor_step
from tuner.fitting.starts import swings_often
from tuner.fitting.trust.experiment import experiment
from tuner.fitting.trust.refusal import LEAST_FIT_PERCENT
from tuner.fitting.trust.unseen import masking_signals
from tuner.notices import Notice, warning
from tuner.results.model import Uncertainty


def log_flaws(estimate: Estimate, doubt: Uncertainty | None) -> list[Notice]:
    """A refused log has no `doubt`, and has been given its experiment."""
    checks = (_masked, _slow_sampling, _saturated_sensor, _early_output)
    weak = [*_little_excitation(estimate, doubt), *_never_settled(estimate)] if doubt else []
    return weak + [flaw for check in checks for flaw in check(estimate)]


def _little_excitation(estimate: Estimate, doubt: Uncertainty) -> Iterator[Notice]:
    fit = estimate.linear
    if doubt.gain_percent > 60 or np.ptp(fit.predicted) < 8 * jitter(fit.residuals):
        yield warning(
            "little-excitation",
            "Too little excitation: the response is small beside what the model cannot explain, "
            f"so the gains must be cautious. {experiment(estimate)}",
        )


def _never_settled(estimate: Estimate) -> Iterator[Notice]:
    plant, records = estimate.linear.plant, estimate.chosen.records
    watched = max(r.time[-1] - r.time[r.moves[0]] for r in records) - plant.delay
    if any(
        map(swings_often, records)
    ):  # It was not meant to, and shows the crossover all the same.
        return
    if plant.integrators:
        if all(len(record.moves) < 2 for record in records):
            yield warning(
                "never-settled",
                "The output never settled, so the plant is taken for an integrator, which holds "
                f"its level where a slow lag does not. {experiment(estimate)}",
            )
    elif not plant.growth and (slowest := 1 / np.abs(plant.poles.real).min()) > watched / 2:
        yield warning(
            "never-settled",
            f"The output never settled: the log follows it for {watched:.4g} s, and its time "
            f"constant is about {slowest:.4g} s, so the steady gain is an extrapolation. "
            f"{experiment(estimate)}",
        )


def _masked(estimate: Estimate) -> Iterator[Notice]:
    for name in masking_signals(estimate.linear):
        yield warning(
            "masked",
            f"{name} switches just as the response begins, so the log cannot tell its effect from "
            f"the input's. Keep it as it is, and log again. {experiment(estimate)}",
        )


def _slow_sampling(estimate: Estimate) -> Iterator[Notice]:
    plant, step = estimate.linear.plant, estimate.chosen.records[0].step
    if not plant.integrators and (slowest := 1 / np.abs(plant.poles).min()) < 2 * step:
        lag = f"{slowest:.2g} s" if slowest > step / 4 else "too short to see"
        yield warning(
            "slow-sampling",
            f"Sampled too slowly: the rows are {step:g} s apart and the lag is {lag}, so the lag "
            "and the dead time are not determined. Log at least ten times faster.",
        )


def _saturated_sensor(estimate: Estimate) -> Iterator[Notice]:
    """It is so where its noise stops, and also where it sits still while the model moves on."""
    fit = estimate.linear
    limits = [
        record.output[reasons["end of the sensor's range"]]
        for record, reasons in zip(estimate.records, estimate.reasons, strict=True)
    ]
    # An axis that friction holds sits still too.
    for record, curve in () if fit.plant.integrators else zip(fit.records, fit.curves, strict=True):
        output, model = record.output[record.kept], curve[record.kept]
        for limit in {output.max(), output.min()} - {output[0]}:
            pinned = output == limit
            held = pinned[2:] & pinned[1:-1] & pinned[:-2]
            least = max(0.05 * record.output_span, 4 * sensor_step(record))
            if held.sum() >= 3 and np.ptp(model[1:-1][held]) > least:
                limits.append(output[pinned])
    for limit, rows in zip(*np.unique(np.concatenate(limits), return_counts=True), strict=True):
        yield warning(
            "saturated-sensor",
            f"Saturated sensor: the output sits at {limit:g} for {rows} rows, as if at the end of "
            "its range. Use smaller steps that stay clear of it, or --window.",
            level=limit,
        )


def _early_output(estimate: Estimate) -> Iterator[Notice]:
    """Refit with the input moved earlier. Only a log whose output leads gains by that."""
    fit = estimate.linear
    step = fit.step
    if estimate.feedback or (fit.plant.delay > step and fit.fit_percent > LEAST_FIT_PERCENT):
        return
    rows = min(max(min(r.moves[0] for r in fit.records) - 1, len(fit.records[0].time) // 50), 500)
    advanced = [
        replace(
            r, input=np.append(r.input[rows:], [r.input[-1]] * rows), input_before=r.resting_input
        )
        for r in fit.records
    ]
    if rows < 2 or any(len(record.moves) == 0 for record in advanced):
        return
    early = linear(fit).search(advanced, estimate.search.method, estimate.search.seed)
    lead = np.median(fit.records[0].time[rows:] - fit.records[0].time[:-rows]) - early.plant.delay
    if lead > 1.5 * step and early.error < 0.8 * fit.error:
        yield warning(
            "early-output",
            f"The output moves about {lead:.2g} s before its input, which no plant does. "
            "Check that the columns are not swapped, and log both at the moment that they apply.",
            seconds=lead,
        )
