"""The tuning stage."""

from functools import partial
from typing import Any

from msgspec.structs import replace

from firmware_bridge.messages import option
from tuner.designs.judging.verdict import insist_on, verdict_on_figures
from tuner.designs.promises.promise import with_promise
from tuner.designs.solving.cures import about_cures
from tuner.designs.solving.front import trace_front
from tuner.designs.solving.second_round import task_for
from tuner.designs.solving.terms import solve_choosing_terms
from tuner.options.keywords import takes
from tuner.options.tuning import TuneOptions
from tuner.results.design import Design


@takes(TuneOptions)
def tune(plant: Any, options: TuneOptions) -> Design:
    """Find the controller of least cost among the stable loops that meet every requirement.

    Only the plant is needed. A model of a firmware's own log also brings its target, limits,
    period, move and gains in use. For a second round, fit the logs from before and after together,
    and give the first round's `design`.

    Parameters
    ----------
    plant : Model, str, python-control system, or a list of them
        A model from `fit`, a transfer function such as "exp(-0.5*s)/(s+1)^3", the name of a catalog
        plant, or the path of a .py file that defines one. For a list, the worst case is tuned.
    (The declared options follow.)

    Returns
    -------
    Design
        Its `controller` holds the gains and the period, and its `metrics` the simulated figures.
        Give it to `export` for the firmware's code, or to `save` for that with a report.

    Raises
    ------
    ValueError
        If the plant or an option cannot be used, or the model's log was refused.
    InfeasibleError
        If no controller meets the requirements, or the best is unsafe. `force` returns it anyway.

    Examples
    --------
    >>> import tuner
    >>> design = tuner.tune("exp(-0.5*s)/(s+1)^3", period=0.02, limits=(-2, 2))
    >>> print(tuner.verdict(design).grade)
    good
    >>> header = tuner.export(design)
    """
    task_with = partial(task_for, plant, **options.given)
    task, design = solve_choosing_terms(task_with, may_choose=options.controller is None)
    insist_on(verdict_on_figures(design), task.force, *_remedies(design))
    design = with_promise(design.adding(*about_cures(design, task_with)), task)
    return replace(design, front=trace_front(task, design)) if task.pareto else design


def _remedies(design: Design) -> list[str]:
    if None in (design.metrics.setpoint_iae, design.metrics.load_iae):
        return [
            (
                f"Tune with {option('goal', 'balanced')}, or for a smaller {option('step')} or "
                f"{option('load')}."
            )
        ]
    return []
