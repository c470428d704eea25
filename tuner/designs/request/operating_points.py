"""Where each plant works, and where in between Ms must hold too."""

from itertools import pairwise
from typing import Any

import numpy as np

from firmware_bridge.messages import option
from plants.dynamics import Dynamics, NonlinearDynamics, OperatingPoint
from plants.errors import PlantError
from tuner.errors import InputError, finite
from tuner.results.requirements import Profile

MAX_SETPOINTS = 5
SCANNED = 24
"""The intervals in which the setpoints' range is scanned for the plant's extreme gains."""


def is_nonlinear(plants: list[Dynamics]) -> bool:
    kinds = {isinstance(plant, NonlinearDynamics) for plant in plants}
    if len(kinds) > 1:
        raise InputError("The plants must be all linear or all nonlinear. Tune on one kind.")
    return kinds.pop()


def setpoints_of(
    given: Any, operating_input: float | None, plants: list[Dynamics], profile: Profile | None
) -> list[float]:
    """Return the sorted setpoints to tune at: those `given`, or three along a profile.

    The list is empty where the operating input sets the operating point instead.
    """
    if given is None:
        if profile and is_nonlinear(plants) and operating_input is None:
            least, most = min(profile.setpoint), max(profile.setpoint)
            return sorted({least + share * (most - least) for share in (0.1, 0.55, 1.0)})
        return []
    if operating_input is not None and is_nonlinear(plants):
        raise InputError(
            f"Give either {option('setpoints')} or {option('operating_input')}: each fixes the "
            "other."
        )
    setpoints = sorted({finite(option("setpoints"), s) for s in np.ravel(given).tolist()})
    if not 1 <= len(setpoints) <= MAX_SETPOINTS:
        raise InputError(f"There are {len(setpoints)} setpoints. Give from 1 to {MAX_SETPOINTS}.")
    return setpoints


def operating_points(
    plants: list[Any], setpoints: list[float], input: float
) -> tuple[list[list[OperatingPoint]], list[OperatingPoint]]:
    """Return each plant's row of operating points, and those between them at which Ms holds."""
    rows = [
        [*map(plant.holding, setpoints)] if setpoints else [plant.under(input)] for plant in plants
    ]
    levels = _levels_between(rows[0])
    between = [plant.holding(level) for plant in plants for level in levels]
    _check_controllable([point for row in rows for point in row] + between)
    return rows, between


def _levels_between(row: list[OperatingPoint]) -> list[float]:
    """Return further outputs at which to limit Ms, for one nonlinear plant.

    They lie halfway between its points, and where its gain is higher or lower than at all of those.
    """
    plant, known = row[0].dynamics, [point.output for point in row]
    if len(row) == 1 or not isinstance(plant, NonlinearDynamics):
        return []
    frequency = row[len(row) // 2].linear.critical_frequency / 3

    def gain(level: float) -> float:
        return abs(plant.holding(level).linear.response(frequency))

    halfway = [(lower + upper) / 2 for lower, upper in pairwise(known)]
    usual = [abs(point.linear.response(frequency)) for point in row] + [*map(gain, halfway)]
    scan = np.linspace(known[0], known[-1], SCANNED + 1)
    gains = np.array([gain(level) for level in scan[1:-1]])
    for way in (1, -1):
        at = int(np.argmax(way * gains))
        if way * gains[at] > max(way * value for value in usual) + 0.01 * gains[at]:
            near = np.linspace(scan[at], scan[at + 2], 11)[1:-1].tolist()
            halfway.append(max(near, key=lambda level: way * gain(level)))
    return sorted(halfway)


def _check_controllable(points: list[OperatingPoint]) -> None:
    for point in points:
        plant, which = point.linear, (f" ({point.name})" if len(points) > 1 else "")
        if (plant.zeros == 0).any() or plant.gain == 0:
            raise PlantError(
                f"The plant's steady gain is zero{which}, so no input can hold a setpoint. Remove "
                "the factor s from its numerator, or control the integral of this output."
            )
        if not 1e-30 < abs(plant.gain) < 1e30:
            raise PlantError(
                f"The plant's gain is {plant.gain:g}{which}. Choose units that bring it nearer 1."
            )
        if plant.direction != points[0].linear.direction:
            raise PlantError(
                f"{point.name} answers its input the opposite way to {points[0].name}, so no one "
                "controller suits both. Narrow the ranges, or tune them apart."
            )
