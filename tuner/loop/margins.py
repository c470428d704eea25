"""Gain, phase and delay margins of one stable sampled loop."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Response = Callable[[np.ndarray], np.ndarray]

DIP_DEPTH = 0.9
"""The share of its sampled gain that a dip in the loop's gain is taken to fall to, in a search.

The bottom lies between two frequencies of the grid. A search for a high crossover would otherwise
let it fall below 1 there, and the true crossover would be at the dip.
"""


class Margins(NamedTuple):
    """Stability margins: the gain's as factors, the phase's in degrees, and the delay's in seconds.

    Each is None where no such change makes the loop unstable.
    """

    gain_margin: float | None
    lower_gain_margin: float | None
    phase_margin: float | None
    delay_margin: float | None


def margins(response: Response, frequencies: np.ndarray, values: np.ndarray) -> Margins:
    """Find the gain, phase and delay margins from the open-loop frequency response.

    `frequencies` are in rad/s, run from next to 0 up to Nyquist, and bracket each crossing.

    `values` are the response at them.
    """
    on_axis = response(_roots(lambda w: response(w).imag, frequencies, values.imag))
    # At the Nyquist frequency the response is real. So it is at 0, unless it is infinite there.
    ends = values[[0, -1]] if abs(values[0] - values[1]) < 1e-4 * abs(values[1]) else values[-1:]
    on_axis = np.append(on_axis[np.abs(on_axis.imag) < 1e-3 * np.abs(on_axis)], ends)
    factors = -1 / on_axis.real[on_axis.real < -1e-9]

    crossovers = _roots(lambda w: np.abs(response(w)) - 1, frequencies, np.abs(values) - 1)
    angles = np.angle(-response(crossovers))
    return Margins(
        _least(factors[factors > 1]),
        float(factors[factors < 1].max()) if (factors < 1).any() else None,
        _least(np.degrees(np.abs(angles))),
        _least(angles % (2 * math.pi) / crossovers),
    )


def rough_margins(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain and phase margins of rows of responses, interpolated between their frequencies."""

    def crossings(sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, at = np.nonzero((sides[:, :-1] > 0) != (sides[:, 1:] > 0))
        before, after = values[rows, at], values[rows, at + 1]
        share = sides[rows, at] / (sides[rows, at] - sides[rows, at + 1])
        return rows, before * (after / before) ** share

    with np.errstate(all="ignore"):
        reach, phase = np.maximum(-values[:, -1].real, 0.0), np.full(len(values), np.inf)
        rows, found = crossings(values.imag / np.abs(values))
        np.fmax.at(reach, rows, np.where(found.real > -1, -found.real, 0.0))
        rows, found = crossings(np.log(np.abs(values)))
        np.fmin.at(phase, rows, np.degrees(np.abs(np.angle(-found))))
        return 1 / reach, phase


def speeds(frequencies: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """The gain crossover frequency and the closed loop's −3 dB bandwidth, both in Hz.

    `values` has a row of open-loop responses for each candidate, at `frequencies` in rad/s.
    """

    def edge(gains: np.ndarray) -> np.ndarray:
        at = (gains < 1).argmax(axis=-1, keepdims=True)
        before, after = (np.log(np.take_along_axis(gains, i, -1)) for i in (at - 1, at))
        low, high = frequencies[at - 1], frequencies[at]
        found = np.where(at > 0, low * (high / low) ** (before / (before - after)), 0.0)
        return np.where(after < 0, found, frequencies[-1])[..., 0] / (2 * math.pi)

    with np.errstate(all="ignore"):
        closed = math.sqrt(2) * np.abs(values / (1 + values))
        return {"crossover": edge(np.abs(values)), "bandwidth": edge(closed)}


def with_deeper_dips(values: np.ndarray) -> np.ndarray:
    """Return open-loop responses with each local minimum of the gain lowered by `DIP_DEPTH`."""
    gains, deeper = np.abs(values), values.copy()
    is_dip = (gains[..., 1:-1] < gains[..., :-2]) & (gains[..., 1:-1] < gains[..., 2:])
    deeper[..., 1:-1][is_dip] *= DIP_DEPTH
    return deeper


def _roots(function: Response, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    before = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    low, high, at_low, at_high = grid[before], grid[before + 1], values[before], values[before + 1]
    rows, shares = np.arange(len(before)), np.arange(17) / 16
    for _ in range(2):  # Sixteen parts at a time: a call costs more than its frequencies do.
        cuts = low[:, None] + (high - low)[:, None] * shares
        inner = function(cuts[:, 1:-1].ravel()).reshape(-1, 15)
        found = np.column_stack([at_low, inner, at_high])
        at = ((found > 0) != (found[:, :1] > 0)).argmax(axis=1)
        (low, high), (at_low, at_high) = cuts[rows, [at - 1, at]], found[rows, [at - 1, at]]
    with np.errstate(all="ignore"):  # At an undamped mode, an end may be infinite.
        return low + (high - low) * np.nan_to_num(at_low / (at_low - at_high), nan=0.5)


def _least(values: np.ndarray) -> float | None:
    return float(values.min()) if len(values) else None
