"""Gains that were tuned for one firmware's PID, judged under another's."""

from msgspec.structs import replace

from firmware_bridge import targets
from firmware_bridge.messages import option
from tuner.designs.base.lookup import baseline, structure_of
from tuner.designs.evaluation.edits import changes
from tuner.designs.evaluation.limits import breaches
from tuner.designs.evaluation.metrics import measure
from tuner.designs.judging.betterment import is_better
from tuner.errors import InfeasibleError
from tuner.exports.exporter import Exporter
from tuner.notices import told, warning
from tuner.results.design import Design
from tuner.results.requirements import check_limits

_RESTLESS = {"large-step", "restless-step", "restless-load", "hunting"}


def _without_compensation(design: Design) -> Design:
    """Return the design as a plain PID, with a warning of how far short that may stop.

    Without an integral, it sticks where kp times the error no longer overcomes what was added.
    """
    asked, gains = design.requirements, design.controller
    added = sum(asked.compensation.get(name, 0.0) for name in ("dead_band", "friction"))
    short = 0.0 if gains.ki else added / abs(gains.kp)
    effect = (
        f"stop {asked.output.quantity(short)} or more short" if short else "take longer, or hunt"
    )
    text = (
        "These gains were tuned with a compensation that only the native floating-point header "
        f"has. Without it the loop may {effect}. Tune with {option('compensation', False)}."
    )
    is_poor = short > asked.band(asked.step)
    notice = warning("stops-short", text) if is_poor else warning("other-target", text)
    kept = (each for each in design.notices if each.code != "compensation")
    plain = replace(asked, settings=asked.firmwares_own_settings)
    design = design.with_metrics(design.metrics)  # Its ranges were for the compensated loop.
    return replace(design, requirements=plain, **told(notice, *kept))


def converted(design: Design, target: str) -> Design:
    """The same gains under that firmware's own law and period, with the figures that they get."""
    firmware, asked = targets.load(target), design.requirements
    tuned, remedy = (
        f"These gains were tuned for {asked.target}",
        f"Tune with {option('target', target)}.",
    )
    if asked.compensation:
        design = _without_compensation(design)
        if target == asked.target:
            return design
    if design.metrics.ms is None:
        raise InfeasibleError(f"{tuned} by trials alone, so no model can judge them. {remedy}")
    if asked.load is not None and _RESTLESS & {notice.code for notice in design.notices}:
        raise InfeasibleError(
            f"{tuned} on a plant that can swing for good, in ways that the design does not hold. "
            f"So nothing here can judge them under {target}. {remedy}"
        )
    period = firmware.period(design.controller.period)
    firmware.check(period, *check_limits(asked.known_limits))
    fields = Exporter.of(structure_of(design)).moved(design, target, period)
    there_asked = replace(asked, target=target, settings={}, other_laws=())
    moved = replace(design, **fields, requirements=there_asked, current=None)

    there = f"under {target} at a period of {period:g} s"
    if not (after := measure(*baseline(moved))):
        return moved.adding(warning("unstable", f"{tuned}, and are unstable {there}. {remedy}"))
    # The stored figures may be the worst of several plants.
    figures = changes(measure(*baseline(design)) or design.metrics, after, asked)
    if design.cases:
        there += ", on the first of its plants"
    if asked.load is not None:
        there += ", and in its linear form alone"
    text = f"{tuned}. They change {there}: {figures}. {remedy}"
    notices = [warning("other-target", text)]
    now = design.current.metrics if design.current and not design.current.kept else None
    if now and not (breaches(asked, replace(now, rival_ms=[])) or is_better(asked, after, now)):
        text = f"{tuned}, and under {target} they are no better than those in use. {remedy}"
        notices.append(warning("no-better", text))
    return moved.with_metrics(after).adding(*notices)
