"""When a log is not enough to tune on. Each refusal names the cause, and an experiment."""

from collections.abc import Iterator

from tuner.fitting.estimate import Estimate
from tuner.fitting.linear.family import linear
from tuner.fitting.linear.terms import Gap
from tuner.fitting.noise import is_white
from tuner.fitting.selection import EVIDENCE, LEAST_FIT_PERCENT, input_matters, leading
from tuner.fitting.trust.experiment import experiment
from tuner.fitting.trust.log_flaws import early_output
from tuner.fitting.trust.plausible import Plants
from tuner.results.model import Uncertainty


def why_refused(
    estimate: Estimate, plausible: Plants, doubt: Uncertainty, gains: tuple[float, float]
) -> str | None:
    """Why gains must not rest on this model, if so. `gains` is the gain's interval."""
    return next(_causes(estimate, plausible, doubt, gains), None)


def _causes(
    estimate: Estimate, plausible: Plants, doubt: Uncertainty, gains: tuple[float, float]
) -> Iterator[str]:
    fit, loop, blind = estimate.chosen, estimate.feedback, experiment(estimate, known=False)
    drive, output = fit.records[0].labels
    if valve := estimate.valve:
        yield (
            f"The valve sticks: {drive} must move by about {valve.dead_band:.2g} before it "
            "follows. No gains cure that, so service the valve or its positioner. To confirm it, "
            "keep the controller running and log the valve's own position: it will stand still "
            f"while {drive} moves, and then jump."
        )
    if loop and not loop.excited:
        yield (
            "The loop was closed and its setpoint never moved, so the log shows the controller "
            f"and not the plant. {blind}"
        )
    machine, is_clean = fit.records[0].machine, not fit.family.predicts and is_white(fit)
    if machine and machine.vibrates and not is_clean:
        yield (
            f"The sticks move too little or too gently for {output} to show the craft through its "
            "vibration. Log half a minute in acro mode, with quick flicks on this axis, and fit "
            "that flight by itself."
        )
    if early := early_output(estimate):
        yield (
            f"The dead time is unknown, because {output} leads {drive} by about "
            f"{early.fields['seconds']:.2g} s. Check that the columns are not swapped, and log "
            "both on one clock, at the moment that they apply."
        )
    yield from _hidden_steps(estimate)
    # A wandering sensor can mimic a slow response, but neither closely nor in its bends.
    judge = leading(estimate.predictors or [estimate.linear])
    close = 0.0 if fit.family.predicts else fit.fit_percent
    if not (input_matters(judge) or close > 90 or (close > 80 and input_matters(judge, EVIDENCE))):
        yield (
            "No causal relation shows: the output moves no more with the input than its own noise "
            f"and drift would. Check the columns and the wiring. {blind}"
        )
    if fit.fit_percent < LEAST_FIT_PERCENT and not (fit.family.predicts or is_white(fit)):
        yield (
            f"The model explains too little of the log: its fit is {max(fit.fit_percent, 0):.0f}%, "
            f"and {LEAST_FIT_PERCENT}% is the least to tune on. Check the columns, and that "
            f"nothing else disturbs the plant. {blind}"
        )
    if loop and loop.rules_out(fit.plant):
        yield (
            "The model cannot explain its own log: the loop was calm, but its controller would be "
            f"unstable on this model. {'Leave --model out. ' * (fit is not estimate.linear)}{blind}"
        )
    if gains[0] < 0 < gains[1] or any(
        p.direction != fit.plant.direction for p in plausible.values()
    ):
        yield (
            "The log does not show which way the plant acts: a model of the opposite sign fits "
            f"nearly as well. {blind}"
        )
    # Feedback lets noise pass for a response, so there a large doubt is itself in doubt.
    if doubt.gain_percent > (60 if loop else 300) or doubt.phase_degrees > 90:
        yield (
            f"The log shows too little of the plant near {doubt.frequency:.2g} Hz, where the loop "
            f"would cross over: models fit it that differ there by {doubt.in_words}. "
            f"{experiment(estimate)}"
        )


def _hidden_steps(estimate: Estimate) -> Iterator[str]:
    """The dead time shows only where a response is seen to begin."""
    gaps = [term for term in linear(estimate.linear).terms if isinstance(term, Gap)]
    causes = []
    for index, (record, reasons) in enumerate(zip(estimate.records, estimate.reasons, strict=True)):
        clipped = reasons["end of the sensor's range"]
        for row in record.steps:
            own = (gap for gap in gaps if gap.record == index and gap.end == record.time[row])
            if (gap := next(own, None)) and gap.end - gap.start > estimate.linear.plant.delay / 5:
                causes.append(
                    f"The log has a gap from {gap.start:g} to {gap.end:g} s, in which the input "
                    f"stepped, so it hides the dead time. {experiment(estimate)}"
                )
            elif clipped[row] and clipped[max(row - 1, 0)]:
                causes.append(
                    f"The sensor is at the end of its range, {record.output[row]:g}, when the "
                    f"input steps, which hides the dead time. "
                    + experiment(estimate, known=False, upper=True)
                )
            else:
                return
        if not len(record.steps):
            return
    yield from causes
