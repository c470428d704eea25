"""The gains in use: what new ones must match, whether to keep them, and how the two compare."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import msgspec
import numpy as np

from tuner.analysis.evidence import responses
from tuner.analysis.limits import breaches
from tuner.analysis.metrics import measure
from tuner.analysis.problem import Problem
from tuner.analysis.scenarios import timed
from tuner.notices import Notice, note, warning
from tuner.results.design import Current, Design
from tuner.results.metrics import Metrics, number
from tuner.results.requirements import Requirements
from tuner.structures.structure import Tuned
from tuner.structures.task import Task

CLEARLY = 0.95
"""New gains must cost no more than this share of the current ones' cost."""


def yardsticks(task: Task, best_for_loads: np.ndarray) -> np.ndarray:
    """Gains that break the Ms limit may reject a load as no others can, and so set no standard."""
    if not task.current:
        return best_for_loads
    problem, values = task.current.tuned
    ms = problem.own_ms(values)
    if ms <= task.spec.requirements.ms:
        return values[None]
    return np.vstack([values, best_for_loads]) if np.isfinite(ms) else best_for_loads


def worth_keeping(task: Task, solved: Problem, values: np.ndarray) -> Tuned | None:
    asked = task.spec.requirements
    if not task.current or asked.goal != "improve":
        return None
    if not set(compress("pid", task.current.own)) <= set(task.structure.terms):
        return None
    now = _on_scenarios_of(solved, task.current.tuned)
    metrics = measure(*now)
    if not metrics or None in (metrics.settling_time, metrics.load_iae, *metrics.rival_ms):
        return None
    if breaches(asked, msgspec.structs.replace(metrics, rival_ms=[])):
        return None
    if _overshoot(asked, metrics) and not _overshoot(asked, measure(solved, values) or metrics):
        return None
    theirs, ours = solved.on(now.problem.spec.scenarios).simulate(np.array([now.values, values]))[0]
    return now if ours > CLEARLY * theirs else None


def beside_current(design: Design, task: Task, solved: Problem, kept: bool) -> Design:
    if task.current:
        problem, ours = task.structure.running(design, solved.spec)
        now = _on_scenarios_of(solved, task.current.tuned)
        metrics = design.metrics if kept else measure(*now)
        shown = design.responses
        if metrics and not kept:
            both = problem.on(now.problem.spec.scenarios)
            shown = [*responses(both, ours, "tuned"), *responses(*now, "now", others=0)]
        current = Current(task.current.own, metrics, kept)
        design = msgspec.structs.replace(design, current=current, responses=shown)
    return design.adding(*_about_the_goal(design)) if task.spec.cost == "time" else design


def _on_scenarios_of(solved: Problem, now: Tuned) -> Tuned:
    """For longer, where these gains need it."""
    own = replace(now.problem, spec=solved.spec)
    if np.isinf(own.own_ms(now.values)):
        return Tuned(own, now.values)
    fresh = [
        each._replace(steps=each.steps * (each.goal == "profile")) for each in own.spec.scenarios
    ]
    pairs = zip(own.spec.scenarios, timed(own, fresh, now.values, solved.horizon), strict=True)
    return Tuned(own.on([max(pair, key=lambda each: each.steps) for pair in pairs]), now.values)


def _overshoot(asked: Requirements, metrics: Metrics) -> float:
    """In the output's units; 0 while it stays within the tolerance."""
    overshoot = abs(asked.step) * (metrics.overshoot_percent or 0) / 100
    return overshoot if overshoot > asked.band(asked.step) else 0.0


def _about_the_goal(design: Design) -> Iterator[Notice]:
    asked, new, now = design.requirements, design.metrics, design.current
    if now and now.kept:
        yield note("keep-gains", "Keep your gains: no others are clearly better.")
    elif now and not now.metrics:
        yield warning(
            "current-unstable",
            "Your current gains are unstable on the model. If they work on the machine, the model "
            "is wrong, or they are not in the firmware's own units: do not use the new ones.",
        )
    elif now and now.metrics and now.metrics.load_peak and new.load_peak:
        ratio = new.load_peak / now.metrics.load_peak
        text = (
            f"A load moves the output {ratio:.2g} times as far as it does now. That is the price "
            f"of less overshoot, within an Ms of {asked.ms:.3g}."
        )
        yield from [warning("load-worse", text, ratio=ratio)] * (ratio > 1.15)
        if (slower := (new.load_iae or 0) / (now.metrics.load_iae or np.inf)) > 1.15:
            text = (
                f"The error from a load adds up to {slower:.2g} times what it does now, as it "
                "fades more slowly. Where loads matter most, tune with --goal load."
            )
            yield note("load-slower", text, ratio=slower)
    if overshoot := _overshoot(asked, new):
        band = asked.band(asked.step)
        yield warning(
            "overshoots",
            f"The move overshoots by {number(overshoot)}, beyond the tolerance of {number(band)}. "
            "Less would weaken the answer to a load; to insist, give --max-overshoot.",
            overshoot=overshoot,
        )
    if asked.firmware.arrival and (overshoot or new.settling_time is None):
        yield warning("firmware", asked.firmware.arrival)
