"""What every optimizer is given, and what it offers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class SearchSetup:
    """What a search method is given. It works in the unit box, so `start` lies there too."""

    dimensions: int
    budget: int
    rng: np.random.Generator
    start: np.ndarray | None = None

    def population(self, size: int) -> np.ndarray:
        """Draw `size` points uniformly from the unit box.

        Any start points replace the first of them.
        """
        points = self.rng.random((size, self.dimensions))
        if self.start is not None:
            starts = np.atleast_2d(self.start)[:size]
            points[: len(starts)] = starts
        return points


class Search(Protocol):
    def ask(self) -> np.ndarray:
        """One or more points to evaluate, a row each."""

    def tell(self, costs: np.ndarray) -> None:
        """Take the costs of the points last asked for. They may be infinite, never NaN.

        A method that takes several objectives gets a row for each point.
        """
