"""The start and the end of a search that begins from the values in the user's own file."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from firmware_bridge.messages import option
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import Task
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.scenarios import timed
from tuner.designs.solving.descent import Descent
from tuner.designs.solving.objective import Objective, within_limit
from tuner.designs.solving.screening import first_horizon, safest
from tuner.errors import InfeasibleError
from tuner.loop.feedback import Feedback
from tuner.notices import Notice, told
from tuner.results.design import Design, SearchRecord
from tuner.results.metrics import Metrics
from tuner.results.plant import StoredPlant

SCATTERS = 2**8, 2**11
"""The sizes of the random samples of candidates. The second follows if none is stable."""

_SCAN = np.linspace(-10, 10, 32)
"""The changes in one value's logarithm that are tried alone. A value that is orders of magnitude
too small has no effect, so a local search would never find where it has."""

_FAULTS = "overflow", "no-rule-fires"

IDLE = 1e-3
"""The share of the cost below which a change to one value is not worth making."""


def strongest_point(descent: Descent, problem: Problem) -> np.ndarray:
    """Return the point of highest low-frequency gain that meets the limits on Ms and noise gain.

    It needs no simulation, and lies near the optimum however far off the present values are. One
    that a closer look refutes has taught the problem better, so the search is then made again.
    """
    point = _strongest(descent, problem)
    return point if problem.confirm_ms(descent.values(point)[0]) else _strongest(descent, problem)


def _strongest(descent: Descent, problem: Problem) -> np.ndarray:
    descent.begin("screening", problem, for_steps=False)
    coordinates, limit = descent.coordinates, problem.spec.requirements.ms
    coordinates.free = coordinates.basins

    def needed_ms(points: np.ndarray) -> np.ndarray:
        descent.evaluations += len(points)
        return problem.needed_ms(problem.feedback(descent.values(points)))

    def weakness(_: np.ndarray, found: Feedback) -> np.ndarray:
        with np.errstate(all="ignore"):
            return 1 / problem.steady_gain(found[0]).min(axis=0)

    for count in SCATTERS:
        needed = needed_ms(points := coordinates.scatter(count, descent.rng))
        if np.isfinite(needed).any():
            break
    else:
        raise InfeasibleError(
            f"Stability fails: no values were found with which {descent.task.structure.title} "
            f"makes this loop stable. The plant needs a drive that {_way(problem)} when the "
            "reading is under the setpoint: check that your controller acts that way, and that "
            f"its units, its {option('limits')} and its {option('period')} are the plant's."
        )
    if not (needed <= limit).any():
        points = safest(descent, problem, points, needed)[None]
    costs = partial(within_limit, problem, weakness)
    point, least = descent.descend(costs, points)
    first = point
    for way in np.eye(len(point))[coordinates.free & coordinates.scaled]:
        tried = np.vstack([point, point + _SCAN[:, None] * way])
        as_strong = tried[costs(descent.values(tried)) <= 1.01 * least]
        margins = needed_ms(as_strong)
        point = as_strong[margins.argmin()] if margins.min() < 0.99 * margins[0] else point
    return point if point is first else descent.descend(costs, point[None])[0]


def _way(problem: Problem) -> str:
    return "rises" if problem.plant.direction > 0 else "falls"


def about_present(task: Task) -> list[Notice]:
    """Return what the structure finds in the user's own file, with its present values."""
    assert task.current
    problem, values = task.current.tuned
    scenarios = timed(problem, task.spec.scenarios, values, first_horizon(problem, values))
    return [*SearchPlan.of(task.structure).advice(problem.on(scenarios), values)]


@contextmanager
def explained_by_present(task: Task) -> Iterator[None]:
    """Add to an InfeasibleError any fault of the user's own file that may be its cause."""
    try:
        yield
    except InfeasibleError as error:
        notices = [] if task.structure.present is None else about_present(task)
        if causes := [each.text for each in notices if each.code in _FAULTS]:
            raise InfeasibleError(" ".join([str(error), *causes]), error.ms) from None
        raise


def present_for_check(task: Task) -> tuple[Tuned, dict[str, Any]]:
    """Return the present values of the user's own file, and the fields of a `Check` that hold them.

    Its `design` has no figures of its own, as the values may be unstable.
    """
    spec, now = task.spec, task.current
    assert now
    fields = StoredForm.of(task.structure).fields(now.tuned.values, spec.period)
    unknown: dict[str, Any] = dict.fromkeys(Metrics.__struct_fields__)
    unknown |= {"rival_ms": [], "strained_ms": [], "noise_gain": 0.0}
    design: Design = Design(
        **fields,
        **told(),
        metrics=Metrics(**unknown),
        requirements=spec.requirements,
        plant=StoredPlant.of(spec.nominal.dynamics.name, spec.nominal.linear),
        rivals=[],
        search=SearchRecord(task.optimizer, task.seed, 0, 0.0, []),
    )
    given = {"format": design.format, "controller": design.controller, "design": design}
    return now.tuned, given | {"own_gains": now.own}


def without_idle_changes(problem: Problem, values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Put back each present value whose change gains nothing.

    A value that the scenarios never reach, such as a threshold, would otherwise end anywhere.
    """
    objective, nothing = Objective(problem), np.eye(len(values), dtype=bool)
    least, *each_undone = objective(np.vstack([values, np.where(nothing, present, values)]))
    for at in np.flatnonzero((np.array(each_undone) <= (1 + IDLE) * least) & (values != present)):
        tried = np.where(nothing[at], present, values)
        values = tried if objective.confirm(tried) <= (1 + IDLE) * least else values
    return values
