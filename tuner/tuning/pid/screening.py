"""Thousands of scattered candidates, screened for stability and Ms in some milliseconds."""

import math

import numpy as np

from tuner.errors import InfeasibleError
from tuner.tuning.pid.descent import SHORTLIST, Descent
from tuner.tuning.pid.objectives import (
    Quick,
    first_horizon,
    within_limit,
)

SCATTERS = 2**11, 2**13, 2**17
"""Each is tried if the one before has found too little."""


def screen(search: Descent) -> tuple[np.ndarray, int]:
    """The most promising points that meet the requirements, and a horizon to judge them."""
    problem, strength = search.problem, search.coordinates.strength
    for count in SCATTERS:
        points = search.coordinates.scatter(count, search.rng)
        needed = problem.needed_ms(search.gains(points))
        search.evaluations += count
        enough = needed <= problem.requirements.ms if count == SCATTERS[0] else np.isfinite(needed)
        if enough.sum() >= SHORTLIST:
            break
    passing = points[needed <= problem.requirements.ms]
    if len(passing) < SHORTLIST:
        # So narrow a region may hide from the scatter, or show only a feeble corner.
        safest = _safest(search, points, needed)
        weakness = Quick(lambda g: within_limit(problem, lambda g: 1 / strength(g), g))
        strongest, _ = search.descend(weakness, np.vstack([passing, safest]))
        passing = np.vstack([passing, strongest])
    by_strength = np.argsort(-strength(search.gains(passing)))[:SHORTLIST]
    by_kp = np.argsort(-passing[:, 0])[:SHORTLIST]
    horizon = first_horizon(problem, search.gains(passing[by_strength[0]])[0])
    return passing[np.union1d(by_strength, by_kp)], horizon


def _safest(search: Descent, points: np.ndarray, needed: np.ndarray) -> np.ndarray:
    requirements = search.problem.requirements
    name = requirements.terms.upper()
    if not np.isfinite(needed).any():
        causes = ["--controller pid"] if name != "PID" else []
        causes += ["a shorter --period"]
        causes += ["less sensor noise (--noise)"] if requirements.max_noise_gain else []
        raise InfeasibleError(
            f"Stability fails: no {name} gains were found that make this loop stable"
            f"{' within the noise limit' if requirements.max_noise_gain else ''}, "
            f"so no --ms would work. Try {', or '.join(causes)}."
        )
    point, least = search.descend(Quick(search.problem.needed_ms), points)
    if least > requirements.ms:
        # Right at the least Ms there is next to no integral action left.
        workable = math.ceil(103 * least) / 100
        raise InfeasibleError(
            f"The Ms limit of {requirements.ms:g} fails: the least that any {name} gains "
            f"reach is {least:.3f}. Run again with --ms {workable:g}.",
            ms=workable,
        )
    return point
