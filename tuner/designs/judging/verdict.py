"""The one verdict on a controller.

The terminal, the report, the page, `check`, `export` and the rigs all ask here, and have no rule
of their own.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from firmware_bridge.messages import option
from tuner.designs.base.lookup import reviewed
from tuner.designs.evaluation.limits import arrival_time, breaches
from tuner.errors import InfeasibleError, InputError
from tuner.notices import Notice
from tuner.results.check import Check
from tuner.results.design import Design
from tuner.results.metrics import Metrics
from tuner.results.requirements import FRAGILE_MS, Requirements

Grade = Literal["good", "keep your gains", "poor", "unsafe", "refused"]

GROSS_OVERSHOOT_PERCENT = 25.0
"""The overshoot above which a design is poor, in percent of the step.

Quarter-amplitude damping, the liveliest of the classic tunings, overshoots by about this.
"""

GROSS_OVERSHOOT_TOLERANCES = 5.0
"""The overshoot above which a design is poor, in multiples of a stated tolerance.

The tolerance tells better than the move's length how much overshoot hurts.
"""

NEGLIGIBLE_MISS = 0.02
"""The share of a limit by which it may be missed and still count as met.

Tuned gains lie on their limits, so rounding them may cross one.
"""

NONE_BETTER = "No others are clearly better."

_GRADE_OF_NOTICE: dict[str, Grade] = {
    "refused": "refused",
    "needs-state-feedback": "refused",
    "current-unstable": "unsafe",
    "unstable": "unsafe",
    "unchecked": "unsafe",
    "stops-short": "poor",
    "wrong-feedforward": "unsafe",
    "rules-level-off": "unsafe",
    "trial-stopped": "unsafe",
    "trial-differs": "poor",
    "no-better": "keep your gains",
    "large-step": "poor",
    "overflow": "poor",
    "heater-fault": "poor",
    "relay-ripple": "poor",
    "stress": "poor",
    "rules-worse": "poor",
    "other-gains": "poor",
    "machine-differs": "poor",
    "gains-hunt": "poor",
    "far-slower": "poor",
}
"""The grade that each notice forces, for faults that no figure shows.

Such a notice's text is the verdict's reason.
"""


class Verdict(NamedTuple):
    """The judgement on a controller, as `verdict` returns it: a grade, and the reasons for it.

    Attributes
    ----------
    grade : str
        "good" meets its requirements. "keep your gains" means that no others are better than those
        in use. "poor" is safe, but misses a requirement, overshoots grossly or never settles.
        "unsafe" may harm the machine. "refused" rests on a log that is not enough to tune on.
    reasons : tuple of str
        Full sentences that explain the grade. A good controller has none.
    withholds : bool
        Whether the controller is neither exported nor run on a rig, unless the user forces it.
    """

    grade: Grade
    reasons: tuple[str, ...] = ()
    withholds: bool = False

    def __str__(self) -> str:
        return " ".join([f"{self.grade.capitalize()}.", *self.reasons])


def verdict(result: Design | Check) -> Verdict:
    """Judge a design, or the gains of a check.

    A design that was edited since it was tuned is first measured again on its own models.

    Parameters
    ----------
    result : Design or Check
        From `tune`, `load`, `check` or a rig.

    Returns
    -------
    Verdict
        Its `grade` is "good", "keep your gains", "poor", "unsafe" or "refused".
    """
    if not isinstance(result, Design | Check):
        raise InputError(f"A {type(result).__name__} has no gains. Give a design or a check.")
    return verdict_on_figures(reviewed(result) if isinstance(result, Design) else result)


def verdict_on_figures(result: Design | Check) -> Verdict:
    """Return the verdict on a result from its stored figures, without checking it for edits."""
    if isinstance(result, Check) and result.is_unjudged:
        refusals = (str(each) for each in result.notices if each.code == "refused")
        return Verdict("refused", tuple(refusals), withholds=True)
    is_kept = isinstance(result, Design) and bool(result.current and result.current.kept)
    return judge(result.requirements, result.metrics, result.notices, is_kept)


def judge(
    asked: Requirements,
    metrics: Metrics | None,
    notices: Sequence[Notice] = (),
    is_kept: bool = False,
) -> Verdict:
    """Grade a controller from its requirements, metrics and notices.

    `metrics` is None for a loop that is unstable on its model. `is_kept` says that the gains are
    those in use.
    """

    def noticed(grade: Grade) -> list[str]:
        return [str(each) for each in notices if _GRADE_OF_NOTICE.get(each.code) == grade]

    if reasons := [*noticed("unsafe"), *_dangers(asked, metrics)]:
        return Verdict("unsafe", tuple(reasons), withholds=True)
    if reasons := noticed("refused"):
        return Verdict("refused", tuple(reasons), withholds=True)
    if reasons := noticed("keep your gains"):  # The design holds other gains than those.
        return Verdict("keep your gains", tuple(reasons), withholds=True)
    assert metrics
    reasons = [*noticed("poor"), *_shortcomings(asked, metrics)]
    if is_kept:
        return Verdict("keep your gains", (NONE_BETTER, *reasons))
    return Verdict("poor" if reasons else "good", tuple(reasons))


def unmet(asked: Requirements, metrics: Metrics) -> list[str]:
    """Each requirement that is missed by more than rounding and a model's error account for."""
    return breaches(asked, metrics, NEGLIGIBLE_MISS)


def cleared(design: Design, force: bool) -> Design:
    """Return the design with up-to-date figures; unless forced, raise if it is withheld."""
    insist_on(verdict_on_figures(design := reviewed(design)), force)
    return design


def insist_on(found: Verdict, force: bool, *remedies: str) -> None:
    """Raise an error if the verdict withholds: InputError if refused, else InfeasibleError."""
    if found.withholds and not force:
        error = InputError if found.grade == "refused" else InfeasibleError
        ending = f"Nothing is handed over; {option('force', True)} overrides that."
        raise error(" ".join([str(found), *remedies, ending]))


def _dangers(asked: Requirements, metrics: Metrics | None) -> Iterator[str]:
    if metrics is None:
        yield "The loop is unstable on the model."
        return
    if metrics.ms is None:
        return
    ms, rival_ms = metrics.ms, metrics.worst_rival_ms
    if ms > max(FRAGILE_MS, asked.ms):
        yield f"The loop is close to instability: Ms is {ms:.3g}, for a limit of {asked.ms:.3g}."
    elif math.isinf(rival_ms):
        yield "The loop is unstable on another plausible model of the log."
    elif rival_ms > asked.fragile_rival_ms:
        yield f"On another plausible model it is close to instability: Ms is {rival_ms:.3g}."
    for event, iae in (("a setpoint step", metrics.setpoint_iae), ("a load", metrics.load_iae)):
        if iae is None:
            yield f"Within the output limits, the loop never comes to rest after {event}."


def _shortcomings(asked: Requirements, metrics: Metrics) -> Iterator[str]:
    if metrics.ms is None:
        yield "No model has checked how robust these gains are."
        return
    if missed := unmet(asked, metrics):
        yield f"A requirement is missed: {'; '.join(missed)}."
    amount = asked.output.amount
    percent, band = metrics.overshoot_percent or 0.0, asked.band(asked.step)
    overshoot = abs(asked.step) * percent / 100
    is_gross = percent > GROSS_OVERSHOOT_PERCENT and overshoot > band
    is_gross |= overshoot > GROSS_OVERSHOOT_TOLERANCES * (asked.tolerance or math.inf)
    # A stated limit has been judged above, and a loop that follows a profile makes no such step.
    if is_gross and asked.max_overshoot is None and not asked.profile:
        yield f"The output overshoots by {amount(overshoot, digits=2)}, {percent:.0f}% of the step."
    if arrival_time(asked, metrics) is None:
        yield f"The output never stays within {amount(band)} of its setpoint."
