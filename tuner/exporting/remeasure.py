"""A stored design's gains on its own linear models, and how their figures have moved."""

import math

import numpy as np

from tuner.report.verdict import number
from tuner.results.design import Design
from tuner.results.metrics import Metrics
from tuner.results.requirements import RIVAL_ALLOWANCE, Requirements
from tuner.tuning.judging.metrics import measure
from tuner.tuning.judging.problem import Problem


def remeasured(design: Design) -> Metrics | None:
    horizon = math.ceil(design.search.horizon / design.controller.period)
    return measure(Problem.of(design), np.array(design.controller.gains), horizon)


def ruin(before: Metrics, after: Metrics | None) -> str | None:
    """What the gains now do, if it rules them out."""
    if after is None or None in after.rival_ms:
        return "are unstable" + " on a plausible model" * bool(after)
    restless = any(
        getattr(after, iae) is None and getattr(before, iae) is not None
        for iae in ("load_iae", "setpoint_iae")
    )
    return "never come to rest" if restless else None


def changes(before: Metrics, after: Metrics, asked: Requirements) -> str:
    rival, now = (max(filter(None, side.rival_ms), default=None) for side in (before, after))
    small, small_now = (side.small_step_overshoot_percent for side in (before, after))
    rows = (
        ("Ms", before.ms, after.ms, "", asked.ms),
        ("Ms on plausible models", rival, now, "", RIVAL_ALLOWANCE * asked.ms),
        ("overshoot", before.overshoot_percent, after.overshoot_percent, "%", asked.max_overshoot),
        ("overshoot on small steps", small, small_now, "%", asked.max_overshoot),
        ("settling", before.settling_time, after.settling_time, " s", asked.max_settling_time),
        ("setpoint IAE", before.setpoint_iae, after.setpoint_iae, "", None),
        ("load IAE", before.load_iae, after.load_iae, "", None),
        ("noise gain", before.noise_gain, after.noise_gain, "", asked.max_noise_gain),
    )
    return ", ".join(
        f"{label} from {number(old)}{unit} to {number(new)}{unit}"
        + ("" if limit is None or new <= 1.005 * limit else f" (over the limit of {limit:.4g})")
        for label, old, new, unit, limit in rows
        if old is not None and new is not None
    )
