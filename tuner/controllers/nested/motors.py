"""Telling a motor's position, speed and current from the shapes of their frequency responses.

Friction makes a fit wrong at the lowest frequencies, where it may even lose an integrator or turn a
sign. So a motor is told by the band in which its loops work, and its model is mended below that.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from plants.linear import LinearPlant
from plants.network import Links, Network
from plants.sampling import sample

UNIT_RATIOS = 1, 2 * math.pi, 180 / math.pi, 360, 6, 60, 60 / (2 * math.pi), 1000
"""The factors between the usual units of a position's rate and a speed, such as °/s and rpm."""

SLACK = 0.15
"""The share by which fitted responses may differ from an exact relation between them."""

BACK_EMF_DIP = 3.0
"""The factor by which a motor's current falls from its peak, at least, as its speed catches up."""

FRICTION_BAND = 15.0
"""A fitted zero is put down to friction if it is this factor below the critical frequency."""


def as_rigid_motor(plant: Network) -> Network:
    """Return a motor's fitted plant with the slow behaviour of a rigid body; any other as it is.

    A linear fit imitates friction by slow zeros and poles, which differ from signal to signal. They
    would make the simulated position creep, or count as an instability that no machine has.
    """
    links: list[Any] = [row[0] for row in plant.links]
    if not plant.rivals or any(link.period for link in links):  # It was written down.
        return plant
    has_position = position_ratio(links) is not None
    if not (has_position or (len(links) == 2 and ends_in_current(links))):
        return plant
    slow = links[0].critical_frequency / FRICTION_BAND

    def mended(rows: Links) -> Links:
        own: list[Any] = [row[0] for row in rows]
        moving = [
            _without_slow_zeros(link, slow, integrates=has_position and at == 0)
            for at, link in enumerate(own[: 1 + has_position])
        ]
        currents = [_accelerating(link, moving[-1], slow) for link in own[len(moving) :]]
        return tuple((link, *row[1:]) for link, row in zip(moving + currents, rows, strict=True))

    nominal, *rivals = map(mended, (plant.links, *plant.rivals))
    return replace(plant, plant=nominal[0][0], links=nominal, rivals=tuple(rivals))


def _without_slow_zeros(link: LinearPlant, slow: float, integrates: bool) -> LinearPlant:
    """Cancel each slow zero with one of the slowest poles. If it `integrates`, the next is at 0."""
    zeros, poles = link.zeros[np.abs(link.zeros) >= slow], link.poles[np.argsort(abs(link.poles))]
    count = len(link.zeros) - len(zeros) + integrates
    if count > np.sum(np.abs(poles) < slow):
        return link
    return _with_roots(link, zeros, np.append(poles[count:], [0.0] * integrates))


def _accelerating(current: LinearPlant, speed: LinearPlant, slow: float) -> LinearPlant:
    """Return a current's link that dies away as the speed levels off, as back EMF makes it."""
    zeros, poles = (roots[np.abs(roots) >= slow] for roots in (current.zeros, current.poles))
    rises = len(current.zeros) - len(zeros) - (len(current.poles) - len(poles))
    if rises not in (0, 1):
        return current
    if not rises:
        if speed.integrators or speed.growth or not speed.order:
            return _with_roots(current, zeros, poles)
        poles = np.append(poles, -np.abs(speed.poles).min())
    return _with_roots(current, np.append(zeros, 0.0), poles)


def _with_roots(link: LinearPlant, zeros: np.ndarray, poles: np.ndarray) -> LinearPlant:
    """Return a link with other zeros and poles, and the same response at high frequencies."""
    top, bottom = (np.atleast_1d(np.poly(roots).real) for roots in (zeros, poles))
    return LinearPlant.from_polynomials(link.polynomials[0][0] * top, bottom, link.delay)


def rate_ratio(outer: LinearPlant, inner: LinearPlant, depth: float = 30.0) -> float | None:
    """Return the rate of the outer signal per unit of the inner one, if one integrates the other.

    That must hold from a factor `depth` below the outer link's critical frequency, up to where a
    sensor's filter may begin to show.
    """
    band = outer.critical_frequency * np.geomspace(1 / depth, 1 / 12, 8)
    ratios = 1j * band * _responses(outer, band) / _responses(inner, band)
    ratio = float(np.median(ratios.real))
    is_steady = np.abs(np.abs(ratios) - abs(ratio)).max() < SLACK * abs(ratio)
    return (
        ratio if is_steady and (ratios.real / ratio > np.abs(ratios.imag / ratio)).all() else None
    )


def position_ratio(links: Sequence[LinearPlant]) -> float | None:
    """Return `rate_ratio` if the outermost signal keeps moving under a steady drive."""
    slow, quick = np.abs(_responses(links[0], links[0].critical_frequency / np.array([200, 50])))
    return rate_ratio(links[0], links[1], depth=200.0) if slow > 2 * quick else None


def is_unit_ratio(ratio: float) -> bool:
    """Whether a rate per unit is just a change of units, as a level's per unit of flow is not."""
    return any(abs(abs(math.log(abs(ratio))) - math.log(each)) < SLACK / 2 for each in UNIT_RATIOS)


def ends_in_current(links: Sequence[LinearPlant]) -> bool:
    """Whether the innermost signal accelerates the next one out, and back EMF then cuts it."""
    speed, current = links[-2:]
    gains = np.abs(_responses(current, speed.critical_frequency * np.geomspace(1e-3, 1, 40)))
    dips = gains.max() > BACK_EMF_DIP * gains[: gains.argmax() + 1].min()
    return bool(dips and rate_ratio(speed, current))


def _responses(link: LinearPlant, frequencies: np.ndarray) -> np.ndarray:
    if link.period:  # Far below its sampling rate, the hold makes no difference.
        return sample(link, link.period).response(frequencies)
    return np.array([link.response(each) for each in frequencies])
