"""Gains that were tuned for one firmware's PID, judged under another's."""

from msgspec.structs import replace

from firmware_bridge import targets
from tuner.errors import InfeasibleError
from tuner.exporting.remeasure import changes, remeasured, ruin
from tuner.results.design import Design
from tuner.results.requirements import check_limits


def converted(design: Design, target: str) -> Design:
    """The same kp, ki and kd, with that firmware's own filter and period, and their figures."""
    firmware, asked = targets.load(target), design.requirements
    tuned, remedy = f"These gains were tuned for {asked.target}", f"Tune with --target {target}."
    if design.metrics.ms is None:
        raise InfeasibleError(f"{tuned} by trials alone, so no model can judge them. {remedy}")
    if asked.load is not None:
        raise InfeasibleError(
            f"{tuned} on equations or non-idealities that the design does not hold, so nothing "
            f"here can judge them under {target}. {remedy}"
        )
    controller = replace(design.controller, period=firmware.period(design.controller.period))
    firmware.check(controller.period, *check_limits(asked.limits))
    if firmware.filter_time:
        controller = replace(controller, tf=firmware.filter_time(controller.period), b=1.0)
    moved = replace(design, controller=controller, requirements=replace(asked, target=target))

    # The stored figures may be the worst of several plants, or from before the gains were edited.
    before, after = remeasured(design) or design.metrics, remeasured(moved)
    there = f"under {target} at a period of {controller.period:g} s"
    if fate := ruin(before, after):
        raise InfeasibleError(f"{tuned}, and {fate} {there}. {remedy}")
    assert after

    figures = changes(before, after, asked)
    there += ", on the first of its plants" * bool(design.cases)
    warning = f"{tuned}. They change {there}: {figures}. {remedy}"
    return replace(moved, metrics=after, warnings=[warning, *design.warnings])
