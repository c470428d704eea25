"""The responses to draw for a design, in time and in frequency."""

import re
from collections.abc import Collection

import numpy as np
from msgspec.structs import replace

from tuner.designs.base.lookup import running
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.evidence import response, until_quiet
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.results.design import Design, Response


def responses_of(design: Design) -> list[Response]:
    """Return a design's stored responses, or simulate them, labelled as its table's columns."""
    name = "now" if design.current and design.current.kept else "new"
    if design.responses:
        return [replace(r, label=re.sub("^tuned", name, r.label)) for r in design.responses]
    problem, values = running(design)
    return [
        response(problem, scenario._replace(point=point, start=start), values, name)
        for scenario in until_quiet(problem, values).values()
        for point in problem.spec.models
        for start in [point._replace(input=scenario.origin.input)]
    ]


def linear_responses(
    problem: Problem, candidates: dict[str, np.ndarray], kinds: Collection[Kind]
) -> list[Response]:
    """Simulate each candidate on the nominal plant, for as long as the first one needs."""
    scenarios = until_quiet(problem, next(iter(candidates.values())))
    return [
        response(problem, scenarios[kind], values, label)
        for kind in kinds
        for label, values in candidates.items()
    ]


def open_loops(tuned: Tuned) -> list[tuple[np.ndarray, np.ndarray]]:
    """On each model, the nominal one first: frequencies in rad/s, and the loop's response."""
    found = tuned.problem.feedback(tuned.values[None])
    return [
        (grid.frequencies[: grid.followed], grid.open_loops(rows[0, 0])[: grid.followed])
        for grid, rows in zip(tuned.problem.grids(found), found, strict=True)
    ]
