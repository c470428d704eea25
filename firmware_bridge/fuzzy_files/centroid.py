"""The area and the moment of a Mamdani output's aggregated sets, with no branch on a value.

The sets are cut into pieces on the file's own axis, where their heights are constants. Each piece
then moves with the tuned axis, so tuning costs nothing at each step.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.errors import LawError
from firmware_bridge.fuzzy_files.shapes import OPERATORS, SHAPES
from firmware_bridge.fuzzy_files.system import Variable
from firmware_bridge.fuzzy_files.warp import Warp

MOST_POINTS = 200
"""The most points over which a centroid is summed, where it has no closed form."""

MOST_OVERLAPS, MOST_HEIGHTS = 6, 6000
"""The closed form is for up to so many sets at one point, and a sum has at most so many terms."""

NEGLIGIBLE = 1e-9
"""A membership below this is left out."""


class Activation(NamedTuple):
    """A term of an output, by its index, with the degree to which it is concluded, and how."""

    term: int
    degree: Any
    implication: str


class _AreaPiece(NamedTuple):
    """A part of the aggregated set about `near`, with its area and its moment about 0."""

    near: float
    area: Any
    moment: Any


def area_and_moment(
    variable: Variable, warp: Warp, activations: Sequence[Activation]
) -> tuple[Any, Any]:
    """Return the aggregated set's area and moment, both as shares of the range."""
    if variable.aggregation == "Maximum":  # Of a term's rules, only the strongest then counts.
        degrees = defaultdict(list)
        for term, degree, implication in activations:
            degrees[term, implication].append(degree)
        activations = [
            Activation(term, functools.reduce(np.maximum, each), implication)
            for (term, implication), each in degrees.items()
        ]
    overlaps = (_heights(variable, activations, _middles(variable)) > NEGLIGIBLE).sum(axis=0)
    is_sparse = variable.aggregation == "Maximum" and overlaps.max() <= MOST_OVERLAPS
    has_closed_form = is_sparse and all(
        each.implication == "Minimum" and SHAPES[variable.terms[each.term].shape].is_straight
        for each in activations
    )
    if not has_closed_form and overlaps.sum() > MOST_HEIGHTS:
        raise LawError(
            f"The centroid of {variable.name} is a sum of over {MOST_HEIGHTS:,} terms, which is "
            "the limit. Use straight output sets, a lower resolution, or the maximum to aggregate."
        )
    sums: dict[int, tuple[Any, Any]] = {}
    nearest: dict[int, float] = {}
    for near, area, moment in (_exact if has_closed_form else _sampled)(variable, activations):
        nearest[at := int(np.searchsorted(warp.knots, near))] = near
        before = sums.get(at, (0.0, 0.0))
        sums[at] = before[0] + area, before[1] + moment
    width, area, moment = warp(variable.range[1]) - warp(variable.range[0]), 0.0, 0.0
    for at, (own_area, own_moment) in sums.items():
        offset, slope = warp.line(nearest[at])
        share = slope / width
        area += share * own_area
        moment += share * offset * own_area + share * slope * own_moment
    return area, moment


def _heights(variable: Variable, activations: Sequence[Activation], at: np.ndarray) -> np.ndarray:
    """Return each activated set's membership at these points."""
    terms = [variable.terms[each.term] for each in activations]
    return np.array([SHAPES[t.shape].membership(at, t.values, t.values) + 0 * at for t in terms])


def _middles(variable: Variable) -> np.ndarray:
    (low, high), count = variable.range, min(variable.resolution, MOST_POINTS)
    return low + (high - low) / count * (np.arange(count) + 0.5)


def _sampled(variable: Variable, activations: Sequence[Activation]) -> Iterator[_AreaPiece]:
    """Yield even slices, each as high as at its middle, which is FuzzyLite's own sum."""
    middles, (low, high) = _middles(variable), variable.range
    width = (high - low) / len(middles)
    columns = _heights(variable, activations, middles).T.tolist()
    for middle, heights in zip(middles.tolist(), columns, strict=True):
        implied = [
            OPERATORS[each.implication](each.degree, height)
            for each, height in zip(activations, heights, strict=True)
            if height > NEGLIGIBLE
        ]
        if implied:
            height = functools.reduce(OPERATORS[variable.aggregation], implied)
            yield _AreaPiece(middle, width * height, width * middle * height)


def _exact(variable: Variable, activations: Sequence[Activation]) -> Iterator[_AreaPiece]:
    """Yield the pieces of the highest of some straight sets, each cut off at its degree.

    Between the corners and the crossings, the sets are lines in a fixed order of height. A lower
    line adds only what lies above the degrees of all the higher ones.
    """
    low, high = variable.range
    corners = {value for each in variable.terms for value in each.values if low < value < high}
    for left, right in pairwise(sorted({low, high, *corners})):
        thirds = _heights(variable, activations, left + (right - left) * np.array([1, 2]) / 3)
        starts, rises = 2 * thirds[:, 0] - thirds[:, 1], 3 * (thirds[:, 1] - thirds[:, 0])
        present = np.flatnonzero(thirds.max(axis=1) > NEGLIGIBLE).tolist()
        crossings = {
            round((starts[j] - starts[i]) / (rises[i] - rises[j]), 9)
            for i, j in combinations(present, 2)
            if abs(rises[i] - rises[j]) > NEGLIGIBLE
        }
        for first, last in pairwise([0.0, *sorted(t for t in crossings if 0 < t < 1), 1.0]):
            ends = left + (right - left) * first, left + (right - left) * last
            above = None
            for at in sorted(
                present, key=lambda at: -(starts[at] + rises[at] * (first + last) / 2)
            ):
                heights = [round(max(starts[at] + rises[at] * t, 0.0), 12) for t in (first, last)]
                degree = activations[at].degree
                level = degree if above is None else np.maximum(above, degree)
                yield _cut_off(level, ends, heights, 1.0)
                if above is not None:
                    yield _cut_off(above, ends, heights, -1.0)
                above = level


def _cut_off(
    level: Any, ends: Sequence[float], heights: Sequence[float], sign: float
) -> _AreaPiece:
    """Return the piece under a line between two ends, cut off at a level, times a sign."""
    (lower, origin), (upper, far) = sorted(zip(map(float, heights), map(float, ends), strict=True))
    area: Any = np.minimum(level, lower) if lower else 0.0
    moment = 0.5 * area
    if (rise := upper - lower) > NEGLIGIBLE:
        over = np.maximum(level - lower, 0.0) if lower else level
        share = np.minimum(over * (1 / rise), 1.0)
        squared = share * share
        area = area + rise * (share - 0.5 * squared)
        moment = moment + share * (rise / 2 - rise / 6 * squared)
    width = sign * abs(far - origin)
    return _AreaPiece(
        (origin + far) / 2, width * area, width * origin * area + width * (far - origin) * moment
    )
