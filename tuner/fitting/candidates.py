"""Fitting the standard structures, and richer ones where those fall short."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plants.logs.record import Record
from plants.structures import STANDARD, Structure
from tuner.fitting.fitted import Fit
from tuner.fitting.linear import LinearFamily
from tuner.fitting.noise import memory_of
from tuner.fitting.selection import improves, is_patterned, starts_in_motion
from tuner.fitting.starts import Start, start_of

_RICHER = Structure("tf", 2, zeros=1), Structure("tf", 3, zeros=1)


def best_fits(
    records: list[Record],
    extra: Structure | None,
    start: str,
    method: str,
    seed: int,
    done: Callable[[float], object],
) -> list[Fit]:
    """Fits by simulation error, unless those follow a slow drift and miss every single response."""
    fits = _fit_structures(records, extra, start, method, seed, done)
    best = min(fits, key=lambda fit: fit.error)
    memory = memory_of(best)
    if memory and np.diff(best.residuals).std() > 0.7 * np.diff(best.measured).std():
        assert isinstance(best.family, LinearFamily)
        probe = replace(best.family, memory=memory).search(records, method, seed)
        if 1.4 * probe.error < best.weighted(best.residuals, memory).std():
            return _fit_structures(records, extra, start, method, seed, done, memory)
    if not extra and is_patterned(best, 3):
        # An inverse response or a ringing mode is beyond the standard structures.
        assert isinstance(best.family, LinearFamily)
        families = [LinearFamily(structure, best.family.free) for structure in _RICHER]
        for family in families:
            hints = [hint for fit in fits for hint in _hints(fit, family.structure)]
            richer = family.search(records, method, seed, hints)
            if improves(richer, best, by=1.5) and richer.plant.gain:
                fits, best = [*fits[: len(STANDARD)], richer], richer
    return fits


def _fit_structures(
    records: list[Record],
    extra: Structure | None,
    start: str,
    method: str,
    seed: int,
    done: Callable[[float], object],
    memory: float = 0.0,
) -> list[Fit]:
    """The standard structures and any `extra` one, each from rest or in motion as suits it."""
    at_rest = (Start.REST,) * len(records)
    in_motion = tuple(start_of(record, start) for record in records)
    structures = [*STANDARD.values(), *([extra] if extra else [])]
    fits: dict[tuple[Start, ...], list[Fit]] = {in_motion: []}
    if start != "free":
        fits[at_rest] = []
    for count, structure in enumerate(structures, 1):
        for free, found in fits.items():
            hints = [hint for fit in found for hint in _hints(fit, structure)]
            found.append(LinearFamily(structure, free, memory).search(records, method, seed, hints))
        done(count / len(structures))
    if len(fits) == 1:
        return fits[in_motion]

    resting, moving = (min(fits[free], key=lambda fit: fit.error) for free in (at_rest, in_motion))
    return fits[in_motion if starts_in_motion(resting, moving) else at_rest]


def _hints(simpler: Fit, structure: Structure) -> list[np.ndarray]:
    """A simpler fit's dynamics, with some of its dead time turned into the missing lags."""
    assert isinstance(simpler.family, LinearFamily)
    own = simpler.family.structure
    missing = structure.order - own.order
    if own.integrating != structure.integrating or missing < 0 or (missing > 1 and own.order < 2):
        return []
    *shape, delay = simpler.family.dynamics(simpler.values)
    hints = []
    for share in (0.02, 0.6):
        lag = share * (delay + simpler.records[0].step) / max(missing, 1)
        lags = [*shape[own.order // 2 * 2 :], *[lag] * missing]
        grown = shape[: own.order // 2 * 2]
        for slow, fast in zip(lags[::2], lags[1::2], strict=False):
            grown += [np.sqrt(slow * fast), (slow + fast) / (2 * np.sqrt(slow * fast))]
        hints.append(np.array([*grown, *lags[len(lags) // 2 * 2 :], (1 - share) * delay]))
    return hints
