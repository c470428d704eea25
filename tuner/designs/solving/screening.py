"""Thousands of scattered candidates, screened for stability and Ms in some milliseconds."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from firmware_bridge.messages import option
from tuner.designs.evaluation.metrics import settled
from tuner.designs.evaluation.problem import Problem
from tuner.designs.solving.descent import SHORTLIST, Descent
from tuner.designs.solving.objective import within_limit
from tuner.errors import InfeasibleError, InputError
from tuner.loop.feedback import Feedback
from tuner.loop.settling import MAX_HORIZON

SCATTERS = 2**11, 2**13, 2**17
"""The sizes of the random samples of candidates. Each is tried if the one before finds too few."""


def screen(descent: Descent, problem: Problem) -> tuple[np.ndarray, int]:
    """Return the most promising points that meet Ms and noise gain, and a horizon in samples."""
    descent.begin("screening", problem, for_steps=False)
    limit = problem.spec.requirements.ms

    def weakness(_: np.ndarray, found: Feedback) -> np.ndarray:
        with np.errstate(all="ignore"):
            return 1 / problem.steady_gain(found[0][0])

    # Among many coordinates one start must do, and the search itself finds stronger ones.
    is_costly = descent.coordinates.is_costly
    enough = 1 if is_costly else SHORTLIST
    for count in SCATTERS:
        points = descent.coordinates.scatter(count, descent.rng)
        needed = problem.needed_ms(problem.feedback(descent.values(points)))
        descent.evaluations += count
        must_pass = count == SCATTERS[0] and not is_costly
        if (needed <= limit if must_pass else np.isfinite(needed)).sum() >= enough:
            break
    passing = points[needed <= limit]
    if len(passing) < enough:
        # So narrow a region may hide from the scatter, or show only a feeble corner.
        passing = np.vstack([passing, safest(descent, problem, points, needed)])
        if not is_costly:
            strongest, _ = descent.descend(partial(within_limit, problem, weakness), passing)
            passing = np.vstack([passing, strongest])
    values = descent.values(passing)
    by_strength = np.argsort(weakness(values, problem.feedback(values)))[:SHORTLIST]
    by_first = np.argsort(-passing[:, 0])[:SHORTLIST]
    horizon = first_horizon(problem, values[by_strength[0]], rough=problem.has_tail or is_costly)
    return passing[np.union1d(by_strength, by_first)], horizon


def first_horizon(problem: Problem, values: np.ndarray, rough: bool = False) -> int:
    """Return how many samples a candidate's load response takes: the whole problem's time scale.

    A `rough` count leaves out the last faint swings, which decide nothing among starting points.
    """
    if problem.usual_steps:
        return problem.usual_steps
    spec = problem.spec.linearised()
    response = settled(replace(problem, spec=spec), spec.scenarios[0], values)
    steps = response.steps_to_within(0.02 * np.abs(response.error).max())
    if steps > MAX_HORIZON:
        raise InputError(
            f"At a period of {spec.period:g} s the loop needs over {MAX_HORIZON:,} periods to "
            f"settle, which is the limit. Try {option('period', 20 * spec.period)}, or a higher "
            f"{option('ms')}."
        )
    if rough:
        return max(steps, 32)
    return response.horizon() if problem.integrates else max(2 * steps, 32)


def safest(
    descent: Descent, problem: Problem, points: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Return the point of least Ms that a search from these finds, or raise if it is too high."""
    asked, name = problem.spec.requirements, descent.task.structure.title
    if not np.isfinite(needed).any():
        causes = [option("controller", "pid")] if descent.task.structure.terms != "pid" else []
        causes += [f"a shorter {option('period')}"]
        causes += [f"less sensor noise ({option('noise')})"] if asked.max_noise_gain else []
        raise InfeasibleError(
            f"Stability fails: no {name} gains were found that make this loop "
            f"stable{' within the noise limit' if asked.max_noise_gain else ''}, so no "
            f"{option('ms')} would work. Try {', or '.join(causes)}."
        )
    point, least = descent.descend(lambda rows: problem.needed_ms(problem.feedback(rows)), points)
    if least > asked.ms:
        # Right at the least Ms there is next to no integral action left.
        workable = math.ceil(103 * least) / 100
        raise InfeasibleError(
            f"The Ms limit of {asked.ms:g} fails: the least that any {name} gains reach is "
            f"{least:.3f}. Run again with {option('ms', workable)}.",
            ms=workable,
        )
    return point
