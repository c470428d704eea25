"""What the structures of the user's own files share: their C, and their fuzzy rules."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile
from tuner.designs.base.coordinates import Coordinates
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Structure, Tuned
from tuner.designs.evaluation.edits import EDITED
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.notices import warning
from tuner.results.design import Design
from tuner.results.own_file import OwnFiles

DIGITS = 5
"""Tuned values have this many significant digits, in the search as in the user's file."""

FURTHEST = 1e6
"""The factor by which a value may move from the present one, where no range bounds it."""

_SPREADS = 0.3, 1.0, 2.0, 4.0
"""The standard deviations of the logarithms of the values that are scattered about the present."""

_FROM_ZERO = -9.0, 9.0
"""The logarithms among which a value is first looked for, if it is 0 now."""

_ROUNDS_TO_ZERO = 0.4


class Adjustable(NamedTuple):
    """A value to tune, with its range. One that `is_detail` stays as it is in the first search."""

    present: float
    low: float = -np.inf
    high: float = np.inf
    is_integer: bool = False
    is_detail: bool = False


class OwnStructure(Structure):
    """A controller that is read from the user's `own` files, and written back into them."""

    is_linear = False
    adjustables: Sequence[Adjustable]
    present: np.ndarray

    def __init__(self, own: OwnFiles) -> None:
        self.own = own
        self.law, self.adjustables = self.parsed()
        self.name = self.title = Path(own.files[0].name).name
        self.present = np.array([each.present for each in self.adjustables])

    @classmethod
    def read(cls, path: Path, options: dict[str, Any]) -> Self:
        """Return the structure of a file that the user has named, with its own `Options`."""
        raise NotImplementedError

    def parsed(self) -> tuple[ControlLaw, Sequence[Adjustable]]:
        """Return the law that the files hold, and its values to tune. It runs no code."""
        raise NotImplementedError

    def rewritten(self, values: Sequence[float]) -> list[UserFile]:
        """Return the files that hold tuned numbers, with these values written in."""
        raise NotImplementedError

    def starting_from(self, values: Sequence[float]) -> Self:
        tuned = {file.name: file for file in self.rewritten(values)}
        files = [tuned.get(file.name, file) for file in self.own.files]
        return type(self)(OwnFiles(files, self.own.options))

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if target != "native" or fixed_point:
            raise InputError(
                f"{self.title} is written back as it stands. For a {option('target')} or "
                f"{option('fixed_point', True)}, tune with {option('controller', 'pid')}."
            )

    def check_small_signal(self, purpose: str) -> None:
        raise InputError(
            f"{purpose} needs a law that acts alike on signals of any size, which {self.title} may "
            f"not. Tune it under other limits instead, or use {option('controller', 'pid')}."
        )


class AroundPresent(Coordinates):
    """Coordinates about the values that the user's file has now, whose units nothing tells.

    A value keeps its sign and is searched by its logarithm, unless its range spans zero.
    """

    is_costly = True

    def __init__(self, problem: Problem, adjustables: Sequence[Adjustable]) -> None:
        present, low, high, whole, details = np.array(adjustables, float).T
        self.problem, self._low, self._high, self._whole = problem, low, high, whole > 0
        self.free, self.basins = np.ones(len(present), bool), details == 0
        # An integer type's own range is no hint that the sign is open.
        self.scaled = ~((low < 0) & (high > 0) & np.isfinite(high - low)) | self._whole
        self._signs = np.where((high <= 0) | ((present < 0) & (low < 0)), -1.0, 1.0)
        self._sizes, self.fallback = np.abs(present), present.clip(low, high)
        ends = np.sort(np.maximum(self._signs * np.array([low, high]), 0.0), axis=0)
        usual = np.where(present != 0, self._sizes, 1.0)
        least = np.where(self._whole, np.where(present != 0, 1, _ROUNDS_TO_ZERO), usual / FURTHEST)
        most = np.where(np.isfinite(ends[1]), ends[1], usual * FURTHEST)
        self._ends = np.log([np.where(ends[0] > 0, ends[0], np.minimum(least, most)), most])
        with np.errstate(all="ignore"):
            start = np.where(self.scaled, np.log(self._sizes), (present - low) / (high - low))
        self.start = start.clip(*self._bounds())

    def values(self, points: np.ndarray) -> np.ndarray:
        points, spans = (
            points.clip(*self._bounds()),
            np.where(self.scaled, 0, self._high - self._low),
        )
        found = np.where(self.scaled, self._signs * np.exp(points), self._low + spans * points)
        powers = DIGITS - 1 - np.floor(np.log10(np.abs(found) + 1e-20))
        powers = np.where(self._whole, 0, powers)
        up, down = 10 ** np.maximum(powers, 0), 10 ** np.maximum(-powers, 0)
        return (np.rint(found * up / down) * down / up).clip(self._low, self._high) + 0.0

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points about the present one, which comes first. Half also have a common factor."""
        shape, spreads = (count, len(self.start)), rng.choice(_SPREADS, (count, 1))
        common = rng.normal(size=(count, 1)) * rng.integers(2, size=(count, 1))
        points = self.start + spreads * (rng.normal(size=shape) + common)
        points = np.where(self._sizes > 0, points, rng.uniform(*_FROM_ZERO, shape))
        points = np.where(self.scaled, points, rng.uniform(0, 1, shape))
        points[0] = self.start
        return np.where(self.basins, points, self.start).clip(*self._bounds())

    def gentler(self, point: np.ndarray) -> np.ndarray:
        """Return none: nothing tells which values make the loop gentler."""
        return np.empty((0, len(point)))

    def _bounds(self) -> np.ndarray:
        return np.where(self.scaled, self._ends, [[0.0], [1.0]])


class OwnSearch(SearchPlan, of=OwnStructure):
    structure: OwnStructure

    def coordinates(self, problem: Problem, for_steps: bool) -> AroundPresent:
        return AroundPresent(problem, self.structure.adjustables)


class OwnForm(StoredForm, of=OwnStructure):
    """Stores the user's files beside the tuned values."""

    structure: OwnStructure

    def fields(self, values: np.ndarray, period: float) -> dict[str, Any]:
        return super().fields(values, period) | {"format": 4, "own": self.structure.own}

    def baseline(self, design: Design, spec: Spec | None = None) -> Tuned:
        tuned, structure = super().baseline(design, spec), self.structure
        for name, own, value in zip(
            structure.law.names, structure.adjustables, tuned.values, strict=True
        ):
            if not (own.low <= value <= own.high or value == own.present):
                raise InputError(f"{name} is {value:g}, which is outside its range.")
        return tuned

    def reviewed(self, design: Design) -> Design:
        """Withhold an edited design. Its scenarios are not stored, and no code is to be run."""
        if not design.unjudged_edit or any(each.code == "unchecked" for each in design.notices):
            return design
        text = (
            f"{EDITED}, so its figures may not hold. Undo the edit, or make it in "
            f"{self.structure.title} and give that to tuner check."
        )
        return design.adding(warning("unchecked", text))
