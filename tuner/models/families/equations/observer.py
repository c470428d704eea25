"""Fitting equations by their errors one row ahead, with an observer to keep them on the log.

A simulation of an integrator sums up every force that the equations lack, and its best parameters
are bent to hide that drift. Under feedback, a load biases the simulation of any plant.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from plants.equations.linearise import slopes_by_level
from tuner.models.families.equations.family import GreyFamily
from tuner.models.family import Fit
from tuner.models.noise import is_white

_ROUNDS = 3


def by_observer(simulation: Fit) -> Fit | None:
    """Refit a closed loop's equations by prediction error, with a steady-state Kalman observer.

    Return None where the simulation is not known to mislead.
    """
    family, records, fit = simulation.family, simulation.records, simulation
    if not isinstance(family, GreyFamily) or is_white(simulation):
        return None
    slopes = slopes_by_level(*family.path(fit.values, records[0]))[0]
    gains = list(_kalman_gains(slopes, fit.step, records[0].duration))
    if not gains:
        return None
    # A controller that runs between the rows has moved its drive by half a row sooner than logged.
    free_delay = "delay" in family.names and family.ranges.low[family.names.index("delay")] == 0
    lead = fit.step / 2 * free_delay
    delay = np.zeros(len(fit.values))
    delay[: family.shared] = [name == "delay" for name in family.names]
    fit = fit.at(fit.values + lead * delay)
    for _ in range(_ROUNDS):
        tried = (Fit(family.observing(gain, lead), records, fit.values) for gain in gains)
        fit = min(tried, key=lambda each: each.error)
        fit = fit.family.polish(records, fit.values)
    assert isinstance(fit.family, GreyFamily)
    both = min(lead, fit.values @ delay)  # What is lead and delay at once is neither.
    fit = Fit(family.observing(fit.family.gain, lead - both), records, fit.values - both * delay)
    return fit if is_white(fit) or fit.plant.integrators or fit.plant.growth else None


def _kalman_gains(slopes: np.ndarray, step: float, duration: float) -> Iterator[np.ndarray]:
    """Yield steady-state Kalman gains for an unknown load at the input, from slow to quick.

    `slopes` is [[A, B], [C, D]]. At each frequency in turn, the load shows as much as the noise.
    """
    a, b, c = slopes[:-1, :-1], slopes[:-1, -1], slopes[-1, :-1]
    held = scipy.linalg.expm(step * np.vstack([slopes[:-1], np.zeros(len(slopes))]))
    moves, pushes = held[:-1, :-1], held[:-1, -1]
    for frequency in np.geomspace(10 / duration, 10 / step, 20):
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            load = pushes / abs(c @ np.linalg.solve(1j * frequency * np.eye(len(a)) - a, b))
            spread = scipy.linalg.solve_discrete_are(moves.T, c[:, None], np.outer(load, load), 1)
            yield spread @ c / (c @ spread @ c + 1)
