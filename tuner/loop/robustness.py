"""Stability and the sensitivity peak Ms, for many candidates at once.

Stability is by Nyquist's criterion, applied to the closed loop's characteristic polynomial in 1/z.
That has no poles, and all its roots are stable exactly when it is positive at z = ±1 and does not
wind round 0 in between. Integrating, undamped and unstable plants therefore need no special case.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyvander

from firmware_bridge.graph.graph import Floats
from plants.linear import LinearPlant
from plants.sampling import sample
from tuner.loop import lanes
from tuner.loop.feedback import halves
from tuner.loop.frequencies import frequency_grid
from tuner.loop.lanes import LANES, load, load_row, store
from tuner.loop.tracing import traced


class Robustness:
    """Stability and Ms of one plant under many controllers, each a row from `feedback`.

    The `fine` grid has up to six times the frequencies. Once the dead time's phase has turned 5
    times, or on the fine grid 50, the worst phase is assumed.
    """

    breaks = 1
    """The number of actuators, at each of which the loop can be opened."""

    def __init__(
        self, plant: LinearPlant, period: float, fine: bool, roots: tuple[complex, ...] = ()
    ) -> None:
        self.sampled, (density, turns) = sample(plant, period), (6, 50) if fine else (1, 5)
        self.frequencies, self.followed = frequency_grid(plant, period, density, turns, roots)
        numerator, denominator = self.sampled.fraction(self.frequencies)
        size = np.abs(numerator) + np.abs(denominator) + np.finfo(float).tiny
        difference = -np.expm1(-1j * self.frequencies * period)
        self._table = np.column_stack([difference, numerator / size, denominator / size])

    def open_loops(
        self, rows: np.ndarray, frequencies: np.ndarray | None = None, at: int = 0
    ) -> np.ndarray:
        """Each candidate's open-loop frequency response, by default on the grid.

        Frequencies are in rad/s.
        """
        difference, numerator, denominator = self._table.T
        if frequencies is not None:
            difference = -np.expm1(-1j * frequencies * self.sampled.period)
            numerator, denominator = self.sampled.fraction(frequencies)
        top, bottom = (p @ polyvander(difference, p.shape[-1] - 1).T for p in halves(rows))
        with np.errstate(all="ignore"):  # An undamped mode is infinite at its own frequency.
            return top * numerator / (bottom * denominator)

    def ms(self, rows: np.ndarray, max_noise_gain: float = math.inf) -> np.ndarray:
        """Each candidate's Ms, or infinity if its loop is unstable or it passes too much noise."""
        peaks, like = np.empty(rows.shape[:-1]), (0.0,) * rows.shape[-1]
        table, rows = self._table.view(float), rows.ravel()
        kernel(table, self.followed, max_noise_gain, rows, like, peaks.reshape(-1))
        return peaks


@traced
def _polynomials(row: Floats, real: Any, imaginary: Any) -> Floats:
    """A row's numerator and denominator at a complex point, as real and imaginary parts."""
    half, powers = len(row) // 2, [(real, imaginary)]
    for _ in range(half - 2):
        r, i = powers[-1]
        powers.append((r * real - i * imaginary, r * imaginary + i * real))
    found = []
    for first, *rest in (row[:half], row[half:]):
        r, i = ([a * z[part] for a, z in zip(rest, powers, strict=False)] for part in (0, 1))
        found += [sum(r, first), sum(i[1:], i[0]) if i else 0.0]
    return tuple(found)


def _sensitivity_peaks(
    table: np.ndarray,
    followed: int,
    max_noise_gain: float,
    rows: np.ndarray,
    like: Floats,
    peaks: np.ndarray,
) -> None:
    six = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    at_law = len(six) * LANES
    scratch = lanes.scratch_space(len(six) + len(like))
    for block in range(0, len(peaks), LANES):
        count = min(len(peaks) - block, LANES)
        for lane in range(LANES):
            row = load_row(rows, (block + min(lane, count - 1)) * len(like), like)
            store(scratch, at_law + lane, row)
            store(scratch, lane, (1.0, 0.0, 0.0, 0.0, 0.0, math.inf))

        for k in range(len(table)):
            zr, zi, nr, ni, dr, di = load_row(table, len(six) * k, six)
            interpolates = 2 <= k < followed or k >= followed + 2
            for lane in range(lanes.lanes_for(count)):
                last_r, last_i, winding, before, last, least = load(scratch, lane, six)
                # The open loop is top / bottom, and `distance` is |1 + open loop|².
                ar, ai, r, i = _polynomials(load(scratch, at_law + lane, like), zr, zi)
                top_r, top_i = ar * nr - ai * ni, ar * ni + ai * nr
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
            jump = _polynomials(load(scratch, at_law + lane, like), 1.0, 0.0)
            quiet = abs(jump[0] / jump[2]) <= max_noise_gain
            stable = r > 0 and winding == 0 and least > 0
            peaks[block + lane] = 1 / math.sqrt(least) if stable and quiet else math.inf


kernel = lanes.cached_kernel(_sensitivity_peaks)
