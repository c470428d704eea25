"""The best values of a law: screen, descend on each goal's IAE, then on the problem's own cost.

A requirement beyond Ms joins in only once the optimum without it breaks one. So a requirement that
does not bind changes nothing.
"""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_bridge.messages import option
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.task import Task
from tuner.designs.evaluation.arrival import Arrival
from tuner.designs.evaluation.costs import IAE
from tuner.designs.evaluation.goals import Goal, goal_named, goal_of
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.limits import UNLIMITED, breaches, limits_time
from tuner.designs.evaluation.metrics import measure, time_figures, worst
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.scenarios import long_enough, timed
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.defaults import LOAD_SHARE
from tuner.designs.solving.current import yardsticks
from tuner.designs.solving.descent import ROUGH, SHORTLIST, Descent
from tuner.designs.solving.objective import Objective
from tuner.designs.solving.present import strongest_point, without_idle_changes
from tuner.designs.solving.screening import first_horizon, screen
from tuner.errors import InfeasibleError, InputError


class Optimum(NamedTuple):
    """A search's best values, with its point, its count of evaluations and its history.

    `problem` has the horizons and the weights that the search ended with.
    """

    problem: Problem
    values: np.ndarray
    evaluations: int
    history: list[tuple[int, float]]
    point: np.ndarray


def find_optimum(task: Task) -> Optimum:
    problem, asked = task.structure.problem(task.spec), task.spec.requirements
    goal = goal_of(asked)
    first_stage = _quiet_enough if task.structure.present is None else _from_present
    descent, screened, winners = first_stage(
        problem.requiring(goal=goal.first_stage.name, **UNLIMITED), task
    )
    solved, relaxed = screened, screened.spec.requiring(goal=asked.goal).requirements
    if goal.improves_move:
        cost = Arrival(yardsticks(task, descent.values(winners[0])))
        problem = replace(problem, spec=replace(problem.spec, cost=cost))
        relaxed = problem.spec.requiring(**UNLIMITED).requirements
    if not problem.spec.is_linear:
        starts = replace(problem, spec=replace(problem.spec, requirements=relaxed)), winners
        solved, winners = _solve_in_full(descent, *starts, screened.horizon)
    if relaxed != asked:
        metrics = measure(solved, descent.values(winners[-1])[0])
        if not metrics or breaches(asked, metrics):
            solved, winners = _solve_in_full(descent, problem, winners, screened.horizon)
    solved = replace(solved, spec=replace(problem.spec, scenarios=solved.spec.scenarios))
    point, history = winners[-1], descent.history
    if solved.spec.cost.counts_slow_tails:
        solved = long_enough(solved, descent.values(point)[0])
    if np.any(descent.coordinates.late):
        last = SearchPlan.of(task.structure).late_kind
        late = replace(solved, weights={last: 1.0}) if last else solved
        changes = descent.coordinates.late * descent.rng.normal(0, 1.5, (SHORTLIST, len(point)))
        descent.begin(last.value if last else "trimming", late, steps_count(late))
        descent.coordinates.free = descent.coordinates.late
        point = _descend(descent, late, np.vstack([point, point + changes]))[1]
    (values,) = descent.values(point)
    if (fallback := descent.coordinates.fallback) is not None:
        values = without_idle_changes(solved, values, fallback)
    return Optimum(solved, values, descent.evaluations, history, point)


def _from_present(problem: Problem, task: Task) -> tuple[Descent, Problem, np.ndarray]:
    """Find starting points for the user's own controller, in the scenarios at their true size.

    Where the goal weighs several kinds of scenario, they are the best point for each alone.
    """
    descent, kinds = Descent(task), goal_of(problem.spec.requirements).iae_kinds
    points = strongest_point(descent, problem)[None]
    problem = replace(problem, spec=replace(problem.spec, cost=IAE))
    hint = first_horizon(problem, descent.values(points)[0])
    problem = _at_rest(descent, problem, points, hint)[0]
    if len(kinds) > 1:
        alone = {goal_named(kind): replace(problem, weights={kind: 1.0}) for kind in kinds}
        points = np.array([_solve(descent, *each, points)[1] for each in alone.items()])
    return descent, problem, points


def _quiet_enough(problem: Problem, task: Task) -> tuple[Descent, Problem, np.ndarray]:
    """Minimise the IAE on the linear plant, under the limit on noise gain only if that binds."""
    most = problem.spec.requirements.max_noise_gain
    if most and not SearchPlan.of(task.structure).is_bound_by_noise:
        with contextlib.suppress(InfeasibleError, InputError):
            found = _quiet_enough(problem.requiring(max_noise_gain=None), task)
            rows = problem.feedback(found[0].values(found[2][-1]))
            if problem.noise_gain(np.array(rows)).max() <= most:
                return found
    descent = Descent(task)
    return descent, *_solve_for_iae(descent, replace(problem, spec=problem.spec.linearised()))


def _solve_for_iae(descent: Descent, problem: Problem) -> tuple[Problem, np.ndarray]:
    """Minimise the goal's IAE on the linear plant; return the problem and each stage's best point.

    The goal's own stage is last. The problem has the longest horizon that this needed.
    """
    shortlist, horizon = screen(descent, problem)
    problem = replace(problem, spec=problem.spec.linearised(horizon))
    goal, winners = goal_of(problem.spec.requirements), list[np.ndarray]()
    weights = dict.fromkeys(goal.iae_kinds, 1.0)
    if goal.adds_errors:
        weights = _by_size(problem.spec)
    elif len(weights) > 1:
        # Each IAE counts as a share of the least that it can be. Such a weight needs no polish.
        # But any other cost is scaled by what these winners achieve, and may jump between them.
        starts, polished = [], not descent.task.spec.is_linear
        for kind in goal.iae_kinds:
            alone, points = replace(problem, weights={kind: 1.0}), np.vstack([shortlist, *winners])
            _, point, cost = _solve(descent, goal_named(kind), alone, points, polished)
            weights[kind] = 1 / cost
            winners.append(point)
            starts += descent.starts
        shortlist = np.array([*starts, *winners, np.mean(winners, axis=0)])
    solved, point, _ = _solve(descent, goal, replace(problem, weights=weights), shortlist)
    longest = max(each.steps for each in solved.spec.scenarios if each.kind in weights)
    return replace(solved, spec=solved.spec.linearised(longest)), np.array([*winners, point])


def _solve_in_full(
    descent: Descent, problem: Problem, winners: np.ndarray, hint: int
) -> tuple[Problem, np.ndarray]:
    """Minimise the problem's full cost, starting from the best points so far.

    Return the weighted problem, and the starting points with the new best one last.
    """
    goal = goal_of(problem.spec.requirements)
    problem, starts = _at_rest(descent, problem, winners, hint)
    weights = dict.fromkeys(goal.penalties, 1.0)
    for kind in goal.weighed:
        least = replace(problem, weights={kind: 1.0}).simulate(descent.values(starts))[0].min()
        weights[kind] = 1 / least if 0 < least < math.inf else 1.0
    problem = replace(problem, weights=_by_size(problem.spec) if goal.adds_errors else weights)
    return problem, np.vstack([starts, _solve(descent, goal, problem, starts)[1]])


def _by_size(spec: Spec) -> dict[Kind, float]:
    """Return the weights that add a step's and a load's errors, per unit of the step."""
    load = spec.requirements.load or LOAD_SHARE * spec.span
    return {Kind.SETPOINT: 1.0, Kind.LOAD: abs(load / spec.requirements.step)}


def _at_rest(
    descent: Descent, problem: Problem, winners: np.ndarray, hint: int
) -> tuple[Problem, np.ndarray]:
    """Return the problem with its scenarios' lengths set, and points to start from.

    Under a rate limit or where the plant's gain is high, the linear optima may oscillate for good.
    Then the first detuned point that comes to rest takes their place.
    """
    asked, first = problem.spec.requirements, None
    kinds = goal_of(asked).first_stage.iae_kinds
    for point in (winners[-1], *descent.coordinates.gentler(winners[-1])):
        (values,) = rows = descent.values(point)
        if first is None or problem.needed_ms(problem.feedback(rows))[0] <= asked.ms:
            found = problem.on(timed(problem, problem.spec.scenarios, values, hint))
            figures = worst(time_figures(found, values))
            if all(figures[f"{kind}_iae"] is not None for kind in kinds):
                return found, point[None] if first else winners
            first = first or found
    assert first
    return first, winners


def steps_count(problem: Problem, goal: Goal | None = None) -> bool:
    """Whether setpoint steps matter to this goal, which is by default the problem's own."""
    asked = problem.spec.requirements
    return not (goal or goal_of(asked)).ignores_steps or limits_time(asked)


def _solve(
    descent: Descent, goal: Goal, problem: Problem, points: np.ndarray, polished: bool = True
) -> tuple[Problem, np.ndarray, float]:
    """Run a stage of the search for one goal; return its problem, best point and cost."""
    descent.begin(goal.name, problem, steps_count(problem, goal))
    return _descend(descent, problem, points, polished)


def _descend(
    descent: Descent, problem: Problem, points: np.ndarray, polished: bool = True
) -> tuple[Problem, np.ndarray, float]:
    objective = Objective(problem) if polished else Objective(problem, ROUGH)
    if descent.coordinates.is_costly and descent.coordinates.free is not descent.coordinates.late:
        points = np.vstack(
            [points, *descent.from_islands(objective.lenient, objective, points[-1])]
        )
    point, cost = descent.descend(objective, points, objective.confirm, objective.smooth, polished)
    if not math.isfinite(cost):
        raise InfeasibleError(
            "No gains that meet the Ms limit bring the loop to rest within the output limits. "
            f"Choose a smaller {option('step')} or {option('load')}, or wider {option('limits')}."
        )
    return objective.problem, point, cost
