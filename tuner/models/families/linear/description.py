"""What a linear fit says of its log: the other causes in it, its flaws, and what it leaves open."""

from collections.abc import Iterator
from dataclasses import replace

from firmware_bridge.messages import option
from tuner.models.bad_samples import RANGE_END
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.families.linear.terms import Gap, LoadStep, Path, SteadyDrift
from tuner.models.limits import BLACK_BOX, EVIDENCE
from tuner.models.noise import is_white
from tuner.models.selection import input_matters, leading
from tuner.models.summary.described import described
from tuner.models.trust.curvature import straightened
from tuner.models.trust.experiment import experiment
from tuner.models.trust.log_flaws import early_output, log_flaws, never_settled
from tuner.models.trust.model_flaws import model_flaws
from tuner.notices import Notice, note
from tuner.results.signal import SignalLabel

_CLOSE_FIT, _FAIR_FIT = 90.0, 80.0
"""Fits, in percent, that show the input to move the output.

A wandering sensor can mimic a slow response, but neither closely nor in its bends. So a close fit
shows a cause by itself, and a fair one needs only the usual evidence of bends.
"""

_HIDDEN_SHARE = 0.2
"""A gap that is longer than this share of the dead time leaves it too much in doubt."""


def describe(estimate: Estimate) -> Description:
    """Return a linear estimate's description, with its faults, warnings and notes.

    It also serves one in which a challenger has displaced the linear baseline.
    """
    family = estimate.final.family
    in_motion = isinstance(family, LinearFamily) and family.free[0]
    return replace(
        described(estimate, starts_at_rest=not in_motion),
        standard=BLACK_BOX,
        faults=list(_faults(estimate)),
        notices=[*log_flaws(estimate), *model_flaws(estimate), *_notes(estimate)],
        advice=list(never_settled(estimate)),
    )


def _notes(estimate: Estimate) -> Iterator[Notice]:
    final, record = estimate.final, estimate.records[0]
    if estimate.feedback:
        yield note("closed-loop", "The log is of a closed loop, and the fit allows for that.")
    if not isinstance(family := final.family, LinearFamily):
        return
    if any(family.free) and not estimate.feedback:
        text = f"The log is taken to start in motion; {option('start', 'rest')} says otherwise."
        yield note("moving-start", text)
    for term, (size, *_), own in family.parts(final.values):
        if isinstance(term, Path) and (other := record.others[term.signal]).role == "spare":
            yield note("disturbance", f"{other.name} moves the output, and is a disturbance.")
        elif isinstance(term, SteadyDrift):
            rate = SignalLabel.of(record.labels[1]).quantity(size)
            text = f"The output drifts by {rate} a second, which the fit allows for."
            yield note("drift", text, rate=size)
        elif isinstance(term, LoadStep):
            text = f"A load that is not logged seems to come near {own[0]:.4g} s."
            yield note("unlogged-load", text, time=own[0])


def _faults(estimate: Estimate) -> Iterator[str]:
    fit = estimate.chosen
    (drive, output), machine = fit.records[0].labels, fit.records[0].machine
    if machine and machine.vibrates and (fit.family.predicts or not is_white(fit)):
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
    if not _shows_a_cause(estimate):
        yield (
            "No causal relation shows: the output moves no more with the input than its own noise "
            "and drift would. Check the columns and the wiring. "
            f"{experiment(estimate, known=False)}"
        )


def _shows_a_cause(estimate: Estimate) -> bool:
    fit, judge = estimate.chosen, leading(estimate.predictors or [estimate.baseline])
    percent = 0.0 if fit.family.predicts else fit.fit_percent
    return (
        percent > _CLOSE_FIT
        or input_matters(judge)
        or (percent > _FAIR_FIT and input_matters(judge, EVIDENCE))
        or bool((straight := straightened(fit)) and straight.fit_percent > _CLOSE_FIT)
    )


def _hidden_steps(estimate: Estimate) -> Iterator[str]:
    """Yield reasons to refuse a log whose every step is hidden by a gap or a saturated sensor.

    The dead time shows only where a response is seen to begin.
    """
    gaps = [term for term in linear(estimate.baseline).terms if isinstance(term, Gap)]
    causes, longest = [], _HIDDEN_SHARE * estimate.baseline.plant.delay
    for index, (record, reasons) in enumerate(zip(estimate.records, estimate.reasons, strict=True)):
        clipped = reasons[RANGE_END]
        for row in record.steps:
            own = (gap for gap in gaps if gap.record == index and gap.end == record.time[row])
            if (gap := next(own, None)) and gap.end - gap.start > longest:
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
