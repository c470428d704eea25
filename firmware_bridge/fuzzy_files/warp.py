"""How a variable is tuned: its axis is scaled, and stretched between the peaks of its sets.

Every number of its sets moves with the axis. So the sets keep their order and their overlaps, a
rule that fired somewhere still does, and 0 stays 0.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.fuzzy_files.shapes import FUNCTIONS, SHAPES
from firmware_bridge.fuzzy_files.system import FuzzyTerm, Variable
from firmware_bridge.graph.graph import Floats

NEAR = 0.01
"""Peaks that are closer together than this share of the range move as one."""

SAME = 3e-4
"""Numbers that differ by less than this share of the range are one, written with other digits."""

MOST_KNOTS = 8
"""The most knots that move on each side of zero. The peaks between them follow."""


class Warp(NamedTuple):
    """The piecewise-linear map that takes an axis's `knots` to `moved`, then times `scale`."""

    knots: Sequence[float] = (0.0, 1.0)
    moved: Floats = (0.0, 1.0)
    scale: Any = 1.0

    def line(self, near: float) -> tuple[Any, Any]:
        """Return the offset and the slope of the map about a point."""
        at = min(max(bisect_right(self.knots, near) - 1, 0), len(self.knots) - 2)
        slope = (self.moved[at + 1] - self.moved[at]) / (self.knots[at + 1] - self.knots[at])
        return self.scale * (self.moved[at] - slope * self.knots[at]), self.scale * slope

    def __call__(self, position: float) -> Any:
        if position in self.knots:
            return self.scale * self.moved[self.knots.index(position)]
        if math.isinf(position):
            return position
        offset, slope = self.line(position)
        return offset + slope * position

    def numbers(self, term: FuzzyTerm) -> Floats:
        """Return a fuzzy set's numbers on the warped axis."""
        values, found = term.values, []
        for at, (value, kind) in enumerate(zip(values, SHAPES[term.shape].kinds, strict=True)):
            if kind in "wsS":
                centre, width = values[at + 1 if kind == "S" else at - 1], abs(value)
                width = width if kind == "w" else 1 / width
                stretch = (self(centre + width) - self(centre - width)) / (2 * width)
                found.append(value * stretch if kind == "w" else value / stretch)
            else:
                found.append(self(value) if kind == "x" else value)
        return tuple(found)


class KnottedAxis:
    """The knots of a variable's axis, in one run for each side of zero.

    The ends of a run stay. Each gap in it but the last has a factor. Sides that mirror each other
    share their factors, so a symmetric controller stays so.
    """

    def __init__(self, variable: Variable) -> None:
        peaks, edges = _peaks(variable), _edges_to_keep_straight(variable)
        is_sugeno = variable.defuzzifier.startswith("Weighted")
        low, high = (min(peaks, default=0), max(peaks, default=0)) if is_sugeno else variable.range
        if low == high:
            low, high = 0.0, 1.0
        size = high - low

        def is_free(point: float) -> bool:
            return not any(a + SAME * size < point < b - SAME * size for a, b in edges)

        free = [peak for peak in peaks if is_free(peak)]
        sides = [(0.0, high), (0.0, low)] if low < 0 < high else [(low, high)]
        self._runs = [_run(first, last, free, NEAR * size) for first, last in sides]
        up, down = np.array(self._runs[0]), -np.array(self._runs[-1])
        self._mirrors = up.shape == down.shape and np.allclose(up, down, 0, SAME * size)
        if len(sides) == 2 and not (self._mirrors or is_free(0.0)):
            self._runs = [_run(low, high, free, NEAR * size)]
        self.factors = sum(len(run) - 2 for run in self._runs[: 1 if self._mirrors else 2])

    def warp(self, scale: Any, factors: Floats) -> Warp:
        moved: dict[float, Any] = {}
        for run in self._runs:
            own, rest = factors[: len(run) - 2], factors[len(run) - 2 :]
            gaps = [
                (b - a) * factor for (a, b), factor in zip(pairwise(run), (*own, 1.0), strict=True)
            ]
            *inner, whole = accumulate(gaps)
            places = [run[0] + (run[-1] - run[0]) * (part / whole) for part in inner]
            moved |= dict(zip(run, (run[0], *places, run[-1]), strict=True))
            factors = factors if self._mirrors else rest
        return Warp(knots := sorted(moved), tuple(moved[knot] for knot in knots), scale)


def _peaks(variable: Variable) -> list[float]:
    if any(term.shape == "Linear" for term in variable.terms):
        return []
    return [
        term.values[at]
        for term in variable.terms
        for at in ((0,) if term.shape in FUNCTIONS else SHAPES[term.shape].peaks)
    ]


def _edges_to_keep_straight(variable: Variable) -> list[tuple[float, float]]:
    """Return where an axis may have no knot, which is on the slopes of a Mamdani output's sets.

    The centroid is worked out on the file's own axis, so each set must move with it exactly.
    """
    if variable.defuzzifier != "Centroid":
        return []
    if not all(SHAPES[term.shape].is_straight for term in variable.terms):
        return [(-math.inf, math.inf)]
    sloped = [term.values for term in variable.terms if term.shape != "Rectangle"]
    edges = [sorted(ends) for values in sloped for ends in (values[:2], values[-2:])]
    return [(a, b) for a, b in edges if math.isfinite(b - a)]


def _run(first: float, last: float, peaks: Sequence[float], near: float) -> list[float]:
    """Return the knots from `first` to `last`, with the peaks between that are not too close."""
    way, run = math.copysign(1, last - first), [first]
    for peak in sorted(peaks, key=lambda each: way * each):
        if way * (peak - run[-1]) > near < way * (last - peak):
            run.append(peak)
    inner = run[1:]
    return [first, *inner[:: max(math.ceil(len(inner) / MOST_KNOTS), 1)], last]
