"""Choosing between fits: the simplest that the data supports."""

from tuner.fitting.fitted import Fit
from tuner.fitting.noise import roughness, sensor_step
from tuner.fitting.starts import is_busy, may_be_moving

RIVAL_RMSE = 1.3
"""A fit whose RMSE is within this factor of the best is a rival."""

_EVIDENCE = 12.0
"""The chi-square that extra parameters must earn. Chance gives it to two 1 time in 400."""


def improves(richer: Fit, simpler: Fit, by: float = 1.02) -> bool:
    """Whether the richer fit is better by that factor, and by more than noise would make it."""
    if simpler.error < by * richer.error:
        return False
    difference = richer.weighted(richer.predicted - simpler.predicted)
    return richer.spectrum.evidence(difference) > _EVIDENCE


def simplest(fits: list[Fit]) -> Fit:
    """Of fits that run from simple to rich, the first that is a rival and not clearly beaten."""
    best = min(fits, key=lambda fit: fit.error)
    rivals = [fit for fit in fits if fit.error <= RIVAL_RMSE * best.error]
    return next(fit for fit in rivals if not improves(best, fit))


def is_patterned(fit: Fit, by: float) -> bool:
    """Whether the residuals matter, and are this many times the sample-to-sample noise."""
    noise = max(roughness(fit.residuals), *(sensor_step(r) / 2 for r in fit.records))
    return bool(fit.fit_percent < 99 and fit.rmse > by * noise)


def starts_in_motion(resting: Fit, moving: Fit) -> bool:
    """Of one model fitted both ways, whether to believe the one with a start of its own."""
    records = resting.records
    if not any(map(may_be_moving, records)):
        return False
    if all(map(is_busy, records)):
        return resting.error > 1.01 * moving.error
    return improves(moving, resting, by=RIVAL_RMSE)
