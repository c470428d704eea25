"""A nonlinear plant's equilibria, and its linearisation at one."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from plants.equations.compiled import Equations
from plants.errors import PlantError
from plants.linear import LinearPlant

SWING = 0.1
"""The share of the actuator's range by which a working loop is assumed to swing its output."""


class Rest(NamedTuple):
    state: np.ndarray
    input: float
    output: float


def find_rest(
    equations: Equations,
    parameters: np.ndarray,
    inputs: tuple[float, float],
    output: float | None = None,
) -> Rest | None:
    """Solve for an equilibrium by least squares, or return None if none is found.

    It has this `output`, and if possible an input in the range `inputs`. With no `output`, it is
    the equilibrium under the middle of that range.
    """
    count, (low, high) = equations.system.nstates, inputs
    middle, level = (low + high) / 2, output or 1.0

    def unrest(point: np.ndarray) -> np.ndarray:
        values = _evaluate(equations, parameters, point)
        values[-1] = point[-1] - middle if output is None else values[-1] - output
        return np.nan_to_num(values, nan=1e9).clip(-1e9, 1e9)

    found = []
    # Clamps in the equations leave flat ground, on which one guess can strand.
    guesses = itertools.product((level, 0.5, 0.0, 0.1 * level, 10.0), (0.5, 0.2, 0.8))
    for state, share in guesses:
        guess = np.append(np.full(count, state), low + share * (high - low))
        end = least_squares(unrest, guess, x_scale="jac", ftol=None, xtol=1e-14, gtol=None)
        sizes = np.maximum(np.abs(end.x), 1e-3 * np.abs(guess) + 1e-9)
        if (np.abs(end.fun) <= 1e-7 * np.abs(end.jac) @ sizes).all():
            point = np.where(np.abs(end.x) < 1e-9 * sizes, 0.0, end.x)
            reading = _evaluate(equations, parameters, point)[-1]
            found.append(Rest(point[:-1], float(point[-1]), float(reading)))
            if low - 1e-9 * abs(low) <= end.x[-1] <= high + 1e-9 * abs(high) or output is None:
                return found[-1]
    return found[0] if found else None


def linear_at(
    equations: Equations, parameters: np.ndarray, rest: Rest, span: float
) -> tuple[LinearPlant, bool]:
    """Linearise the plant at an equilibrium. Returns the model, and whether it is at a kink.

    The model is the tangent, unless secants over a working swing have far more gain.

    At a kink, such as friction at standstill, the tangent says little about the loop in motion.
    """
    point = np.append(rest.state, rest.input)
    tiny = 1e-6 * np.append(sizes_of(rest.state), span)

    def across(nudges: np.ndarray) -> tuple[LinearPlant, np.ndarray]:
        ahead, behind = (
            np.array([_evaluate(equations, parameters, point + way * n) for n in np.diag(nudges)])
            for way in (1, -1)
        )
        slopes = (ahead - behind).T / (2 * nudges)
        a, b, c, d = slopes[:-1, :-1], slopes[:-1, -1], slopes[-1, :-1], float(slopes[-1, -1])
        plant = LinearPlant(a, b, c, d, float(parameters[0])).pruned().balanced()
        swings = np.linalg.solve(1.01j * plant.critical_frequency * np.eye(len(b)) - a, b)
        return plant, np.maximum(SWING * span * np.append(np.abs(swings), 1.0), tiny)

    try:
        tangent, nudges = across(tiny)
    except PlantError:
        raise PlantError(
            f"At an output of {rest.output:g} the plant does not answer its input: it is "
            "saturated there. Choose setpoints inside its working range."
        ) from None
    try:
        for _ in range(3):
            secant, nudges = across(nudges)
    except PlantError:  # The swing leaves the range in which the equations hold.
        return tangent, False
    at = secant.critical_frequency / 3
    kinked = abs(secant.response(at)) > 1.5 * abs(tangent.response(at))
    return secant if kinked else tangent, kinked


def sizes_of(state: np.ndarray) -> np.ndarray:
    """The size of each state, by which to scale finite differences.

    A state of 0 gives no hint of its unit, so it counts as small.
    """
    sizes = np.abs(state)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1e-2))


def _evaluate(equations: Equations, parameters: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The rates and the output, at a point of state and input."""
    arguments = 0.0, point[:-1], float(point[-1]), parameters
    return np.append(equations.plain_rates(*arguments), equations.plain_output(*arguments))
