"""Detect edits to a stored design, by measuring it again on its own linear models."""

import math

import numpy as np
from msgspec.structs import asdict, replace

from tuner.designs.evaluation.metrics import frequency_figures, measure
from tuner.designs.evaluation.problem import Problem
from tuner.notices import Notice, warning
from tuner.results.design import Design
from tuner.results.metrics import Metrics, number
from tuner.results.requirements import Requirements

EDITED = "The design was edited after tuning"
SPOILT = 2.0
"""The factor by which an error must grow, beyond some slack, to count as a wrong feedforward.

The linear model's own inaccuracy could explain less.
"""

_REMEDY = "Undo the edit, or tune again."
_LINEAR = ["ms", "noise_gain", "small_step_overshoot_percent"]


def edited(design: Design, finding: str) -> Design:
    """The design with a warning of its edit. Its comparison with the gains in use is void."""
    cause = EDITED if design.unjudged_edit else f"{EDITED}, or its law has changed since"
    judged = replace(design, current=None, unjudged_edit=False)
    return judged.adding(warning("edited", f"{cause}. {finding}"))


def ruined(design: Design, how: str) -> Design:
    """The design with a notice that an edit has made it unstable, which makes it unsafe."""
    return design.adding(warning("unstable", f"{EDITED}, and {how}. {_REMEDY}"))


def spoilt_feedforward(asked: Requirements, tuned: Metrics, now: Metrics | None) -> list[Notice]:
    """Return a notice that marks the design unsafe, if its feedforward errs far more than before.

    No stability margin shows a wrong feedforward, since that lies outside the feedback loop.
    """
    for name, what, slack in (
        ("tracking_error", "The largest error along the motion", asked.band(asked.step)),
        ("disturbance_iae", "The IAE after a disturbance", now and now.load_iae),
    ):
        old, new = getattr(tuned, name), getattr(now, name, None)
        if None not in (old, new, slack) and new > SPOILT * old + slack:
            text = (
                f"{what} is {number(new)}, where tuned values give {number(old)}. A wrong "
                "feedforward drives the machine off its path. Undo any edit, or tune again."
            )
            return [warning("wrong-feedforward", text)]
    return []


def remeasured(design: Design, problem: Problem, values: np.ndarray) -> Design:
    """The design with the figures that its controller now has, and a warning, if it was edited.

    An edit shows in its file's digest, or else in figures that differ from the stored ones.
    """
    stored, suspect = design.metrics, design.unjudged_edit
    if stored.ms is None:
        loudness = float(problem.noise_gain(problem.feedback(values[None])[0]).max())
        if not suspect and _agree("noise_gain", stored.noise_gain, loudness):
            return design
        text = f"{EDITED}, and it has no model to check that it is stable. {_REMEDY}"
        return design.adding(warning("unchecked", text))
    if not (now := measure(problem, values)):
        return ruined(design, "its gains are unstable on its model")
    if design.cases or design.requirements.load is not None:
        # These responses came from plants or flaws that the linear model does not have.
        unlike = "setpoint_iae", "load_iae", "overshoot_percent", "settling_time"
        stored = replace(stored, **dict.fromkeys(unlike))
    # With cases, the design's own figures also cover points between them, which are not stored.
    if design.network:  # Only the first case is stored whole.
        pairs = [(case.metrics, asdict(now)) for case in design.cases[:1]]
    else:
        _, *by_case = frequency_figures(problem, values)[1].values() if design.cases else [{}]
        pairs = [(case.metrics, new) for case, new in zip(design.cases, by_case, strict=True)]
    names = list(_LINEAR)
    if not pairs:
        names.append("overshoot_percent")
        if problem.integrates:
            names.append("setpoint_iae")
    if not suspect and all(
        _agree(name, getattr(old, name), new.get(name))
        for old, new in pairs or [(stored, asdict(now))]
        for name in names
    ):
        return design
    moved = changes(stored, now, design.requirements)
    return edited(design.with_metrics(now), f"On its linear model, that changes {moved}.")


def _agree(name: str, stored: float | None, now: float | None) -> bool:
    if stored is None or now is None:
        return stored is None
    return math.isclose(stored, now, rel_tol=2e-3, abs_tol=0.02 * name.endswith("percent"))


def changes(before: Metrics, after: Metrics, asked: Requirements) -> str:
    rival, now = (max(filter(None, side.rival_ms), default=None) for side in (before, after))
    small, small_now = (side.small_step_overshoot_percent for side in (before, after))
    rows = (
        ("Ms", before.ms, after.ms, "", asked.ms),
        ("Ms on plausible models", rival, now, "", asked.rival_allowance * asked.ms),
        ("overshoot", before.overshoot_percent, after.overshoot_percent, "%", asked.max_overshoot),
        ("overshoot on small steps", small, small_now, "%", asked.max_overshoot),
        ("settling", before.settling_time, after.settling_time, " s", asked.max_settling_time),
        ("setpoint IAE", before.setpoint_iae, after.setpoint_iae, "", None),
        ("load IAE", before.load_iae, after.load_iae, "", None),
        ("the error along the motion", before.tracking_error, after.tracking_error, "", None),
        ("noise gain", before.noise_gain, after.noise_gain, "", asked.max_noise_gain),
    )
    return ", ".join(
        f"{label} from {number(old)}{unit} to {number(new)}{unit}"
        + ("" if limit is None or new <= 1.005 * limit else f" (over the limit of {limit:.4g})")
        for label, old, new, unit, limit in rows
        if old is not None and new is not None
    )
