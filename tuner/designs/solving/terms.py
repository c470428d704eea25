"""An integral after all, for a position loop that friction stops short without one."""

from collections.abc import Callable
from contextlib import suppress

from tuner.designs.base.task import Task
from tuner.designs.evaluation.limits import arrival_time
from tuner.designs.judging.betterment import excess_overshoot
from tuner.designs.judging.verdict import verdict_on_figures
from tuner.designs.solving.solve import solve
from tuner.errors import InfeasibleError
from tuner.results.design import Design


def solve_choosing_terms(task_with: Callable[..., Task], may_choose: bool) -> tuple[Task, Design]:
    """Return a task and its design. `task_with` gives the task under other keywords of `tune`.

    Where the tool `may_choose` the terms and those it chose never arrive, a PID takes their place,
    provided that it arrives without overshoot.
    """
    design = solve(task := task_with())
    if may_choose and not task.structure.integrates and not _arrives(design):
        with suppress(InfeasibleError):
            found = solve(fuller := task_with(controller="pid"))
            is_calm = not excess_overshoot(found.requirements, found.metrics)
            if _arrives(found) and is_calm and not verdict_on_figures(found).withholds:
                return fuller, found
    return task, design


def _arrives(design: Design) -> bool:
    return arrival_time(design.requirements, design.metrics) is not None
