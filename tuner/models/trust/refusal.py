"""The one place that refuses a model. Each refusal names the cause, and an experiment."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from firmware_bridge.messages import option
from plants.linear import LinearPlant
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.family import Fit, Plants
from tuner.models.limits import OVERWHELMING
from tuner.models.noise import is_white
from tuner.models.replay.character import comparisons
from tuner.models.selection import is_patterned
from tuner.models.trust.experiment import experiment
from tuner.models.trust.falling import Risk, Watched, risks_of_falling
from tuner.models.trust.one_machine import why_not_one_machine
from tuner.results.model import Uncertainty


class Findings(NamedTuple):
    """The evidence on which a model may be refused.

    `rivals` bound the `plausible` plants. `own_plants` are those of logs that do not agree.
    """

    estimate: Estimate
    description: Description
    plausible: Plants
    rivals: Plants
    own_plants: dict[int, LinearPlant]
    doubt: Uncertainty
    intervals: dict[str, tuple[float, float]]
    fails_validation: bool
    watched: Sequence[Watched]


def why_refused(findings: Findings) -> str | None:
    """Why gains must not rest on this model, if so."""
    return next(_causes(findings), None)


def why_one_loop_fails(findings: Findings) -> str | None:
    """Why only state feedback can hold the machine, if the model is fit for that."""
    return next((risk.text for risk in _risks(findings) if risk.curable), None)


def _risks(findings: Findings) -> Iterator[Risk]:
    for watched in findings.watched:
        yield from risks_of_falling(
            watched, findings.estimate.final.plant, findings.rivals.values()
        )


def _leaves_noise(fit: Fit) -> bool:
    """Return whether the errors are white and the raw residuals small.

    A noise model can whiten any miss, so whiteness alone is not enough.
    """
    return is_white(fit) and not is_patterned(fit, OVERWHELMING)


def _causes(findings: Findings) -> Iterator[str]:
    """Yield each reason to refuse the model, the gravest first: the machine, the log, the model."""
    estimate, about, doubt = findings.estimate, findings.description, findings.doubt
    fit, loop = estimate.chosen, estimate.feedback
    standard = about.standard.under_feedback() if loop else about.standard
    blind = about.experiment or experiment(estimate, known=False)
    yield from (risk.text for risk in _risks(findings) if not risk.curable)
    yield from why_not_one_machine(fit, findings.own_plants)
    yield from estimate.faults
    if loop and not loop.excited:
        yield (
            "The loop was closed and its setpoint never moved, so the log shows the controller "
            f"and not the plant. {blind}"
        )
    yield from about.faults
    if fit.fit_percent < standard.least_fit and not (fit.family.predicts or _leaves_noise(fit)):
        columns = "" if fit.records[0].machine else " the columns, and"
        yield (
            f"The model explains too little of the log: the fit of {fit.family.name} is "
            f"{max(fit.fit_percent, 0):.0f}%, and {standard.least_fit:.0f}% is the least to tune "
            f"on. Check{columns} that nothing else disturbs the plant. {blind}"
        )
    remedy = blind if estimate.request.model == "auto" else f"Leave {option('model')} out. {blind}"
    if loop and loop.rules_out(fit.plant):
        yield (
            "The model cannot explain its own log: the loop was calm, but its controller would be "
            f"unstable on this model. {remedy}"
        )
    for replayed in comparisons(estimate):
        if replayed.contradiction:
            yield (
                f"The model cannot explain its own log: under the controller that ran in "
                f"{replayed.source}, its loop {replayed.contradiction}. {remedy}"
            )
    least, most = findings.intervals.get("gain", (0.0, 0.0))
    directions = {plant.direction for plant in (fit.plant, *findings.plausible.values())}
    if least < 0 < most or len(directions) > 1:
        yield (
            "The log does not show which way the plant acts: a model of the opposite sign fits "
            f"nearly as well. {blind}"
        )
    if doubt.gain_percent > standard.gain_doubt or doubt.phase_degrees > standard.phase_doubt:
        yield (
            f"The log shows too little of the plant near {doubt.frequency:.2g} Hz, where the loop "
            f"would cross over: models fit it that differ there by {doubt.in_words}. "
            f"{about.experiment or experiment(estimate)}"
        )
    if findings.fails_validation:
        yield (
            "The model fails on its validation record. If both logs are of one machine, fit them "
            "together, or fit the one that was logged in the conditions in which you will run."
        )
