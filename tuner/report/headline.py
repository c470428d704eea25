"""The verdict as every surface shows it: a mood for its colour, a headline, and the warnings."""

from typing import NamedTuple

from tuner.designs.base.lookup import structure_of
from tuner.designs.evaluation.goals import PROFILE, goal_of
from tuner.designs.evaluation.limits import arrival_time
from tuner.designs.judging.verdict import Grade, Verdict, verdict_on_figures
from tuner.notices import texts
from tuner.report.comparison import measured_now
from tuner.report.measured import logged_settling, time_range
from tuner.report.units import Units, duration
from tuner.report.wording import advice
from tuner.results.check import Check
from tuner.results.design import Design

_MOODS: dict[Grade, str] = {
    "good": "good",
    "keep your gains": "good",
    "poor": "caution",
    "unsafe": "bad",
    "refused": "bad",
}


class Headline(NamedTuple):
    """A verdict worded for display.

    `text` opens with it, and `warnings` are those it leaves out.
    """

    verdict: Verdict
    mood: str
    text: str
    warnings: list[str]

    @classmethod
    def of(cls, verdict: Verdict, warnings: list[str], *more: str) -> "Headline":
        others = [each for each in warnings if each not in verdict.reasons]
        return cls(verdict, _MOODS[verdict.grade], " ".join([str(verdict), *more]), others)


def design_headline(design: Design) -> Headline:
    """Return the headline of a design, whose figures must be up to date."""
    plain = Headline.of(found := verdict_on_figures(design), texts("warning", design.notices))
    if found.grade not in ("good", "poor"):
        return plain
    return Headline.of(
        found, texts("warning", design.notices), *_promise(design), advice(design, plain.warnings)
    )


def check_headline(check: Check) -> Headline:
    found = verdict_on_figures(check)
    meaning = {
        "good": ["Your gains are stable on the model, and meet the requirements."],
        "poor": ["Your gains are stable on the model."],
        "unsafe": ["Do not run these gains."],
    }
    more = meaning.get(found.grade, [])
    if check.measured and check.measured.as_predicted is not None and found.grade != "unsafe":
        more = [str(each) for each in check.notices if each.code == "as-promised"]
    return Headline.of(found, texts("warning", check.notices), *more)


def _promise(design: Design) -> list[str]:
    """A sentence on what the gains will do, where the model says that they do their job."""
    metrics, now, units = design.metrics, design.current, Units.of(design)
    subject = units.output.name if design.requirements.labels else "the output"
    if metrics.tracking_error is not None and structure_of(design).follows:
        error = units.output.amount(metrics.tracking_error, digits=2)
        return [f"On the model, these gains keep {subject} within {error} of its planned motion."]
    if goal_of(design.requirements) is PROFILE and metrics.mean_tracking_error is not None:
        error = units.output.amount(metrics.mean_tracking_error, digits=2)
        before = now and now.metrics and now.metrics.mean_tracking_error
        against = f", against {units.output.amount(before, digits=2)} now" if before else ""
        return [
            f"On the model, {subject} follows its profile with a mean error of {error}{against}."
        ]
    if arrival_time(design.requirements, metrics) is None:
        return []
    before = now and now.metrics and now.metrics.settling_time
    against = f", against {duration(before)} now" if before else ""
    if (logged := measured_now(design)) and (time := logged_settling(design.requirements, logged)):
        against = f", against {time} as measured now"
    time = duration(metrics.settling_time)
    found = [f"On the model, these gains move {subject} {units.move} in {time}{against}."]
    if span := design.ranges.get("settling_time"):
        found.append(f"Expect {time_range(span)} on the machine.")
    return [*found, *_small_step(design)]


def _small_step(design: Design) -> list[str]:
    if not (step := design.promise and design.promise.small_step):
        return []
    subject = f"A small step of {design.requirements.output.amount(abs(step.size))}"
    if step.overshoot_percent is None or step.settling_time is None:
        return [f"{subject} never settles."]
    percent = round(step.overshoot_percent)
    overshoot = f"overshoots by {percent}%" if percent else "does not overshoot"
    return [f"{subject} takes {duration(step.settling_time, digits=2)}, and {overshoot}."]
