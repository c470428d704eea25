"""A design with its promise: the ranges of its figures, a small step, and the log from before."""

import math
from dataclasses import replace

import msgspec
import numpy as np

from tuner.designs.base.lookup import running
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import InUse, Task
from tuner.designs.evaluation.metrics import time_figures
from tuner.designs.evaluation.scenarios import LEAST_STEP, ScenarioMaker, timed
from tuner.designs.promises.ranges import expected_ranges, spread_of
from tuner.designs.promises.replay import PromisedLoop
from tuner.designs.promises.stored_plant import stored
from tuner.measuring.measure import within
from tuner.notices import Notice, warning
from tuner.results.design import Design
from tuner.results.measured import Measured, Range
from tuner.results.metrics import number
from tuner.results.promise import Promise, SmallStep, Spread

SMALL_SHARE = 0.1
"""A small step is this share of the move, unless the sensor or the tolerance would hide that."""

_LARGEST_SMALL_SHARE = 0.5
"""A step of over this share of the move tells nothing new."""

_UNEXPLAINED_HUNTING = (
    "Your gains do not oscillate on the model as they do in the log, so it cannot promise that new "
    "ones stop that. Log them too, and check that log against this design."
)


def with_promise(design: Design, task: Task) -> Design:
    """Return a design of this task with its `ranges` and its `promise`."""
    spec, now = replace(task.spec, requirements=design.requirements), task.current
    logs, spread = (
        spec.model.measured if spec.model else [],
        spread_of(spec.model, task.is_confirmed),
    )
    problem, values = running(design, spec)
    hint, main = round(design.search.horizon / spec.period), [s for s in spec.scenarios if s.main]
    tuned = Tuned(problem.on(timed(problem, main, values, hint)), values)
    ranges = expected_ranges(tuned, design.metrics, spread)
    if now and now.measured:
        ranges, notices = _allowing_for_the_log(ranges, now, now.measured, spread)
        design = design.adding(*notices)
    before = now.measured if now else logs[-1] if logs else None
    equations, parameters = stored(spec.nominal.dynamics)
    promise = Promise(
        equations=equations,
        values=parameters,
        spread=spread,
        small_step=_small_step(tuned, hint),
        logs=[each.excerpt.digest for each in logs],
        before=before and within(before, design.requirements.tolerance),
    )
    return msgspec.structs.replace(design, ranges=ranges, promise=promise)


def _small_step(tuned: Tuned, hint: int) -> SmallStep | None:
    """Simulate a small step from the move's end, with any friction and sensor's steps."""
    spec, asked = tuned.problem.spec, tuned.problem.spec.requirements
    size = max(
        SMALL_SHARE * abs(asked.step), LEAST_STEP * max(spec.resolution, asked.tolerance or 0)
    )
    if size > _LARGEST_SMALL_SHARE * abs(asked.step):
        return None
    maker = ScenarioMaker(asked, spec.period)
    step = maker.step(spec.nominal, math.copysign(float(f"{size:.2g}"), asked.step))
    problem = tuned.problem.requiring(tolerance=max(asked.band(step.size), spec.resolution))
    problem = replace(problem, spec=replace(problem.spec, points=[spec.nominal]))
    (found,) = time_figures(problem.on(timed(problem, [step], tuned.values, hint)), tuned.values)
    lasting = (found["setpoint_steady_error"] or 0.0) * abs(step.size / asked.step)
    arrives = lasting <= problem.spec.requirements.band(step.size)
    return SmallStep(
        step.size, found["overshoot_percent"], found["settling_time"] if arrives else None
    )


def _allowing_for_the_log(
    ranges: dict[str, Range], now: InUse, log: Measured, spread: Spread
) -> tuple[dict[str, Range], list[Notice]]:
    """Widen the ranges by as much as the gains in use do worse in their log than on the model.

    The model was fitted to that log, and the loop has the anti-windup that it shows. So what is
    still unexplained may befall new gains too.
    """
    replay, ranges, gaps = PromisedLoop(now.tuned, log), dict(ranges), []
    moves = replay.promised(spread)
    notices = [warning("hunting-unexplained", _UNEXPLAINED_HUNTING)] * (
        log.hunts and not replay.hunts
    )
    for name, (low, high) in ranges.items():
        worse = [move for move in moves if name in move.promised and move.is_worse(name)]
        if 2 * len(worse) <= len(moves):
            continue
        logged, promised = np.transpose([(m.at_least(name), m.promised[name][1]) for m in worse])
        if name == "overshoot_percent":
            more = float(np.median(logged - promised))
            ranges[name] = low, high and high + more
            gaps.append(f"overshoot by {number(more, '%', digits=2)} of the move more")
        else:
            factor = float(np.median(logged / promised))
            ranges[name] = low, high and high * factor
            gaps.append(f"take {number(factor, digits=2)} times as long to settle")
    if gaps:
        text = (
            f"In the log your gains {' and '.join(gaps)} than the model allows for, and no kind of "
            "anti-windup explains that. The ranges of the new gains are wider by as much."
        )
        notices.append(warning("now-differs", text))
    return ranges, notices
