"""The trade-off between performance, robustness and noise gain, around one design.

Each point is a whole tuning under its own limits on Ms and on noise gain. That costs more than
one multi-objective search, but puts every point on the front, and lets a user reproduce it.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial

import numpy as np
from msgspec.structs import replace

from tuner.errors import InfeasibleError, InputError
from tuner.results.design import Controller, Design, Front, FrontPoint
from tuner.results.metrics import Metrics
from tuner.results.model import Model
from tuner.results.requirements import RIVAL_ALLOWANCE, Requirements
from tuner.tuning.advice import advise
from tuner.tuning.judging.metrics import measure
from tuner.tuning.judging.problem import Problem
from tuner.tuning.pid.descent import Progress
from tuner.tuning.pid.optimum import find_optimum

MS_STEPS = (0.5, 0.625, 0.75, 0.875, 1.0, 1.25, 1.5, 2.0, 2.5)
"""Multiples of the design's Ms − 1. From 1.4 they give 1.2 to 2."""

_HAIR = 1e-3
"""The fastest point keeps this far inside its Ms limit, so no quieter one passes it on Ms."""

_SAME = 0.005
"""A point must be this much better than each other one in some respect."""


def trace_front(
    design: Design, model: Model | None, executor: Executor | None, progress: Progress | None
) -> Front:
    limits = sorted({round(1 + (design.requirements.ms - 1) * step, 3) for step in MS_STEPS})
    each = executor.map if executor else map
    points: list[FrontPoint] = []
    for done, column in enumerate(each(partial(_column, design, model), limits), 1):
        for point in column:
            if not any((_aims(other) <= _aims(point) * (1 + _SAME)).all() for other in points):
                points.append(point)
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


def _column(design: Design, model: Model | None, ms: float) -> list[FrontPoint]:
    """The fastest point within one Ms limit, and quieter ones."""
    asked = replace(design.requirements, ms=ms)
    inside = replace(asked, ms=ms - _HAIR * (ms - 1))
    column = list(_tuned(design, model, inside, ms, 1.0))
    for fastest in column[:1]:
        # A derivative's filter takes away most of the noise gain at little cost.
        for share in (0.5, 0.2) if "d" in asked.terms else (0.75, 0.5):
            quieter = replace(asked, max_noise_gain=share * fastest.metrics.noise_gain)
            # One that leaves Ms to spare belongs under a lower limit.
            column += [
                point
                for point in _tuned(design, model, quieter, ms, share)
                if _needed_ms(point.metrics) >= _needed_ms(fastest.metrics)
            ]
    return column


def _needed_ms(metrics: Metrics) -> float:
    rivals = ((peak or np.inf) / RIVAL_ALLOWANCE for peak in metrics.rival_ms)
    return max([metrics.ms or np.inf, *rivals])


def _tuned(
    design: Design, model: Model | None, asked: Requirements, ms: float, share: float
) -> Iterator[FrontPoint]:
    """One point, or none where no gains meet the limits."""
    problem, search = Problem.of(replace(design, requirements=asked)), design.search
    try:
        gains = find_optimum(problem, search.optimizer, search.seed, None).gains
    except (InfeasibleError, InputError):  # The second: too slow ever to settle.
        return
    metrics = measure(problem, gains, round(search.horizon / problem.period))
    assert metrics, "The search confirms that its winner is stable."
    pairs = {
        "load": (metrics.load_iae, design.metrics.load_iae),
        "setpoint": (metrics.setpoint_iae, design.metrics.setpoint_iae),
    }
    judged = [pair for name, pair in pairs.items() if asked.goal in (name, "balanced")]
    ratios = [own / usual for own, usual in judged if own and usual]
    if len(ratios) == len(judged):
        problem.requirements = replace(asked, ms=ms)
        yield FrontPoint(
            ms_limit=ms,
            noise_share=share,
            relative_iae=float(np.mean(ratios)),
            controller=Controller.of(gains, problem.period),
            metrics=metrics,
            warnings=[*(model.warnings if model else []), *advise(problem, gains, metrics, model)],
        )
