"""The trade-off between performance, robustness and noise gain, around one design.

For a PID on a linear plant, each point is a whole tuning under its own limits. That puts every
point on the front, and lets a user reproduce it. Elsewhere so many tunings would take minutes, and
limits cannot express other objectives, so one multi-objective search finds all the points.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import starmap

import numpy as np
from msgspec.structs import replace

from firmware_bridge.messages import option
from tuner.designs.base.task import Task
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.judging.verdict import judge
from tuner.designs.solving.evolution import Evolution
from tuner.designs.solving.solve import solve
from tuner.errors import InfeasibleError, InputError
from tuner.notices import only
from tuner.results.design import Design, Front, FrontPoint
from tuner.results.metrics import Metrics
from tuner.results.requirements import FRAGILE_MS, RIVAL_ALLOWANCE
from tuner.search.dominance import pareto_ranks

MS_STEPS = (0.5, 0.625, 0.75, 0.875, 1.0, 1.25, 1.5, 2.0, 2.5)
"""The front's Ms limits, as multiples of the design's Ms − 1. From 1.4 they give 1.2 to 2."""

USUAL_OBJECTIVES = "iae", "ms", "noise"
CHOSEN_POINTS = 16
"""The most points on a front of the user's own objectives."""

_HAIR = 1e-3
"""The share of Ms − 1 by which the fastest point keeps inside its limit.

It keeps a quieter point from passing it on Ms.
"""

_SAME = 0.005
"""The share by which a point must beat each earlier one in some objective, to be kept."""

Within = Callable[[float, float | None], Design | None]
"""The best design within limits on Ms and, unless that is None, on noise gain."""


def trace_front(task: Task, design: Design) -> Front:
    usual = design.requirements.ms
    boldest = max(usual, FRAGILE_MS)
    limits = sorted({round(min(1 + (usual - 1) * step, boldest), 3) for step in MS_STEPS})
    spec = task.spec.requiring(ms=usual, rival_allowance=RIVAL_ALLOWANCE)  # At every limit alike.
    task = task._replace(spec=spec, bolder=(), force=False)
    each = task.executor.map if task.executor else map
    quiet, structure = task._replace(progress=None, executor=None), task.structure
    if task.objectives:
        return _chosen(task, design, limits)
    if structure.terms and structure.is_linear and not task.spec.nominal.is_nonlinear:
        within: Within = partial(_tuned, quiet)
    else:
        evolution = Evolution(task, design, USUAL_OBJECTIVES, (limits[0], limits[-1]))
        within, each = partial(_evolved, evolution), map
    found = each(partial(_column, within, design, structure.integrates), limits)
    points = _distinct(task, found, len(limits), USUAL_OBJECTIVES)
    points.sort(key=lambda point: (-point.noise_share, point.ms_limit))
    return Front(points, knee([point for point in points if point.noise_share == 1] or points))


def knee(curve: list[FrontPoint]) -> int:
    """Return the number, from 1, of the point furthest below the chord of IAE against Ms."""
    ms, cost = np.array([(point.ms_limit, point.relative_iae) for point in curve]).T
    return int(np.argmax(np.interp(ms, ms[[0, -1]], cost[[0, -1]]) - cost)) + 1


def _chosen(task: Task, design: Design, limits: list[float]) -> Front:
    """Return the Pareto front of the user's own objectives.

    Its knee is the point nearest to the best of every objective at once.
    """
    names, usual = task.objectives, design.requirements.ms
    span = (limits[0], limits[-1]) if "ms" in names else (usual, usual)
    evolution = Evolution(task, design, names, span)
    best = evolution.spread(CHOSEN_POINTS)

    def measured(point: np.ndarray, ms: float) -> list[FrontPoint]:
        limit = min(max(round(ms + 0.02 * (ms - 1), 3), span[0]), span[1])
        found = evolution.design(point, limit)
        return list(_as_point(found, design, task.structure.integrates, limit, 1.0))

    points = _distinct(task, starmap(measured, best), len(best), names)
    points.sort(key=lambda point: point.score(names[0]))
    scores = np.array([_aims(point, names) for point in points])
    shares = (scores - scores.min(axis=0)) / (np.ptp(scores, axis=0) + 1e-300)
    return Front(points, int(np.argmin(np.linalg.norm(shares, axis=1))) + 1, list(names))


def _distinct(
    task: Task, groups: Iterator[list[FrontPoint]], count: int, names: tuple[str, ...]
) -> list[FrontPoint]:
    """Collect the points, less those that another dominates or an earlier one all but equals."""
    points: list[FrontPoint] = []
    for done, group in enumerate(groups, 1):
        for point in group:
            aims = _aims(point, names) * (1 + _SAME)
            if np.isfinite(aims).all() and not any((_aims(o, names) <= aims).all() for o in points):
                # A worker does not know where its warnings will be shown.
                points.append(replace(point, warnings=list(map(str, point.notices))))
        if task.progress:
            task.progress("points of the front", done / count)
    if not points:
        raise InfeasibleError(
            f"No point of the front comes to rest. Choose a smaller {option('step')}."
        )
    ranks = pareto_ranks(np.array([_aims(point, names) for point in points]))
    return [point for point, rank in zip(points, ranks, strict=True) if rank == 1]


def _aims(point: FrontPoint, names: tuple[str, ...]) -> np.ndarray:
    return np.array([point.score(name) - (name == "ms") for name in names])


def _column(within: Within, design: Design, integrates: bool, ms: float) -> list[FrontPoint]:
    """Return the front's points at one Ms limit: the fastest, and some with less noise gain."""
    column = list(_as_point(within(ms - _HAIR * (ms - 1), None), design, integrates, ms, 1.0))
    for fastest in column[:1]:
        spare = 0.05 * (ms - 1)
        # A derivative's filter takes away most of the noise gain at little cost.
        for share in (0.5, 0.2) if getattr(design.controller, "kd", 0) else (0.75, 0.5):
            quieter = within(ms, share * fastest.metrics.noise_gain)
            # One that leaves Ms to spare belongs under a lower limit.
            if quieter and _needed_ms(quieter.metrics) >= _needed_ms(fastest.metrics) - spare:
                column += _as_point(quieter, design, integrates, ms, share)
    return column


def _needed_ms(metrics: Metrics) -> float:
    rivals = ((peak or np.inf) / RIVAL_ALLOWANCE for peak in metrics.rival_ms)
    return max([metrics.ms or np.inf, *rivals])


def _tuned(task: Task, ms: float, noise_gain: float | None) -> Design | None:
    limits = {"ms": ms} | ({"max_noise_gain": noise_gain} if noise_gain else {})
    try:
        return solve(task._replace(spec=task.spec.requiring(**limits)))
    except (InfeasibleError, InputError):  # The second: too slow ever to settle.
        return None


def _evolved(evolution: Evolution, ms: float, noise_gain: float | None) -> Design | None:
    return evolution.best_within(ms, noise_gain or math.inf)


def _as_point(
    found: Design | None, design: Design, integrates: bool, limit: float, share: float
) -> Iterator[FrontPoint]:
    """Yield `found` as a point of the front, unless it is unsafe or has no IAE to compare."""
    if found is None or judge(found.requirements, found.metrics).withholds:
        return
    ratios = []
    for kind in goal_of(design.requirements).iae_kinds:
        own, usual = (getattr(each.metrics, f"{kind}_iae") for each in (found, design))
        if not (own and usual):
            return
        # An error that lasts must count for as long as the design's does.
        lasting = getattr(found.metrics, f"{kind}_steady_error") * (not integrates)
        ratios.append((own + lasting * (design.search.horizon - found.search.horizon)) / usual)
    yield FrontPoint(
        ms_limit=limit,
        noise_share=share,
        relative_iae=float(np.mean(ratios)),
        **{name: getattr(found, name) for name in ("controller", "metrics", "cases", "fuzzy")},
        notices=only("warning", found.notices),
        warnings=found.warnings,
    )
