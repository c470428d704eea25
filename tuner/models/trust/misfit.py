"""What a model misses of its log. No figure for its uncertainty may be smaller than that."""

import math

import numpy as np

from plants.memo import remembered
from tuner.measuring.noise import jitter, sensor_step
from tuner.models.estimate import Estimate
from tuner.models.family import Fit
from tuner.models.limits import RIVAL_RMSE
from tuner.models.noise import is_white
from tuner.models.score import horizon_of, without_drift
from tuner.models.selection import best_of
from tuner.results.model import Uncertainty

Intervals = dict[str, tuple[float, float]]

_PEAK_OVER_RMS = 2.0
"""A pattern in the errors reaches about twice its RMS."""


def misfit(fit: Fit) -> float:
    """How far the model misses, beyond the noise, as a share of the output's movement up to 1."""
    if not (miss := _miss(fit)):
        return 0.0
    movement = fit.spread
    if fit.family.predicts:
        moves = [record.output - record.output[record.kept][0] for record in fit.records]
        movement = float(fit.weighted(fit.at_kept(moves)).std())
    return min(miss / movement, 1.0)


def widened_doubt(doubt: Uncertainty, fit: Fit) -> Uncertainty:
    """Return the uncertainty, raised to the model's misfit, which may lie in gain or in phase."""
    share = misfit(fit)
    gain, phase = (
        max(doubt.gain_percent, 100 * share),
        max(doubt.phase_degrees, math.degrees(share)),
    )
    return Uncertainty(doubt.frequency, gain, phase)


def widened_intervals(intervals: Intervals, estimate: Estimate) -> Intervals:
    """Widen each parameter's interval to the change that moves the output by the model's misfit.

    Where the best predictor leaves white errors, the pattern is coloured noise, which the intervals
    allow for already.
    """
    fit = estimate.final
    is_noise = estimate.predictors and is_white(best_of(estimate.predictors))
    if not (miss := _miss(fit)) or is_noise:
        return intervals
    lows, highs = fit.family.bounds(len(fit.values))
    widened = {}
    for index, (name, value) in enumerate(fit.parameters.items()):
        nudge = np.diag(fit.nudges)[index]
        moved = math.sqrt(np.mean((_errors(fit.at(fit.values + nudge)) - _errors(fit)) ** 2))
        margin = abs(nudge[index]) * miss / moved if moved > 0 else 0.0
        ends = [value - margin, value + margin]
        if name == "gain":  # A misfit scales it, and leaves its sign as sure as it was.
            ends = [value * (1 + margin / abs(value)) ** way for way in (-1, 1)]
        ends = [*intervals[name], *np.clip(ends, lows[index], highs[index])]
        widened[name] = float(min(ends)), float(max(ends))
    return widened


def _errors(fit: Fit) -> np.ndarray:
    """Return the errors that are reported: one step ahead, or a simulation's unwhitened ones."""
    return fit.errors if fit.family.predicts else fit.residuals


@remembered
def _miss(fit: Fit) -> float:
    """The size of the pattern in the errors, in the output's units. 0 where only noise is left."""
    if not fit.family.in_time or (fit.family.predicts and is_white(fit)):
        return 0.0
    errors, rounding = _errors(fit), max(map(sensor_step, fit.records)) / math.sqrt(12)
    if fit.family.rebuilds_drive:  # The drift comes of what the log misses, and not the model.
        errors = without_drift(fit, horizon_of(fit.plant, fit.step))
    size, noise = math.sqrt(np.mean(errors**2)), max(jitter(errors), rounding, fit.rounding)
    if size <= RIVAL_RMSE * noise:
        return 0.0
    return _PEAK_OVER_RMS * math.sqrt(size**2 - noise**2)
