"""A cost that the user wrote: cost(time, setpoint, measured, output), on one scenario's arrays."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from plants.user_files import run_file
from tuner.designs.evaluation.costs import NAMED_COSTS, Cost, Scorer
from tuner.designs.evaluation.runs import Run
from tuner.errors import InputError, one_of
from tuner.loop.simulation import Trace
from tuner.options.names import COSTS

GivenCost = str | Callable[..., float]
"""A cost as the user gives it: a name, a .py file or a function."""

_REMEDY = "Define cost(time, setpoint, measured, output), and return a number of 0 or more."


@dataclass(frozen=True)
class OwnCost(Cost):
    """The user's `function`, which is called on each candidate's whole trace."""

    function: Callable[..., float]

    def scorer(self, run: Run) -> Scorer:
        return partial(self._score, run)

    def _score(self, run: Run, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scenario = run.scenario
        traces, totals = run.loop.traces(values, scenario.stimulus, scenario.steps, run.meter)
        return _costs(self.function, traces, run.period), totals


def named_cost(given: GivenCost) -> tuple[str, Cost]:
    """Resolve a cost's name, .py file or function to the name to store and the cost itself."""
    if callable(given):
        return f"{getattr(given, '__name__', 'cost')}()", OwnCost(given)
    name = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not str(name).endswith(".py"):
        return one_of("cost", name, [*COSTS, "a .py file"]), NAMED_COSTS[name]
    function = run_file(Path(name), InputError).get("cost")
    if not callable(function):
        raise InputError(f"{name} defines no cost. {_REMEDY}")
    return Path(name).name, OwnCost(function)


def _costs(function: Callable[..., float], traces: list[Trace], period: float) -> np.ndarray:
    costs = np.full(len(traces), np.inf)
    for index, trace in enumerate(traces):
        if np.isfinite(trace.measured[-1]):
            try:
                with np.errstate(all="ignore"):
                    costs[index] = float(function(period * np.arange(len(trace.output)), *trace))
            except Exception as error:
                raise InputError(f"Your cost failed with {error!r}. {_REMEDY}") from None
    if (costs < 0).any() or (traces and np.isnan(costs).all()):
        raise InputError(f"Your cost returned {min(costs):g}. {_REMEDY}")
    return costs
