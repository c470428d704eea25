"""The fuzzy law, twin of library/src/tuner_fuzzy.h.

Rules map the scaled error and its rate to an *action*, which goes straight to the output, and a
*trim*, which is integrated. PD-type control uses the first, PI-type the second, and PID-type both.
Sets are triangles that reach their neighbours' peaks, so some rule always fires.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Parameter

FACTORS = ("error", "rate", "action", "trim", "kick")
"""What the setpoint schedules: the scale factors, and the output's jump per unit of setpoint."""


class Parts(NamedTuple):
    """A fuzzy law's parameters in groups.

    Sets and rules are odd about the centre, so half are given. `times` are tf and tt. `factors`
    hold FACTORS for each scheduling level. The peaks run from the first above 0 to the last, which
    is 1. `action` and `trim` hold the outputs of the rules after the table's centre, row by row;
    for Mamdani, the positive output sets' peaks instead.
    """

    times: Floats
    factors: Floats
    error_peaks: Floats
    rate_peaks: Floats
    action: Floats
    trim: Floats


class Sugeno(NamedTuple):
    """Zero-order Takagi–Sugeno inference: the product of two memberships weighs each rule."""

    def size(self, side: int) -> int:
        return 2 * side * (side + 1)

    def outputs(self, error: Floats, rate: Floats, action: Floats, trim: Floats) -> Floats:
        side = len(error) - 1
        odd = [rate[side + j] - rate[side - j] for j in range(1, side + 1)]

        def weighed(table: Floats) -> Any:
            rows = (table[at : at + len(rate)] for at in range(side, len(table), len(rate)))
            return _dot(error, [_dot(odd, table[:side]), *(_dot(rate, row) for row in rows)])

        return weighed(action), weighed(trim)


class Mamdani(NamedTuple):
    """Mamdani inference by min, max and centroid. A rule's output set is its input sets' index sum.

    Unless `incremental`, the trim's set follows the error's alone.
    """

    incremental: bool

    def size(self, side: int) -> int:
        return 2 * side

    def outputs(self, error: Floats, rate: Floats, action: Floats, trim: Floats) -> Floats:
        heights: list[Any] = [0.0] * (len(error) + len(rate) - 1)
        for i, row in enumerate(error):
            for j, column in enumerate(rate):
                heights[i + j] = np.maximum(np.minimum(row, column), heights[i + j])
        edge = (0.0,) * (len(error) - 1)
        for_trim = heights if self.incremental else (*edge, *error, *edge)
        return _centroid(heights, action), _centroid(for_trim, trim)


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyLaw(ControlLaw):
    """A fuzzy PI, PD or PID law, whose scale factors may be scheduled on the setpoint.

    `levels` are the setpoints at which factors are given, and `side` counts the sets above 0.
    """

    inference: Sugeno | Mamdani
    levels: Floats
    side: int

    shared = *ControlLaw.shared, "levels"

    def __post_init__(self) -> None:
        rules = self.inference.size(self.side)
        sizes = 2, len(FACTORS) * len(self.levels), self.side, self.side, rules, rules
        counts = zip(Parts._fields, sizes, strict=True)
        names = [f"{part}_{index}" for part, size in counts for index in range(size)]
        parameters = tuple(Parameter(name, False, 0, None, None) for name in names)
        vars(self).update(_sizes=sizes, parameters=parameters)

    @property
    def filter_at(self) -> int:
        """The index of the derivative filter's time, tf, in a row of gains."""
        return self.parts(range(len(self.parameters))).times[0]

    def parts(self, gains: Sequence[Any]) -> Parts:
        stream = iter(gains)
        return Parts(*(tuple(islice(stream, size)) for size in vars(self)["_sizes"]))

    def coefficients(self, gains: Floats) -> Floats:
        """Precompute what a step needs, in the same layout as the gains.

        tf and tt become shares per step, and the sets' peaks become ratios of successive gaps.
        """
        h, parts = self.period, self.parts(gains)
        tf, tt = parts.times
        integrates = parts.factors[FACTORS.index("trim")] != 0
        return (
            h / (tf + h),
            np.minimum(h / tt, np.where(integrates, 1.0, 0.0)),
            *parts.factors,
            *_stretches(parts.error_peaks),
            *_stretches(parts.rate_peaks),
            *parts.action,
            *parts.trim,
        )

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, 0.0, measured, measured

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        coefficients = self.coefficients(p)
        decay, tracking = coefficients[:2]
        integral, rate, previous, last_setpoint = state
        rate = rate + decay * ((previous - measured) * (1 / self.period) - rate)
        action, trim, kick = self.respond(coefficients, setpoint, setpoint - measured, rate)
        integral = integral + self.period * trim + kick * (setpoint - last_setpoint)
        wanted = integral + action
        output = self.clamp(wanted)
        return output, (integral + tracking * (output - wanted), rate, measured, setpoint)

    def respond(self, coefficients: Floats, setpoint: float, error: Any, rate: Any) -> Floats:
        """Evaluate the rules in the plant's units.

        Returns the direct action, the rate at which the integral is trimmed, and the kick per unit
        of setpoint change.
        """
        of_error, of_rate, of_action, of_trim, kick = self.scheduled(coefficients, setpoint)
        action, trim = self.infer(coefficients, of_error * error, of_rate * rate)
        return of_action * action, of_trim * trim, kick

    def scheduled(self, coefficients: Floats, setpoint: float) -> Floats:
        """FACTORS at this setpoint: linear between the levels, and constant beyond them."""
        past = [np.clip((setpoint - a) / (b - a), 0.0, 1.0) for a, b in pairwise(self.levels)]
        shares = [lower - upper for lower, upper in pairwise((1.0, *past, 0.0))]
        factors = self.parts(coefficients).factors
        return tuple(_dot(shares, factors[i :: len(FACTORS)]) for i in range(len(FACTORS)))

    def infer(self, coefficients: Floats, error: Any, rate: Any) -> Floats:
        """The rules' action and trim, for scaled inputs. Beyond ±1 they count as ±1."""
        parts = self.parts(coefficients)
        # The rules are odd, so they are worked out for the error's size, and its sign put back.
        sign = np.where(error < 0, -1.0, 1.0)
        centre, *outer = _memberships(abs(rate), parts.rate_peaks)
        against = [np.where(sign * rate < 0, share, 0.0) for share in outer]
        along = (share - other for share, other in zip(outer, against, strict=True))
        of_error, of_rate = (
            _memberships(abs(error), parts.error_peaks),
            (*against[::-1], centre, *along),
        )
        action, trim = self.inference.outputs(of_error, of_rate, parts.action, parts.trim)
        return sign * action, sign * trim


def _stretches(peaks: Floats) -> Floats:
    """Each gap between peaks, as the factor from units of the gap before it to its own."""
    gaps = [upper - lower for lower, upper in pairwise((0.0, *peaks))]
    return tuple(before / gap for before, gap in pairwise((1.0, *gaps)))


def _memberships(size: Any, stretches: Floats) -> Floats:
    """The memberships of a non-negative input in the centre set, and in each positive one."""
    past, rest = [], size
    for stretch in stretches:
        rest = rest * stretch
        past.append(np.clip(rest, 0.0, 1.0))
        rest = rest - 1.0
    return tuple(lower - upper for lower, upper in pairwise((1.0, *past, 0.0)))


def _centroid(heights: Sequence[Any], positive_peaks: Floats) -> Any:
    """Defuzzify by the exact centroid of the last output sets, each cut off at its height.

    The outermost set is symmetrical.
    """
    upper = (*positive_peaks, 2 * positive_peaks[-1] - positive_peaks[-2])
    peaks = (*(-peak for peak in reversed(upper)), 0.0, *upper)[-len(heights) - 2 :]
    area = moment = 0.0
    for at, height in enumerate(heights):
        left, peak, right = peaks[at : at + 3]
        share = height * (1 - 0.5 * height)
        lean = height * (0.5 - height * (0.5 - height * (1 / 6)))
        area = area + (right - left) * share
        moment = moment + (right - left) * (peak * share + (right + left - 2 * peak) * lean)
        if at:  # What it shares with its neighbour must count only once.
            least = np.minimum(height, heights[at - 1])
            overlap = (peak - left) * (least - least * least)
            area, moment = area - overlap, moment - 0.5 * (left + peak) * overlap
    return moment / area


def _dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    first, *rest = (a * b for a, b in zip(left, right, strict=True))
    return sum(rest, first)
