"""Fuzzy controllers as coordinates around a PID. Whatever the point, the sets are ordered and
cover their range; at the origin, Sugeno's rules give exactly that PID."""

from itertools import accumulate, pairwise

import numpy as np

from firmware_bridge.fuzzy.law import FuzzyLaw, Sugeno
from firmware_bridge.laws.pid import Gains
from tuner.controllers.fuzzy.ranges import InputRanges
from tuner.search.space import Space

LEAST_GAP = 0.01
"""The least gap between two membership functions' peaks, as a share of the range."""

_CLIPPED = 0.62
"""The factor on Mamdani outputs that matches their slope near zero error to the PID's.

There the centroid is steeper than its table by about the inverse of this.
"""


class Shapes:
    """The search coordinates of a fuzzy controller, with the PID at their origin.

    A point holds changes to: ln tf and ln tt; for each level, ln kp, ln ki, ln kd and b; ln of the
    two inputs' ranges; ln of the gaps between their peaks; and the rules.
    """

    def __init__(self, law: FuzzyLaw, terms: str, pid: np.ndarray, ranges: InputRanges) -> None:
        self._law, self._terms, self._pid, self._ranges = law, terms, pid, ranges
        self._sugeno, side = isinstance(law.inference, Sugeno), law.side
        i, d, rules = "i" in terms, "d" in terms, law.inference.size(side)
        trims = rules if self._sugeno or not d else side
        reaches = [
            [1.5 * d, 1.5 * i],
            [1.5, 2.0 * i, 1.5 * d, 1.0 * i] * len(law.levels),
            [1.0, 1.0],
            [0.0] + [2.0] * (side - 1),
            [0.0] + [2.0] * (side - 1),
            [1.5 * d] * rules,
            [2.5 * i] * trims + [0.0] * (rules - trims),
        ]
        self._reach = np.concatenate(reaches)
        self._slices = [slice(*ends) for ends in pairwise([0, *accumulate(map(len, reaches))])]
        self.start = np.zeros(len(self._reach))

    def free(self, rules: bool) -> np.ndarray:
        """Which coordinates a search moves: without `rules`, only those that a PID has too."""
        return (self._reach > 0) & (rules | (np.arange(len(self._reach)) < self._slices[1].stop))

    def box(self, centre: np.ndarray, free: np.ndarray, share: float) -> Space:
        return Space(
            np.column_stack([centre - share * self._reach, centre + share * self._reach])[free]
        )

    def gains(self, points: np.ndarray) -> np.ndarray:
        """Decode rows of search points, with all their coordinates, into the law's values."""
        times, levels, ranges, error_gaps, rate_gaps, action, trim = (
            points[:, s] for s in self._slices
        )
        pid = Gains(*self._pid)
        h, count = self._law.period, len(points)
        levels = levels.reshape(count, -1, 4).transpose(2, 0, 1)
        p, i, d = np.exp(levels[:3]) * np.array(pid.terms)[:, None, None]
        weight = np.clip(pid.b + levels[3], 0.0, 1.0)
        times = np.exp(times) * [pid.tf, pid.tt]

        # The main table turns the error and its rate into the action, or for PI into the trim.
        incremental = self._terms == "pi"
        direct = pid.kp - pid.ki * h
        base = np.abs([pid.ki, direct] if incremental else [direct, pid.kd]) + 1e-300
        of_error, of_rate = (i, p - i * h) if incremental else (p - i * h, d)
        # Ranges only shrink, so that no rule lies beyond the swings that are checked.
        spans = np.exp(np.minimum(ranges, 0.0)) * [self._ranges.error, self._ranges.rate]
        if not self._sugeno:  # Its diagonal table weighs both inputs alike.
            spans = (spans * base).max(axis=1, keepdims=True) / base
        shares = spans * base / (spans * base).sum(axis=1, keepdims=True)
        error_span, error_share, rate_share = spans[:, :1], shares[:, :1], shares[:, 1:]
        main = of_error * error_span / error_share
        scale = 1.0 if self._sugeno else _CLIPPED
        factors = [
            np.broadcast_to(1 / error_span, p.shape),
            of_rate / (main * rate_share),
            scale * main * (not incremental),
            scale * (main if incremental else i * error_span),
            p * weight - i * h if incremental else p * (weight - 1),
        ]
        peaks = self._peaks(error_gaps), self._peaks(rate_gaps)
        if self._sugeno:
            tables = self._sugeno_tables(peaks, spans, shares, action, trim)
        else:
            tables = self._mamdani_peaks(action, True), self._mamdani_peaks(trim, incremental)
        return np.hstack([times, np.stack(factors, axis=2).reshape(count, -1), *peaks, *tables])

    def _peaks(self, gaps: np.ndarray) -> np.ndarray:
        """Decode log gaps into the peaks of an input's positive sets, as shares of its range.

        Sugeno's sets start out crowded near 0, where a loop spends its time.
        """
        side = gaps.shape[1]
        growth = np.log(12.0) / max(side - 1, 1) * self._sugeno
        widths = np.exp(gaps + growth * np.arange(side))
        widths = LEAST_GAP + (1 - side * LEAST_GAP) * widths / widths.sum(axis=1, keepdims=True)
        peaks = widths.cumsum(axis=1)
        return peaks / peaks[:, -1:]

    def _sugeno_tables(
        self,
        peaks: tuple[np.ndarray, np.ndarray],
        spans: np.ndarray,
        shares: np.ndarray,
        action: np.ndarray,
        trim: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the Sugeno rule tables of the action and of the trim.

        Each rule departs from the PID's plane by a multiple of the terms' size at that rule.
        """
        error, rate = (np.hstack([-p[:, ::-1], np.zeros((len(p), 1)), p]) for p in peaks)
        sets, after = error.shape[1], slice(-action.shape[1], None)
        error, rate = np.repeat(error, sets, axis=1)[:, after], np.tile(rate, sets)[:, after]
        plane = shares[:, :1] * error + shares[:, 1:] * rate
        size = shares[:, :1] * np.abs(error) + shares[:, 1:] * np.abs(rate)

        def moved(plane: np.ndarray, by: np.ndarray, size: np.ndarray) -> np.ndarray:
            """Shift the rules off the plane, but only scale those at zero rate.

            A steady error is thus always opposed, and the loop cannot stall short of its setpoint.
            """
            return np.where(rate == 0, plane * np.exp(by), plane + by * size)

        if self._terms == "pi":
            return 0 * plane, moved(plane, 0.6 * trim, size)
        # At the crossover, this rate goes with an error of the whole range.
        as_error = spans[:, 1:] / (spans[:, :1] * self._ranges.frequencies[0])
        trim_size = np.abs(error) + 0.5 * np.minimum(as_error * np.abs(rate), 1.0)
        return moved(plane, action, size), moved(error, trim, trim_size) * ("i" in self._terms)

    def _mamdani_peaks(self, gaps: np.ndarray, diagonal: bool) -> np.ndarray:
        side, widths = self._law.side, np.exp(gaps)
        if not diagonal:
            widths[:, side:] = widths[:, side - 1 : side]
        return widths.cumsum(axis=1) / (2 * side if diagonal else side)
