"""Each structure's best fit to a sweep: linear least squares at many dead times, then a polish."""

from dataclasses import replace

import numpy as np

from plants.forms import STANDARD, Form
from plants.linear import LinearPlant
from tuner.logs.sweep import Sweep
from tuner.models.crossover import resonances
from tuner.models.families.sweep.family import SweepFamily, sweep_of
from tuner.models.family import Fit

_DELAYS, _ROUNDS, _STARTING_POINTS = 12, 6, 200
_UNSEEN_LAG = 0.2
"""The radians by which a plant may lag more than its model, at the end of the sweep."""

_PLAIN = [*STANDARD.values(), Form("tf", 1, 1, 1)]
_STRUCTURES = [
    *STANDARD.values(),
    *(
        Form("tf", order, integrating, zeros)
        for order in range(7)
        for integrating in range(3 if order < 2 else 2)
        for zeros in range(max(order + integrating - 3, 0), order + integrating)
        if order + integrating <= 6 and Form.of(order, integrating, zeros, False).name == "tf"
    ),
]


def fits_to(sweep: Sweep, asked: Form | None, plain: bool = False) -> list[Fit]:
    """The best fit of each name, with the likeliest first: a further parameter must earn its place.

    Only `plain` structures can be trusted beyond the end of a sweep that stops short.
    """
    frequency = sweep.frequency
    possible = [s for s in (_PLAIN if plain else _STRUCTURES) if 2 * len(s.names) <= len(frequency)]
    fits = [_fit(SweepFamily(structure, sweep)) for structure in ([asked] if asked else possible)]
    # A resonance outside the sweep only bends its ends, and is no finding.
    fits = [fit for fit in fits if asked or _within(frequency, resonances(fit.plant))]
    fits = [fit for fit in fits if asked or not (plain and _is_inverse(fit))]
    cost = max(np.log(len(frequency)) / len(frequency), 0.05)
    floor = 1e-3  # Nepers. Below this, a table's rounding would decide.
    best: dict[str, Fit] = {}
    for fit in sorted(fits, key=lambda fit: np.log(fit.error + floor) + cost * len(fit.values)):
        best.setdefault(fit.family.name, fit)
    return list(best.values())


def _is_inverse(fit: Fit) -> bool:
    """Return whether the numerator's first-order term makes the response start the wrong way.

    Such a zero stands in for dead time, and raises the gain where nothing was measured.
    """
    return fit.parameters.get("numerator_1", 0.0) * fit.values[0] < 0


def _within(frequency: np.ndarray, peaks: np.ndarray) -> bool:
    return bool(((peaks > frequency[0]) & (peaks < frequency[-1])).all())


def _fit(family: SweepFamily) -> Fit:
    frequency, records = family.sweep.frequency, [family.record]
    phase = np.unwrap(np.angle(family.sweep.response))
    longest = (max(phase[0] - phase[-1], 0) + np.pi / 2) / frequency[-1]
    with np.errstate(all="ignore"):
        starts = [_start(family, delay) for delay in np.linspace(0, longest, _DELAYS)]
        best = min((Fit(family, records, start) for start in starts), key=lambda fit: fit.error)
        return family.polish(records, best.values)


def _start(family: SweepFamily, delay: float) -> np.ndarray:
    """Return starting values at this dead time, by Sanathanan and Koerner's iteration (1963).

    Unstable poles are mirrored.
    """
    structure, rows = (
        family.structure,
        slice(None, None, len(family.sweep.frequency) // _STARTING_POINTS + 1),
    )
    frequency = family.sweep.frequency[rows]
    unit = np.sqrt(frequency[0] * frequency[-1])
    s, order = 1j * frequency / unit, structure.order
    rational = (
        family.sweep.response[rows] * np.exp(s * unit * delay) * (s * unit) ** structure.integrating
    )
    above, below = (s[:, None] ** np.arange(count + 1) for count in (structure.zeros, order))
    denominator = (1 + s) ** order
    poles = np.empty(0)
    for _ in range(_ROUNDS * bool(order)):
        columns = np.hstack([above / rational[:, None], -below[:, 1:]]) / denominator[:, None]
        lags = np.append(1, _solved(columns, 1 / denominator)[structure.zeros + 1 :])
        poles = np.append(np.roots(lags[::-1]), np.full(order, -1e3))[:order]
        poles = -np.abs(poles.real).clip(1e-9) + 1j * poles.imag
        denominator = np.prod(1 - s[:, None] / poles, axis=1)
    numerator = _solved(above / (rational * denominator)[:, None], np.ones(len(s)))
    return np.array([*numerator / unit ** np.arange(len(numerator)), *_shape(poles * unit), delay])


def _solved(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve a complex least-squares problem for real coefficients."""
    stacked = np.nan_to_num(np.vstack([columns.real, columns.imag]))
    sizes = np.linalg.norm(stacked, axis=0) + 1e-300
    wanted = np.nan_to_num(np.append(target.real, target.imag))
    return np.linalg.lstsq(stacked / sizes, wanted)[0] / sizes


def _shape(poles: np.ndarray) -> list[float]:
    real = np.sort(np.abs(poles[poles.imag == 0]))
    pairs = [(abs(pole), -pole.real) for pole in poles[poles.imag > 0]]
    pairs += [(np.sqrt(a * b), (a + b) / 2) for a, b in zip(real[::2], real[1::2], strict=False)]
    shape = [value for size, decay in sorted(pairs) for value in (1 / size, decay / size)]
    return [*shape, 1 / real[-1]] if len(real) % 2 else shape


def beyond_the_sweep(fit: Fit) -> dict[str, LinearPlant]:
    later = fit.plant.delay + _UNSEEN_LAG / sweep_of(fit).frequency[-1]
    return {"more lag beyond the sweep": replace(fit.plant, delay=later)}
