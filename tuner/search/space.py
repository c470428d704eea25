"""The box that a search explores, mapped to and from the unit box."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuner.errors import InputError


class Space:
    """The bounds of a search, with the mapping to and from the unit box.

    `log` marks the variables, or all of them, that are searched by their logarithm.
    """

    def __init__(self, bounds: Any, log: ArrayLike = False) -> None:
        self.low, self.high = _pairs(bounds).T.copy()
        marks = np.asarray(log)
        if marks.dtype != bool or marks.shape not in ((), self.low.shape):
            raise InputError(f"log is {log!r}. Give True or False, once or for each variable.")
        self._log = np.flatnonzero(np.broadcast_to(marks, self.low.shape))
        for index in self._log[self.low[self._log] <= 0]:
            raise InputError(
                f"bounds[{index}] starts at {self.low[index]:g}, which has no logarithm. "
                "Start above 0, or take this variable out of log."
            )
        self._origin = self._scaled(self.low)
        self._width = self._scaled(self.high) - self._origin

    @property
    def dimensions(self) -> int:
        return len(self.low)

    def decode(self, points: np.ndarray) -> np.ndarray:
        x = self._origin + points * self._width
        if len(self._log):
            x[..., self._log] = np.maximum(np.exp(x[..., self._log]), self.low[self._log])
        return np.minimum(x, self.high, out=x)

    def encode(self, x: np.ndarray) -> np.ndarray:
        offset = self._scaled(np.clip(x, self.low, self.high)) - self._origin
        return np.clip(offset / np.where(self._width > 0, self._width, 1.0), 0.0, 1.0)

    def check(self, x0: ArrayLike) -> np.ndarray:
        """Return a start point, or rows of them, as an array.

        Raise `InputError` unless within bounds.
        """
        remedy = f"Give {self.dimensions} numbers, each within its bounds."
        try:
            x = np.atleast_1d(np.array(x0, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"x0 is {x0!r}. {remedy}") from None
        rows = x.shape[-1:] == self.low.shape and x.ndim <= 2 and x.size
        if not rows or not ((self.low <= x) & (x <= self.high)).all():
            raise InputError(f"x0 is {x.tolist()}. {remedy}")
        return x

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        scaled = x.copy()
        scaled[..., self._log] = np.log(x[..., self._log])
        return scaled


def _pairs(bounds: Any) -> np.ndarray:
    remedy = "Give one (low, high) pair of finite numbers for each variable"
    if hasattr(bounds, "lb"):  # SciPy's Bounds.
        bounds = np.column_stack([bounds.lb, bounds.ub])
    try:
        box = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The bounds are not numbers in pairs. {remedy}.") from None
    if box.ndim != 2 or box.shape[1] != 2 or len(box) == 0:
        raise InputError(f"The bounds have the shape {box.shape}. {remedy}.")
    for index, (low, high) in enumerate(box.tolist()):
        if not (low <= high and np.isfinite(high - low)):
            raise InputError(f"bounds[{index}] is ({low:g}, {high:g}). {remedy}, low first.")
    return box
