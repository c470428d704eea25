"""The gains in use: what new ones must match, whether to keep them, and how the two compare."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from firmware_bridge import targets
from firmware_bridge.messages import option
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import InUse, Task
from tuner.designs.evaluation.evidence import responses
from tuner.designs.evaluation.goals import LOAD, POSITION, goal_of
from tuner.designs.evaluation.limits import breaches
from tuner.designs.evaluation.metrics import frequency_figures, measure
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.scenarios import long_enough
from tuner.designs.judging.betterment import CLEARLY, excess_overshoot, is_better
from tuner.designs.judging.verdict import NONE_BETTER, judge
from tuner.notices import Notice, note, warning
from tuner.results.design import Current, Design
from tuner.results.metrics import Metrics
from tuner.results.requirements import FRAGILE_MS, Requirements

NOTABLY_WORSE = 1.15
"""The ratio of the new load peak or IAE to the present one, above which the user is told."""

_FEEDFORWARD_UNSEEN = (
    "The figures leave out MPC's feedforward, which meets the fan and the filament before they "
    "cool the heater. It needs constants that are true to the heater."
)


def yardsticks(task: Task, best_for_loads: np.ndarray) -> np.ndarray:
    """The values whose move and answer to a load the new ones must match.

    Gains that break the Ms limit may reject a load as no others can, so the best gains for
    loads stand beside them.
    """
    if (derived := SearchPlan.of(task.structure).derived_values(task.spec)) is not None:
        return derived[None]
    if not (task.current and task.current.run_under(task.spec.requirements)):
        return best_for_loads
    problem, values = task.current.tuned
    ms = problem.own_ms(values)
    if ms <= task.spec.requirements.ms:
        return values[None]
    return np.vstack([values, best_for_loads]) if np.isfinite(ms) else best_for_loads


def worth_keeping(task: Task, solved: Problem, values: np.ndarray) -> Tuned | None:
    """The gains in use, if they are sound and the tuned `values` are not clearly better.

    Constants that the plant refutes also spoil the firmware's feedforward, which no figure shows.
    So they are kept only if they are themselves clearly better.
    """
    asked, is_refuted = task.spec.requirements, SearchPlan.of(task.structure).is_refuted
    if not (task.current and task.current.run_under(asked)):
        return None
    if task.current.measured and task.current.measured.hunts:
        return None
    now = _current_on(solved, task.current)
    theirs, ours = measure(*now), measure(solved, values)
    if not theirs or judge(asked, theirs).withholds:
        return None
    # Tuned gains lie on their limits, so any new fit may put them a little over.
    slack = 1 - CLEARLY if task.current.is_last_round else 0.0
    if breaches(asked, msgspec.structs.replace(theirs, rival_ms=[]), slack):
        return None
    if ours and not is_better(asked, ours, theirs):
        return None if is_refuted(now) and not is_better(asked, theirs, ours) else now
    # Between two tunings for one goal, a figure that improves is mostly paid for by another.
    goes_by_cost = task.current.is_last_round and solved.spec.cost.is_iae
    goes_by_cost |= goal_of(asked).improves_move
    if not goes_by_cost or not theirs.settling_time or has_other_terms(task):
        return None
    if is_refuted(now):
        return None
    if ours and excess_overshoot(asked, theirs) and not excess_overshoot(asked, ours):
        return None
    # The cost also counts what the gain in time gives up against a load.
    costs = solved.on(now.problem.spec.scenarios).simulate(np.array([now.values, values]))[0]
    return now if costs[1] > CLEARLY * costs[0] else None


def has_other_terms(task: Task) -> bool:
    """Whether the gains in use have a term that the controller which was asked for lacks."""
    if not task.current or task.current.controller == task.structure.name:
        return False
    return not set(task.current.controller) <= set(task.structure.terms)


def beside_current(design: Design, task: Task, solved: Problem, kept: bool) -> Design:
    if task.current:
        problem, ours = StoredForm.of(task.structure).running(design, solved.spec)
        now = _current_on(solved, task.current)
        metrics = design.metrics if kept else measure(*now)
        shown = design.responses
        if metrics and not kept:
            both = problem.on(now.problem.spec.scenarios)
            shown = [*responses(both, ours, "tuned"), *responses(*now, "now", others=0)]
        target = task.current.target
        other = None if target == design.requirements.target else target
        current = Current(task.current.own, metrics, kept, other)
        design = msgspec.structs.replace(design, current=current, responses=shown)
        design = design.adding(*_about_the_change(design.requirements, design.metrics, current))
    if (goal := goal_of(task.spec.requirements)).improves_move or goal is POSITION:
        return design.adding(*_about_the_overshoot(design))
    return design


def without_disproved_rivals(logged: Tuned) -> Tuned:
    """Return the logged gains' problem, without the rival models on which they would be unsafe.

    Those gains ran during the log, which rules such models out.
    """
    problem, values = logged
    spec, (peaks, _) = problem.spec, frequency_figures(problem, values)
    rivals = zip(spec.alternatives, peaks[1:], strict=False)
    possible = [rival for rival, ms in rivals if ms <= max(FRAGILE_MS, peaks[0])]
    return Tuned(replace(problem, spec=replace(spec, alternatives=possible)), values)


def _current_on(solved: Problem, current: InUse) -> Tuned:
    now = _on_scenarios_of(solved, current.tuned)
    return without_disproved_rivals(now) if current.logged else now


def _on_scenarios_of(solved: Problem, now: Tuned) -> Tuned:
    """Put the gains in use on the solved problem's scenarios, lengthened where they need longer."""
    own = replace(now.problem, spec=solved.spec)
    if np.isinf(own.own_ms(now.values)):
        return Tuned(own, now.values)
    return Tuned(long_enough(own, now.values), now.values)


def _about_the_change(asked: Requirements, new: Metrics, now: Current) -> Iterator[Notice]:
    if now.kept:
        yield note("keep-gains", NONE_BETTER)
    elif now.metrics and now.metrics.load_peak and new.load_peak:
        if {asked.target, now.target} & {*targets.MPC_NAMES}:
            yield from _about_mpc(asked, new, now.metrics, is_other_law=bool(now.target))
        if (ratio := new.load_peak / now.metrics.load_peak) > NOTABLY_WORSE:
            text = f"A load moves the output {ratio:.2g} times as far as it does now."
            yield warning("load-worse", text + _gained(asked, new, now.metrics), ratio=ratio)
        slower = (new.load_iae or 0) / (now.metrics.load_iae or np.inf)
        # A ripple adds up too, so the error is said to fade slowly only if the recovery shows it.
        is_slower = (new.load_recovery or np.inf) > (now.metrics.load_recovery or np.inf)
        is_slower &= slower > NOTABLY_WORSE and now.metrics.recovers_from_load
        # MPC's constants are the heater's own, so no other goal would move them far.
        if is_slower and goal_of(asked) is not LOAD and asked.target in targets.PID_NAMES:
            text = (
                f"The error from a load adds up to {slower:.2g} times what it does now, as it "
                f"fades more slowly. Where loads matter most, tune with {option('goal', 'load')}."
            )
            yield note("load-slower", text, ratio=slower)


def _about_mpc(
    asked: Requirements, new: Metrics, now: Metrics, is_other_law: bool
) -> Iterator[Notice]:
    """Yield notices for a comparison that involves MPC: a worse law, and unseen feedforward.

    The user has chosen the law, so its best is handed over even if the other does better.
    """
    improves = is_better(asked, new, now)
    if is_other_law and not improves and is_better(asked, now, new):
        text = "On these figures, the law that you run now does clearly better than this one."
        yield warning("law-worse", text)
    if is_other_law or not improves:
        yield note("feedforward-unseen", _FEEDFORWARD_UNSEEN)


def _gained(asked: Requirements, new: Metrics, now: Metrics) -> str:
    """A sentence on what a weaker answer to a load has bought."""
    gains = []
    if now.ms and now.ms > asked.ms:
        gains.append("a wider margin of stability")
    if excess_overshoot(asked, new) < excess_overshoot(asked, now):
        gains.append("less overshoot")
    if (new.settling_time or np.inf) < (now.settling_time or np.inf):
        gains.append("settling sooner")
    if breaches(asked, now):
        gains.append("meeting the requirements")
    return f" That is the price of {gains[0]}." if gains else ""


def _about_the_overshoot(design: Design) -> Iterator[Notice]:
    asked, new = design.requirements, design.metrics
    if overshoot := excess_overshoot(asked, new):
        band, amount = asked.band(asked.step), asked.output.amount
        text = (
            f"The move overshoots by {amount(overshoot)}, beyond the tolerance of {amount(band)}."
        )
        if asked.max_overshoot is None:
            text += (
                " Less would weaken the answer to a load; to insist, give "
                f"{option('max_overshoot')}, in %."
            )
        yield warning("overshoots", text, overshoot=overshoot)
