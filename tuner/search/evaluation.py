"""Calling a user's function: point by point, vectorised, or on an executor."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from tuner.errors import InputError, above
from tuner.search.constraints import Constraints


class OutOfTimeError(Exception):
    pass


class Evaluation:
    """Maps rows of points to their costs and violations.

    When it is cut short, `costs` and `violations` hold what the batch had got to.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        constraints: Any,
        vectorized: bool,
        executor: Executor | None,
        time_limit: float | None,
    ) -> None:
        if not callable(function):
            raise InputError(
                f"The function is {function!r}. Give the function itself, then bounds."
            )
        if check_executor(executor) and vectorized:
            raise InputError("An executor takes one point at a time. Leave out vectorized.")
        self._call = partial(_call, function, args if isinstance(args, tuple) else (args,))
        self._constraints = Constraints(constraints)
        self._vectorized, self._map = vectorized, executor.map if executor else map
        seconds = math.inf if time_limit is None else above("time_limit", time_limit, 0)
        self._deadline = time.monotonic() + seconds
        self.forget()

    def forget(self) -> None:
        self.costs: list[Any] = []
        self._violations: list[float] = []

    @property
    def violations(self) -> list[float] | None:
        return self._violations[: len(self.costs)] if self._constraints else None

    def check_clock(self) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTimeError

    def __call__(self, points: np.ndarray) -> tuple[Any, list[float] | None]:
        violations = list(map(self._constraints.violation, points)) if self._constraints else None
        if self._vectorized:  # A column per point, as in SciPy.
            costs = self._call(points.T)
            return (np.transpose(costs) if _is_regular(costs) else costs), violations
        self._violations = violations or []
        for cost in self._map(self._call, points):
            self.costs.append(cost)
            self.check_clock()
        costs = self.costs
        self.forget()
        return costs, violations


def check_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"The executor is a {type(executor).__name__}. Give one from concurrent.futures, "
            "or a Dask client's get_executor(pure=False)."
        )
    return executor


def _call(function: Callable[..., Any], args: tuple[Any, ...], x: np.ndarray) -> Any:
    try:
        cost = function(x, *args)
    except Exception as error:
        error.add_note(
            f"The function raised this at x = {x}. To have a point ranked last, return NaN."
        )
        raise
    return cost.copy() if isinstance(cost, np.ndarray) else cost  # It may reuse its array.


def _is_regular(costs: Any) -> bool:
    return not isinstance(costs, list | tuple) or len({np.shape(row) for row in costs}) == 1
