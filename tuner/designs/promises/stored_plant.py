"""A design's plant with its friction, its dead band or its equations, stored and rebuilt."""

import math
from dataclasses import replace

from plants import catalog, heater
from plants.dynamics import Dynamics, NonlinearDynamics
from plants.friction import MotorDynamics
from tuner.designs.base.lookup import running
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.sources import Plants, variants
from tuner.results.design import Design
from tuner.results.requirements import check_limits

LINEAR, MOTOR = "linear", "linear with friction"


def stored(plant: Dynamics) -> tuple[str, dict[str, float]]:
    """Return a plant's `equations` and `values`, as a `Promise` holds them.

    A design runs no code, so a user's own equations are kept only in their linear form.
    """
    values = {name: float(value) for name, value in plant.values.items() if math.isfinite(value)}
    if isinstance(plant, heater.HeaterDynamics):
        return heater.NAME, values
    if isinstance(plant, NonlinearDynamics):
        return (plant.name, values) if plant.name in catalog.FILES else (LINEAR, {})
    return MOTOR if isinstance(plant, MotorDynamics) else LINEAR, values


def as_promised(design: Design) -> Tuned:
    """Return the exported controller on the plant that it was tuned for, with all its flaws."""
    spec, promise = Spec.of(design), design.promise
    plant = spec.nominal.dynamics
    if promise and not design.network:
        plant = _rebuilt(design, promise.equations, promise.values)
    point, sized = plant.under(design.requirements.working_input), bool(design.requirements.load)
    alone = replace(spec, nominal=point, points=[point], between=[], alternatives=[], sized=sized)
    return running(design, alone)


def _rebuilt(design: Design, equations: str, values: dict[str, float]) -> Dynamics:
    name, limits = design.plant.name, design.requirements.limits
    if equations == heater.NAME:
        return heater.HeaterDynamics.of(name, values, check_limits(limits))
    if equations in catalog.FILES:
        return variants(Plants(equations, 0.0, values, None, True, limits, None))[0]
    kind = MotorDynamics if equations == MOTOR else Dynamics
    return kind(name, design.plant.linear(), values)
