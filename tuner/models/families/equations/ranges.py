"""Which of a nonlinear plant's parameters are fitted, and within what."""

import difflib
import math
from collections.abc import Mapping

import numpy as np

from firmware_bridge.messages import option
from plants.equations import effects
from tuner.errors import InputError
from tuner.models.request import Bounds
from tuner.search.space import Space


class ParameterRanges(Space):
    """The box of the parameters in `names`. `fixed` has a value for every one, fitted or not."""

    def __init__(self, own: Mapping[str, float], bounds: Bounds) -> None:
        known = {**effects.IDEAL, **own}
        check_ranges(bounds, list(known))
        self.names = [key for key, (low, high) in bounds.items() if low < high]
        if not self.names:
            raise InputError(
                "No parameter has a range to be fitted in. Give one with "
                f"{option('bounds', {'NAME': ('LOW', 'HIGH')})}, or in `bounds`."
            )
        self.fixed = {key: float(bounds[key][0] if key in bounds else known[key]) for key in known}
        self._slots = [list(known).index(key) for key in self.names]
        box = np.array([bounds[key] for key in self.names], float)
        low, high = box.T
        logarithmic = (low > 0) & (high >= 10 * low)  # A range of a decade or more.
        self.sizes = np.where(logarithmic, low, (high - low) / 10)
        super().__init__(box, logarithmic)

    def completed(self, values: np.ndarray) -> np.ndarray:
        """Return rows of all the parameters: the fixed ones, with the fitted ones from `values`."""
        parameters = np.tile(list(self.fixed.values()), (len(values), 1))
        parameters[:, self._slots] = values[:, : len(self.names)]
        return parameters


def check_ranges(bounds: Bounds, known: list[str]) -> None:
    for name, pair in bounds.items():
        if name not in known:
            nearest = difflib.get_close_matches(str(name), known, 1) or known
            raise InputError(
                f"The plant has no parameter {name!r}. Use {' or '.join(nearest)}, or declare it "
                "in the nlsys's params."
            )
        least = 0 if name in effects.IDEAL else -math.inf
        if np.shape(pair) != (2,) or not (least <= pair[0] <= pair[1] and np.isfinite(pair).all()):
            raise InputError(f"The range of {name} is {pair}. Give two possible values, low first.")
    if "quantisation" in bounds and np.ptp(bounds["quantisation"]):
        raise InputError("quantisation cannot be fitted. Give the sensor's step as both ends.")
