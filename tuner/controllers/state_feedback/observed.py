"""The model that the observer runs: the plant, reduced, in states that an engineer would name.

Those are the readings, then as many of their rates as the order needs, then the drive in transit.
The model need not be exact, since every gain is judged on the whole plant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from firmware_bridge.messages import option
from plants.linear import LinearPlant
from plants.realisation import on_one_state
from tuner.errors import InputError

MAX_ORDER = 10
"""The most states that the observer may have. The search slows with the fourth power of that."""

_GROWING = np.exp(1j * math.pi / 3)
"""Sizes are those under a swing that grows, which keeps off every pole and zero on an axis."""

_QUICK = 0.5
"""A damped pole or zero above this many radians a period acts as a change in the dead time."""

_RINGING = 0.3
"""The damping ratio below which a mode is kept, however quick it is."""

_SAME_POLE = 0.05
"""The observer takes two sensors' poles as one if they differ by less than this share."""

_NO_DELAY = 0.1
"""A dead time under this many periods is not worth a state."""

_FAIRLY_NEW = 0.2
"""A rate becomes a state if it adds at least this share of what the best other one would add."""

_NOTHING_NEW = 1e-7
"""The share of a reading, not explained by the other readings, that is only rounding."""


class ObservedState(NamedTuple):
    """A state that is the `derivative` of this order of the reading of one `sensor`."""

    sensor: int
    derivative: int


@dataclass(frozen=True, eq=False)
class ObservedModel:
    """A sampled model, whose state x moves by a·x + b·drive in a period.

    Any state beyond the named `states` is the drive in transit. `pace` is the plant's own
    frequency in rad/s.
    """

    a: np.ndarray
    b: np.ndarray
    states: list[ObservedState]
    period: float
    pace: float

    @property
    def order(self) -> int:
        return len(self.b)

    @property
    def sensors(self) -> int:
        return sum(not state.derivative for state in self.states)

    def sizes(self, frequency: float | np.ndarray) -> np.ndarray:
        """How far a unit drive moves each state, about each frequency in rad/s."""
        change = np.expm1(frequency * self.period * _GROWING)
        systems = np.multiply.outer(change, np.eye(self.order)) - self.a
        return np.abs(np.linalg.inv(systems) @ self.b)

    @property
    def rest(self) -> np.ndarray:
        """The state, and then the drive, that hold the first reading at 1."""
        system = np.block([[self.a, self.b[:, None]], [np.eye(1, self.order + 1)]])
        return np.linalg.solve(system, np.eye(self.order + 1)[-1])


def may_be_lost(links: Sequence[LinearPlant]) -> bool:
    """Whether the plant runs away faster and faster by itself, so that it never starts at rest."""
    return any(link.growth or link.integrators > 1 for link in links)


def pace_of(links: Sequence[LinearPlant], period: float) -> float:
    """The frequency in rad/s about which a loop on this plant must work."""
    natural = max(links[0].critical_frequency / 2, *(link.growth for link in links))
    return min(natural, _QUICK / period / 2)


def sizes_of(links: Sequence[LinearPlant], frequency: float) -> list[float]:
    """How far a unit drive moves each reading, about a frequency in rad/s."""
    fractions = ([np.polyval(p, frequency * _GROWING) for p in link.polynomials] for link in links)
    return [float(abs(top / bottom)) for top, bottom in fractions]


def observed_model(links: Sequence[LinearPlant], period: float) -> ObservedModel:
    """Build the observer's model from each sensor's link, or raise InputError."""
    slow = [_without_quick_modes(link, period) for link in links]
    least = min(link.delay for link in slow)
    delay = float(np.mean([link.delay for link in slow if link.delay < least + period]))
    alike = on_one_state([_lagging(link, link.delay - delay, period) for link in slow], _SAME_POLE)
    if alike[0].order >= MAX_ORDER:
        raise InputError(
            f"The observer would need over {MAX_ORDER} states, which is the limit. Leave out a "
            f"sensor or the plant's quickest modes, or use a longer {option('period')}."
        )
    pace = pace_of(links, period)
    states, rows = _readings_and_rates(alike, pace)
    rates = np.column_stack([rows @ alike[0].a @ np.linalg.inv(rows), rows @ alike[0].b])
    if delay > _NO_DELAY * period:  # Padé's approximation: what arrives is 2·transit − drive.
        transit = np.append(np.zeros(len(rows)), [-2 / delay, 2 / delay])
        rates = np.vstack([np.column_stack([rates, -rates[:, -1]]), transit])
        rates[:-1, -2] *= 2
    change = scipy.linalg.expm(period * np.vstack([rates, 0 * rates[0]])) - np.eye(len(rates) + 1)
    return ObservedModel(change[:-1, :-1], change[:-1, -1], states, period, pace)


def _without_quick_modes(link: LinearPlant, period: float) -> LinearPlant:
    """Fold a link's quick poles and zeros into its dead time, and leave it strictly proper."""

    def is_quick(roots: np.ndarray) -> np.ndarray:
        sizes = np.abs(roots)
        return (sizes * period > _QUICK) & (np.abs(roots.real) > _RINGING * sizes)

    quick_zeros, quick_poles = is_quick(link.zeros), is_quick(link.poles) & (link.poles.real < 0)
    zeros, poles = link.zeros[quick_zeros], link.poles[quick_poles]
    gain = link.polynomials[0][0] * (np.prod(-zeros) / np.prod(-poles)).real
    delay = link.delay + (np.sum(1 / zeros) - np.sum(1 / poles)).real
    top, bottom = (
        np.atleast_1d(np.poly(roots).real)
        for roots in (link.zeros[~quick_zeros], link.poles[~quick_poles])
    )
    while len(top) >= len(bottom):
        bottom, delay = np.polymul(bottom, [period, 1]), delay - period
    return LinearPlant.from_polynomials(gain * top, bottom, max(float(delay), 0.0))


def _lagging(link: LinearPlant, delay: float, period: float) -> LinearPlant:
    """Give a link Padé's approximation of a dead time that is its own, unless that is short."""
    if delay < period:
        return link
    top, bottom = link.polynomials
    return LinearPlant.from_polynomials(
        np.polymul(top, [-delay / 2, 1]), np.polymul(bottom, [delay / 2, 1])
    )


def _readings_and_rates(
    alike: list[LinearPlant], pace: float
) -> tuple[list[ObservedState], np.ndarray]:
    """Choose the states, and return them with the matrix that makes them from the present ones.

    This is the observability form (Luenberger 1967), with the lowest derivative that is fairly
    independent of those before it. Independence is measured on the states that the drive reaches.
    """
    a, b, order = alike[0].a, alike[0].b, alike[0].order
    probes = pace * np.geomspace(0.3, 30, 4 * order) * _GROWING
    reached = np.array([np.linalg.solve(s * np.eye(order) - a, b) for s in probes])
    reached = np.hstack([reached.real.T, reached.imag.T])
    axes = np.linalg.qr(reached.T)[1]
    states, rows = list[ObservedState](), list[np.ndarray]()

    def row_of(state: ObservedState) -> np.ndarray:
        return alike[state.sensor].c @ np.linalg.matrix_power(a, state.derivative)

    def novelty(state: ObservedState) -> float:
        seen = axes @ np.transpose([*rows, row_of(state)])
        return float(abs(np.linalg.qr(seen)[1][-1, -1]) / (np.linalg.norm(seen[:, -1]) or 1.0))

    for sensor in range(len(alike)):
        if sensor >= order or novelty(ObservedState(sensor, 0)) < _NOTHING_NEW:
            raise InputError(
                f"Output {sensor + 1} is only a weighted sum of those before it, and shows no "
                "further state. Leave it out."
            )
        states.append(ObservedState(sensor, 0))
        rows.append(row_of(states[-1]))
    while len(states) < order:
        further = {ObservedState(sensor, derivative + 1) for sensor, derivative in states} - set(
            states
        )
        offers = sorted(further, key=lambda state: state[::-1])
        enough = _FAIRLY_NEW * max(map(novelty, offers))
        states.append(next(state for state in offers if novelty(state) >= enough))
        rows.append(row_of(states[-1]))
    return states, np.array(rows)
