"""A model's other plausible models, changed as the user has changed its parameters."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from plants import heater
from plants.dynamics import NonlinearDynamics, OperatingPoint
from plants.errors import PlantError
from plants.linear import LinearPlant
from plants.network import Network
from tuner.designs.evaluation.spec import stored_point
from tuner.results.model import Model, equation_values
from tuner.results.plant import StoredPlant


def alternatives_to(
    model: Model, point: OperatingPoint, changed: bool, at_setpoints: bool
) -> list[OperatingPoint]:
    """Return the model's plausible rivals at an operating point.

    `point` is the model with the user's parameters, in the middle of any ranges. If those `changed`
    it, the rivals change likewise.
    """
    if isinstance(point.dynamics, Network):
        return [each.under(point.input) for each in point.dynamics.plausible]
    # A model's own low and high levels give way to the setpoints.
    others = [r for r in model.rivals if not (at_setpoints and r.name in model.level_rivals)]
    # A heater's other models are of its logged target, and follow it to any other.
    if changed or (model.structure == heater.NAME and model.rest and model.rest[1] != point.output):
        old = _as_fitted(model, point)
        others = [StoredPlant.of(r.name, moved(r.linear(), old, point.linear)) for r in others]
    return [stored_point(other, point.output, point.input) for other in others]


def moved(other: LinearPlant, old: LinearPlant, new: LinearPlant) -> LinearPlant:
    """Return the transfer function `other` times `new`/`old`, whatever its structure."""
    delay = max(other.delay + new.delay - old.delay, 0.0)
    if np.array_equal(old.system_matrix, new.system_matrix):
        return replace(other, delay=delay)
    zeros, more_poles = _moved_roots(other.zeros, old.zeros, new.zeros)
    poles, more_zeros = _moved_roots(other.poles, old.poles, new.poles)
    own, before, after = (plant.polynomials[0][0] for plant in (other, old, new))
    numerator = own * after / before * np.atleast_1d(np.poly([*zeros, *more_zeros])).real
    denominator = np.atleast_1d(np.poly([*poles, *more_poles])).real
    return LinearPlant.from_polynomials(numerator, denominator, delay)


def _moved_roots(
    own: np.ndarray, old: np.ndarray, new: np.ndarray
) -> tuple[list[complex], list[complex]]:
    """Return the roots of own·new/old: those of its numerator, and those of its denominator."""
    added, removed = _unshared(new, old)
    kept = list(own)
    if any(root.real > 0 for root in removed):
        # Dividing by one would all but cancel the other's own, and no loop could steady that. So
        # the other's give way to the new ones, which keep its offset in size.
        theirs = [root for root in kept if root.real > 0]
        kept, removed = ([r for r in roots if r.real <= 0] for roots in (kept, removed))
        unstable = [root for root in old if root.real > 0]
        offset = np.abs(theirs).mean() / np.abs(unstable).mean() if theirs else 1.0
        added = [r for r in added if r.real <= 0] + [offset * r for r in new if r.real > 0]
    return _unshared(np.array(kept + added), np.array(removed))


def _unshared(first: np.ndarray, second: np.ndarray) -> tuple[list[complex], list[complex]]:
    left, right = [], list(second)
    for root in first:
        same = [at for at, other in enumerate(right) if abs(root - other) <= 1e-9 * abs(root)]
        if same:
            del right[same[0]]
        else:
            left.append(root)
    return left, right


def _as_fitted(model: Model, point: OperatingPoint) -> LinearPlant:
    """Return the linear plant as it was fitted, before the user changed its parameters.

    Equations are linearised at the point's own output, so that its level does not count as a
    change. A heater's other models follow it to any level, so for a heater it does count.
    """
    if isinstance(point.dynamics, NonlinearDynamics) and model.structure != heater.NAME:
        fitted = {"delay": model.delay, **equation_values(model)}
        original = replace(point.dynamics, values={**point.dynamics.values, **fitted})
        with suppress(PlantError):  # Only the changed plant may be able to hold that output.
            return original.holding(point.output).linear
    return model.plant.linear()
