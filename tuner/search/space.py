"""The box that a search explores, mapped to and from the unit box."""

import numpy as np
from numpy.typing import ArrayLike

from tuner.errors import InputError


class Space:
    def __init__(self, bounds: ArrayLike) -> None:
        remedy = "Give one (low, high) pair of finite numbers for each variable"
        try:
            box = np.array(bounds, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The bounds are not numbers in pairs. {remedy}.") from None
        if box.ndim != 2 or box.shape[1] != 2 or len(box) == 0:
            raise InputError(f"The bounds have the shape {box.shape}. {remedy}.")
        for index, (low, high) in enumerate(box.tolist()):
            if not (low <= high and np.isfinite(high - low)):
                raise InputError(f"bounds[{index}] is ({low:g}, {high:g}). {remedy}, low first.")
        self.low, self.high = box.T.copy()
        self.width = self.high - self.low

    @property
    def dimensions(self) -> int:
        return len(self.low)

    def decode(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(self.low + points * self.width, self.high)

    def encode(self, x: np.ndarray) -> np.ndarray:
        return np.clip((x - self.low) / np.where(self.width > 0, self.width, 1.0), 0.0, 1.0)
