"""A plant's equations, under the names that python-control's `nlsys` gives them.

The catalog is written with this, because python-control takes longer to import than a tuning does.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class System(NamedTuple):
    """A nonlinear plant's update and output functions, with its states' names and its parameters.

    `friction` names the parameter that is set to 0 for margins, where it would count as damping.
    """

    updfcn: Callable[..., Any]
    outfcn: Callable[..., Any] | None
    states: Sequence[str]
    params: Mapping[str, float]
    friction: str | None = None

    @property
    def nstates(self) -> int:
        return len(self.states)

    def output(self, t: float, x: Any, u: Any, params: Mapping[str, float]) -> np.ndarray:
        return np.ravel(self.outfcn(t, x, u, params) if self.outfcn else x[0])

    def as_plant(self, name: str) -> Any:
        """A module's `__getattr__`, which makes its `plant` only when that is asked for."""
        if name != "plant":
            raise AttributeError(name)
        import control

        signals = {"inputs": 1, "outputs": 1, "states": list(self.states)}
        return control.nlsys(self.updfcn, self.outfcn, params=dict(self.params), **signals)
