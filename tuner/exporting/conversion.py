"""Gains that were tuned for one firmware's PID, judged under another's."""

import math

import numpy as np
from msgspec.structs import replace

from firmware_bridge import targets
from tuner.errors import InfeasibleError
from tuner.report.verdict import number
from tuner.results.design import Design
from tuner.results.metrics import Metrics
from tuner.results.requirements import RIVAL_ALLOWANCE, Requirements, check_limits
from tuner.tuning.judging.metrics import measure
from tuner.tuning.judging.problem import Problem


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
    before, after = _measure(design) or design.metrics, _measure(moved)
    there = f"under {target} at a period of {controller.period:g} s"
    if after is None or None in after.rival_ms:
        where = " on a plausible model" * bool(after)
        raise InfeasibleError(f"{tuned}, and are unstable{where} {there}. {remedy}")
    if any(
        getattr(after, iae) is None and getattr(before, iae) is not None
        for iae in ("load_iae", "setpoint_iae")
    ):
        raise InfeasibleError(f"{tuned}, and never come to rest {there}. {remedy}")

    figures = ", ".join(_changes(before, after, asked))
    there += ", on the first of its plants" * bool(design.cases)
    warning = f"{tuned}. They change {there}: {figures}. {remedy}"
    return replace(moved, metrics=after, warnings=[warning, *design.warnings])


def _measure(design: Design) -> Metrics | None:
    horizon = math.ceil(design.search.horizon / design.controller.period)
    return measure(Problem.of(design), np.array(design.controller.gains), horizon)


def _changes(before: Metrics, after: Metrics, asked: Requirements) -> list[str]:
    rival, now = (max(filter(None, side.rival_ms), default=None) for side in (before, after))
    rows = (
        ("Ms", before.ms, after.ms, "", asked.ms),
        ("Ms on plausible models", rival, now, "", RIVAL_ALLOWANCE * asked.ms),
        ("overshoot", before.overshoot_percent, after.overshoot_percent, "%", asked.max_overshoot),
        ("settling", before.settling_time, after.settling_time, " s", asked.max_settling_time),
        ("setpoint IAE", before.setpoint_iae, after.setpoint_iae, "", None),
        ("load IAE", before.load_iae, after.load_iae, "", None),
        ("noise gain", before.noise_gain, after.noise_gain, "", asked.max_noise_gain),
    )
    return [
        f"{label} from {number(old)}{unit} to {number(new)}{unit}"
        + ("" if limit is None or new <= 1.005 * limit else f" (over the limit of {limit:.4g})")
        for label, old, new, unit, limit in rows
        if old is not None and new is not None
    ]
