"""Where each plant works, and where in between Ms must hold too."""

from itertools import pairwise

import numpy as np

from plants.dynamics import Dynamics, NonlinearDynamics
from plants.errors import PlantError
from tuner.errors import InputError, finite
from tuner.results.requirements import Profile
from tuner.tuning.judging.study import Site
from tuner.tuning.posing import defaults
from tuner.tuning.posing.request import Request

MAX_SETPOINTS = 5
SCANNED = 24
"""The outputs across the setpoints' range at which the plant's gain is looked at."""


def setpoints_of(request: Request, plants: list[Dynamics], profile: Profile | None) -> list[float]:
    """The outputs at which a nonlinear plant works. There are none where its input says."""
    kinds = {isinstance(plant, NonlinearDynamics) for plant in plants}
    if len(kinds) > 1:
        raise InputError("The plants must be all linear or all nonlinear. Tune on one kind.")
    if request.setpoints is None:
        if profile and True in kinds and request.operating_input is None:
            least, most = min(profile.setpoint), max(profile.setpoint)
            return sorted({least + share * (most - least) for share in (0.1, 0.55, 1.0)})
        return []
    if False in kinds:
        raise InputError(
            "A linear plant is the same at every setpoint. Leave --setpoint out, or give "
            "nonlinear equations."
        )
    if request.operating_input is not None:
        raise InputError("Give either --setpoint or --operating-input: each fixes the other.")
    setpoints = sorted({finite("--setpoint", s) for s in np.ravel(request.setpoints).tolist()})
    if not 1 <= len(setpoints) <= MAX_SETPOINTS:
        raise InputError(f"There are {len(setpoints)} setpoints. Give from 1 to {MAX_SETPOINTS}.")
    return setpoints


def sites_of(request: Request, plant: Dynamics, setpoints: list[float]) -> list[Site]:
    if setpoints and isinstance(plant, NonlinearDynamics):
        return [Site(plant, plant.holding(setpoint)) for setpoint in setpoints]
    operating = defaults.choose_operating_input(request.operating_input, request.limits)
    return [Site(plant, plant.under(operating))]


def levels_between(row: list[Site]) -> list[float]:
    """Halfway between one plant's sites, and wherever its gain is higher or lower than at those."""
    plant, known = row[0].dynamics, [site.point.output for site in row]
    if len(row) == 1 or not isinstance(plant, NonlinearDynamics):
        return []
    frequency = row[len(row) // 2].point.linear.critical_frequency / 3

    def gain(level: float) -> float:
        return abs(plant.holding(level).linear.response(frequency))

    halfway = [(lower + upper) / 2 for lower, upper in pairwise(known)]
    usual = [abs(site.point.linear.response(frequency)) for site in row] + [*map(gain, halfway)]
    scan = np.linspace(known[0], known[-1], SCANNED + 1)
    gains = np.array([gain(level) for level in scan[1:-1]])
    for way in (1, -1):
        at = int(np.argmax(way * gains))
        if way * gains[at] > max(way * value for value in usual) + 0.01 * gains[at]:
            near = np.linspace(scan[at], scan[at + 2], 11)[1:-1].tolist()
            halfway.append(max(near, key=lambda level: way * gain(level)))
    return sorted(halfway)


def check_controllable(sites: list[Site]) -> None:
    for site in sites:
        plant, which = site.point.linear, f" ({site.name})" * (len(sites) > 1)
        if (plant.zeros == 0).any() or plant.gain == 0:
            raise PlantError(
                f"The plant's steady gain is zero{which}, so no input can hold a setpoint. Remove "
                "the factor s from its numerator, or control the integral of this output."
            )
        if not 1e-30 < abs(plant.gain) < 1e30:
            raise PlantError(
                f"The plant's gain is {plant.gain:g}{which}. Choose units that bring it nearer 1."
            )
        if plant.direction != sites[0].point.linear.direction:
            raise PlantError(
                f"{site.name} answers its input the opposite way to {sites[0].name}, so no one "
                "controller suits both. Narrow the ranges, or tune them apart."
            )
