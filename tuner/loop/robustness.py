"""Stability and the sensitivity peak Ms, for many candidates at once.

Stability comes from the closed loop's characteristic polynomial in 1/z. It has no poles, and
all its roots are stable exactly when it is positive at z = ±1 and does not wind round 0 in
between. Integrating, undamped and unstable plants therefore need no special case.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from plants.linear import LinearPlant
from plants.sampling import sample
from tuner.loop.frequencies import frequency_grid
from tuner.loop.lanes import (
    LANES,
    OPTIONS,
    SOURCE_STAMP,
    lanes_for,
    load,
    load_row,
    scratch_space,
    store,
)
from tuner.loop.tracing import traced

_feedback = traced(lambda law, gains: law.feedback(gains))


def noise_gain(law: Any, gains: np.ndarray) -> float:
    """How far the output jumps when the reading jumps by one."""
    numerator, denominator = law.feedback(tuple(gains))
    return float(abs(sum(numerator) / sum(denominator)))


class Robustness:
    """Past `turns` turns of the dead time's phase, the worst phase is assumed."""

    def __init__(
        self, law: Any, plant: LinearPlant, period: float, density: float = 1, turns: float = 5
    ) -> None:
        self._law = law
        self.frequencies, self.followed = frequency_grid(plant, period, density, turns)
        numerator, denominator = sample(plant, period).fraction(self.frequencies)
        size = np.abs(numerator) + np.abs(denominator) + np.finfo(float).tiny
        difference = -np.expm1(-1j * self.frequencies * period)
        table = np.column_stack([difference, difference**2, numerator / size, denominator / size])
        self._table = table.view(float)

    def open_loops(self, gains: np.ndarray) -> np.ndarray:
        """Each candidate's response at the `frequencies`, a row each."""
        first, second, numerator, denominator = self._table.view(complex).T
        top, bottom = (
            np.column_stack(np.broadcast_arrays(*terms)) @ [np.ones_like(first), first, second]
            for terms in self._law.feedback(tuple(gains.T))
        )
        with np.errstate(all="ignore"):  # An undamped mode is infinite at its own frequency.
            return top * numerator / (bottom * denominator)

    def ms(self, gains: np.ndarray, max_noise_gain: float = math.inf) -> np.ndarray:
        """Each candidate's Ms, or infinity if its loop is unstable or it passes too much noise."""
        peaks = np.empty(len(gains))
        gains = np.ascontiguousarray(gains, float)
        like = (0.0,) * gains.shape[1]
        kernel(self._law, self._table, self.followed, max_noise_gain, gains, like, peaks)
        return peaks


def _build(stamp: int) -> Any:
    @njit(cache=True, nogil=True, **OPTIONS)
    def sensitivity_peaks(
        law: Any,
        table: np.ndarray,
        followed: int,
        max_noise_gain: float,
        gains: np.ndarray,
        like: tuple[float, ...],
        peaks: np.ndarray,
    ) -> None:
        _ = stamp
        six, eight = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        at_law = len(six) * LANES
        scratch = scratch_space(2 * len(six))
        for block in range(0, len(gains), LANES):
            count = min(len(gains) - block, LANES)
            for lane in range(LANES):
                row = load_row(gains, (block + min(lane, count - 1)) * len(like), like)
                numerator, denominator = _feedback(law, row)
                store(scratch, at_law + lane, numerator + denominator)
                store(scratch, lane, (1.0, 0.0, 0.0, 0.0, 0.0, math.inf))

            for k in range(len(table)):
                z1r, z1i, z2r, z2i, nr, ni, dr, di = load_row(table, len(eight) * k, eight)
                interpolates = 2 <= k < followed or k >= followed + 2
                for lane in range(lanes_for(count)):
                    n0, n1, n2, d0, d1, d2 = load(scratch, at_law + lane, six)
                    last_r, last_i, winding, before, last, least = load(scratch, lane, six)
                    # The open loop is top / bottom, and `distance` is |1 + open loop|².
                    r, i = n0 + n1 * z1r + n2 * z2r, n1 * z1i + n2 * z2i
                    top_r, top_i = r * nr - i * ni, r * ni + i * nr
                    r, i = d0 + d1 * z1r + d2 * z2r, d1 * z1i + d2 * z2i
                    r, i = r * dr - i * di, r * di + i * dr
                    bottom = r * r + i * i
                    if k < followed:
                        r, i = r + top_r, i + top_i
                        distance = (r * r + i * i) / bottom
                    else:
                        distance = 1 - math.sqrt((top_r * top_r + top_i * top_i) / bottom)
                        distance *= abs(distance)

                    turn = last_r * i - last_i * r
                    winding += 1.0 if (last_i > 0) & (i <= 0) & (turn > 0) else 0.0
                    winding -= 1.0 if (last_i <= 0) & (i > 0) & (turn < 0) else 0.0
                    winding = math.nan if (k == 0) & (r <= 0) else winding

                    rise = distance - before
                    vertex = last - rise * rise / (8 * (before - 2 * last + distance))
                    dips = interpolates & (last < before) & (last < distance)
                    lowest = vertex if dips else distance
                    least = lowest if lowest < least else least
                    store(scratch, lane, (r, i, winding, last, distance, least))

            for lane in range(count):
                r, _i, winding, _before, _last, least = load(scratch, lane, six)
                n0, n1, n2, d0, d1, d2 = load(scratch, at_law + lane, six)
                quiet = abs((n0 + n1 + n2) / (d0 + d1 + d2)) <= max_noise_gain
                stable = r > 0 and winding == 0 and least > 0
                peaks[block + lane] = 1 / math.sqrt(least) if stable and quiet else math.inf

    return sensitivity_peaks


kernel = _build(SOURCE_STAMP)
