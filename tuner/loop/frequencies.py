"""Frequency grids for analysing a loop, which follow the plant's poles, zeros and dead time."""

import math
from collections.abc import Sequence

import numpy as np

from plants.linear import LinearPlant

_SHARES = np.linspace(0, 1, 500)
"""The places along a stretch of log frequency at which the grid's density is worked out."""

_AROUND_A_ROOT = np.sinh(np.linspace(-12, 12, 1001))
"""Further such places round a sharp resonance, in its widths from its centre."""

_DENSEST_TURNS = 2.0
"""The most density that a dead time's phase gets. Its ripple is a sinusoid, and so is smooth."""


def frequency_span(plant: LinearPlant, period: float) -> tuple[float, float]:
    """The range to analyse, in rad/s: from far below the slowest corner up to Nyquist."""
    corners = np.abs(np.append(plant.poles, plant.zeros))
    slowest = corners[corners > 0].min(initial=1 / (plant.delay + period))
    return 1e-5 * slowest, math.pi / period


def frequency_grid(
    plant: LinearPlant,
    period: float,
    density: float,
    turns: float,
    more: tuple[complex, ...],
    others: Sequence[LinearPlant] = (),
    more_delays: Sequence[float] = (),
    actuators: int = 1,
) -> tuple[np.ndarray, int]:
    """Return a grid in rad/s, and how many points resolve the dead time's first `turns` turns.

    Spacing is logarithmic, closer wherever the phase moves, and closest round sharp resonances:
    the plant's, and `more`. It varies smoothly, so that a parabola through three neighbours
    locates a peak. With `others` in the loop, each dead time is followed for its own turns. A
    loop through several `actuators` takes one link to each sensor, so only a share of the lags.
    """
    plants = plant, *others
    low, high = min(frequency_span(each, period) for each in plants)
    # Two decades below the slowest corner only a feeble loop shows anything, so a search skims.
    idle = 1e3 * low if density <= 1 else 0.0
    roots = np.concatenate([*(np.append(each.poles, each.zeros) for each in plants), more])
    roots = roots[roots != 0]
    centres, widths = roots.imag, np.maximum(np.abs(roots.real), 1e-5 * np.abs(roots))
    sharp = widths < 0.3 * centres
    near = centres[sharp, None] + widths[sharp, None] * _AROUND_A_ROOT

    def spaced(low: float, high: float, delay: float) -> np.ndarray:
        fine = low * (high / low) ** _SHARES
        fine[-1] = high
        if len(near):
            fine = np.union1d(fine, near[(near > low) & (near < high)])
        offsets = (fine - centres[:, None]) / widths[:, None]
        phase = np.arctan(offsets).sum(axis=0) / actuators
        logs = 2 * np.log(fine) + 6 * np.log(fine + idle)
        count = density * (logs + 3 * phase + 4 * np.arcsinh(offsets[sharp]).sum(axis=0))
        count += min(density, _DENSEST_TURNS) * 3 * fine * (delay + period)
        return np.interp(np.linspace(count[0], count[-1], int(np.ptp(count)) + 3), count, fine)

    stretches = []
    for delay in sorted({0.0, *more_delays, *(each.delay for each in plants)}, reverse=True):
        edge = min(2 * math.pi * turns / delay, high) if delay else high
        if low < edge:
            stretches.append(spaced(low, low := edge, delay))
    return np.concatenate(stretches), len(stretches[0])
