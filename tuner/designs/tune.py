"""The tuning stage."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import ParamSpec

from msgspec.structs import replace

from tuner.designs.base.task import Task
from tuner.designs.judging.verdict import insist_on, verdict_on_figures
from tuner.designs.request.specify import specify
from tuner.designs.solving.cures import about_cures
from tuner.designs.solving.front import trace_front
from tuner.designs.solving.solve import solve
from tuner.notices import worded_errors
from tuner.results.design import Design

Keywords = ParamSpec("Keywords")


def _remedies(design: Design) -> list[str]:
    if None in (design.metrics.setpoint_iae, design.metrics.load_iae):
        return ["Tune with --goal balanced, or for a smaller --step or --load."]
    return []


def _tuning(make_task: Callable[Keywords, Task]) -> Callable[Keywords, Design]:
    """Build `tune` around `specify`, whose keywords it shares so that they are spelt out once."""

    @wraps(make_task, assigned=["__doc__"])
    def tune(*plant: Keywords.args, **keywords: Keywords.kwargs) -> Design:
        with worded_errors():
            design = solve(task := make_task(*plant, **keywords))
            insist_on(verdict_on_figures(design), task.force, *_remedies(design))
            design = design.adding(*about_cures(design, partial(make_task, *plant, **keywords)))
            return replace(design, front=trace_front(task, design)) if task.pareto else design

    tune.__qualname__ = "tune"
    vars(tune)["__signature__"] = inspect.signature(make_task).replace(return_annotation=Design)
    return tune


tune = _tuning(specify)
