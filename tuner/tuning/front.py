"""The trade-off between performance, robustness and noise gain, around one design.

Each point is a whole tuning under its own limits on Ms and on noise gain. That costs more than
one multi-objective search, but puts every point on the front, and lets a user reproduce it.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from msgspec.structs import replace

from tuner.errors import InfeasibleError, InputError
from tuner.notices import only
from tuner.results.design import Design, Front, FrontPoint
from tuner.results.metrics import Metrics
from tuner.results.requirements import RIVAL_ALLOWANCE
from tuner.structures.task import Task
from tuner.tuning.solve import solve

MS_STEPS = (0.5, 0.625, 0.75, 0.875, 1.0, 1.25, 1.5, 2.0, 2.5)
"""Multiples of the design's Ms − 1. From 1.4 they give 1.2 to 2."""

_HAIR = 1e-3
"""The fastest point keeps this far inside its Ms limit, so no quieter one passes it on Ms."""

_SAME = 0.005
"""A point must be this much better than each other one in some respect."""


def trace_front(task: Task, design: Design) -> Front:
    limits = sorted({round(1 + (design.requirements.ms - 1) * step, 3) for step in MS_STEPS})
    each, progress = task.executor.map if task.executor else map, task.progress
    column_at = partial(_column, task._replace(progress=None, executor=None), design)
    points: list[FrontPoint] = []
    for done, column in enumerate(each(column_at, limits), 1):
        for point in column:
            if not any((_aims(other) <= _aims(point) * (1 + _SAME)).all() for other in points):
                # A worker does not know where its warnings will be shown.
                points.append(replace(point, warnings=list(map(str, point.notices))))
        if progress:
            progress("trade-offs", done / len(limits))
    points = [p for p in points if not any((_aims(o) < _aims(p)).all() for o in points)]
    if not points:
        raise InfeasibleError("No point of the front comes to rest. Choose a smaller --step.")
    points.sort(key=lambda point: (-point.noise_share, point.ms_limit))
    return Front(points, knee([point for point in points if point.noise_share == 1] or points))


def knee(curve: list[FrontPoint]) -> int:
    """The number of the point furthest below the chord of IAE against Ms."""
    ms, cost = np.array([(point.ms_limit, point.relative_iae) for point in curve]).T
    return int(np.argmax(np.interp(ms, ms[[0, -1]], cost[[0, -1]]) - cost)) + 1


def _aims(point: FrontPoint) -> np.ndarray:
    return np.array([point.relative_iae, point.ms - 1, point.metrics.noise_gain])


def _column(task: Task, design: Design, ms: float) -> list[FrontPoint]:
    """The fastest point within one Ms limit, and quieter ones."""
    column = list(_tuned(task, design, ms, 1.0, ms=ms - _HAIR * (ms - 1)))
    for fastest in column[:1]:
        # A derivative's filter takes away most of the noise gain at little cost.
        for share in (0.5, 0.2) if getattr(design.controller, "kd", 0) else (0.75, 0.5):
            most = share * fastest.metrics.noise_gain
            # One that leaves Ms to spare belongs under a lower limit.
            column += [
                point
                for point in _tuned(task, design, ms, share, ms=ms, max_noise_gain=most)
                if _needed_ms(point.metrics) >= _needed_ms(fastest.metrics)
            ]
    return column


def _needed_ms(metrics: Metrics) -> float:
    rivals = ((peak or np.inf) / RIVAL_ALLOWANCE for peak in metrics.rival_ms)
    return max([metrics.ms or np.inf, *rivals])


def _tuned(
    task: Task, design: Design, limit: float, share: float, **asked: float
) -> Iterator[FrontPoint]:
    """One point, or none where nothing meets the limits."""
    try:
        found = solve(task._replace(spec=task.spec.requiring(**asked)))
    except (InfeasibleError, InputError):  # The second: too slow ever to settle.
        return
    ratios = []
    for goal in {design.requirements.goal} & {"load", "setpoint"} or ("load", "setpoint"):
        own, usual = (getattr(each.metrics, f"{goal}_iae") for each in (found, design))
        if not (own and usual):
            return
        # An error that lasts must count for as long as the design's does.
        lasting = getattr(found.metrics, f"{goal}_steady_error") * (not task.structure.integrates)
        ratios.append((own + lasting * (design.search.horizon - found.search.horizon)) / usual)
    yield FrontPoint(
        ms_limit=limit,
        noise_share=share,
        relative_iae=float(np.mean(ratios)),
        **{name: getattr(found, name) for name in ("controller", "metrics", "cases", "fuzzy")},
        notices=only("warning", found.notices),
        warnings=found.warnings,
    )
