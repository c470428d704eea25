"""SciPy's ways to state constraints, reduced to one number: how far a point breaks them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tuner.errors import InputError


class _Bounded(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]
    low: Any
    high: Any


class Constraints:
    """One or several of NonlinearConstraint, LinearConstraint and {"type": "ineq", "fun": f}."""

    def __init__(self, given: Any) -> None:
        self._bands = [_band(c) for c in (given if isinstance(given, list | tuple) else [given])]

    def __bool__(self) -> bool:
        return bool(self._bands)

    def violation(self, x: np.ndarray) -> float:
        total = 0.0
        for function, args, low, high in self._bands:
            value = np.asarray(function(x.copy(), *args), dtype=float)
            if not np.isfinite(value).all():
                return np.inf
            total += np.abs(value - np.clip(value, low, high)).sum()
        return total


def _band(given: Any) -> _Bounded:
    if isinstance(given, Mapping) and given.get("type") in ("ineq", "eq") and "fun" in given:
        high = np.inf if given["type"] == "ineq" else 0.0
        band = _Bounded(given["fun"], tuple(given.get("args", ())), 0.0, high)
    elif hasattr(given, "lb") and hasattr(given, "fun"):
        band = _Bounded(given.fun, (), given.lb, given.ub)
    elif hasattr(given, "lb") and hasattr(given, "A"):
        band = _Bounded(given.A.dot, (), given.lb, given.ub)
    else:
        raise InputError(
            f"{given!r} is not a constraint. Give SciPy's NonlinearConstraint or LinearConstraint, "
            'or {"type": "ineq", "fun": f} for f(x) >= 0.'
        )
    if not np.less(band.low, band.high).all():
        raise InputError(
            "A constraint leaves no room between its bounds, and sampling never meets an "
            "equality. Give it a tolerance, or solve it for one variable."
        )
    return band
