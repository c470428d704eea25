"""A shared state-space realisation for several plants that have the same input."""

import numpy as np

from plants.linear import LinearPlant

_SAME_POLE = 1e-5
"""The relative distance within which two poles are one.

Rounding moves a repeated pole nearly so far.
"""


def on_one_state(plants: list[LinearPlant], same: float = _SAME_POLE) -> list[LinearPlant]:
    """The same continuous plants, with the same `a` and `b`, and as few states as hold them all.

    That is the controllable canonical form of their least common denominator. Poles within the
    relative distance `same` count as one.
    """
    poles: list[complex] = []
    for plant in plants:
        poles += _lacking(list(plant.poles), poles, same)
    denominator = np.poly(poles).real
    a, b = np.eye(len(poles), k=-1), np.eye(1, len(poles))[0]
    a[0] = -denominator[1:]
    found = []
    for plant in plants:
        unseen = np.poly(_lacking(poles, list(plant.poles), same)).real
        numerator = np.polymul(plant.polynomials[0], unseen)
        numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
        c = numerator[1:] - plant.d * denominator[1:]
        found.append(LinearPlant(a, b, c, plant.d, plant.delay).balanced())
    return found


def _lacking(wanted: list[complex], present: list[complex], same: float) -> list[complex]:
    """The wanted poles that are not among the present ones, counting repeated poles separately."""
    left = list(wanted)
    for pole in present:
        gaps = np.abs(np.array(left) - pole)
        if left and gaps.min() <= same * abs(pole):
            del left[gaps.argmin()]
    return left
