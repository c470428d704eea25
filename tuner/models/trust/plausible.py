"""Intervals for the parameters, and the other models that the data cannot rule out."""

from collections.abc import Iterator

import numpy as np

from tuner.models.crossover import band, resonances
from tuner.models.estimate import Estimate
from tuner.models.family import Fit, Plants
from tuner.models.feedback import Feedback
from tuner.models.limits import CONFIDENCE, EVIDENCE, RIVAL_PREDICTION, RIVAL_RMSE
from tuner.models.noise import is_white
from tuner.models.selection import advantage, best_of, input_matters, leading
from tuner.results.model import Uncertainty

_WIDEST_FACTOR = 100.0
"""The widest factor in a gain's interval. Any wider says no more than that the gain is unknown."""

_MOST_SCALING, _MOST_SHRINKING = 3.0, 20.0
"""How far a model at the edge of the confidence region may move a gain or a lag.

The first is in its logarithm, and is about the second as a factor. A value that vanished would
change the model's form.
"""

_RETREAT, _RETREATS = 1.6, 20
"""The factor by which a step to the region's edge shrinks if it fits too badly, and how often."""

_NONLINEAR = 3.0
"""A model that moves this many times as far as its linearisation predicts has left the region."""

_DEAD_TIMES = 10
"""So many longer dead times are tried, from the plant's own lag down to one row."""

_SAME_RESONANCE = 0.03
"""Frequencies within this share of each other lie on one peak."""

_NEGLIGIBLE = 0.01
"""The difference in log gain, or in radians, below which a rival is not worth tuning on."""


def intervals(fit: Fit) -> dict[str, tuple[float, float]]:
    """Return each parameter's 95% confidence interval, given the model's structure."""
    margins = [fit.spectrum.margin(weights) for weights in np.eye(len(fit.values))]
    ends = np.clip([fit.values - margins, fit.values + margins], *fit.family.bounds(len(margins)))
    found = dict(zip(fit.family.names, map(tuple, ends.T.tolist()), strict=False))
    if "delay" in found:  # However little the log shows of it, the response began within the log.
        longest = max(record.duration for record in fit.records)
        found["delay"] = (found["delay"][0], min(found["delay"][1], longest))
    if "gain" in found and margins[0] > abs(fit.values[0]) / 2 and _sign_shows(fit):
        # A short log shows gain over lag, and only their common size is open. That is a factor.
        factor = float(np.exp(min(margins[0] / abs(fit.values[0]), np.log(_WIDEST_FACTOR))))
        found["gain"] = tuple(sorted(float(fit.values[0]) * factor**way for way in (-1, 1)))
    return found


def _sign_shows(fit: Fit) -> bool:
    return fit.spectrum.margin(_sensitivities(fit, band(fit.plant, fit.step)[:1])[0].real) < 1


def plausible_fits(estimate: Estimate) -> dict[str, Fit]:
    """Other structures that fit as well, and the edges of their 99% regions."""
    chosen = estimate.chosen
    least = min(chosen.error, estimate.baseline.error)
    near = [fit for fit in _near_best(estimate) if fit.error <= RIVAL_RMSE * least]
    fits = {_name(fit): fit for fit in near}
    if estimate.predictors and not chosen.family.predicts and near:
        prediction = leading(estimate.predictors)
        if prediction.plant.direction == chosen.plant.direction and input_matters(
            prediction, EVIDENCE
        ):
            fits[f"{_name(prediction)}, by prediction"] = prediction
    for fit in dict.fromkeys([chosen, *filter(is_white, near)]):
        fits |= edges(fit, np.append(band(chosen.plant, chosen.step), resonances(fit.plant)))
    if is_white(chosen) and (latest := _most_dead_time(chosen)):
        fits[f"{_name(chosen)}, most dead time"] = latest
    return fits


def _most_dead_time(fit: Fit) -> Fit | None:
    """Return the fit with the longest dead time that the log allows, if longer by a row or more.

    Noise can mimic the onset of a response. The errors then have a sharp dip at too short a dead
    time, and the confidence region, which follows their curvature in that dip, misses what lies
    beyond it.
    """
    if "delay" not in fit.family.names or fit.plant.lateness <= fit.step:
        return None
    index = fit.family.names.index("delay")
    longest = fit.family.bounds(len(fit.values))[1][index]
    for extra in np.geomspace(fit.plant.lateness, fit.step, _DEAD_TIMES):
        values = fit.values.copy()
        values[index] = min(values[index] + extra, longest)
        later = fit.family.settled(fit, values)
        if later.plant.direction == fit.plant.direction and advantage(fit, later) < EVIDENCE / 2:
            return later
    return None


def plants_of(fits: dict[str, Fit], loop: Feedback | None) -> Plants:
    return {name: f.plant for name, f in fits.items() if not (loop and loop.rules_out(f.plant))}


def _name(fit: Fit) -> str:
    name = fit.family.name
    return f"{name} of order {fit.plant.order}" if name in ("tf", "unstable") else name


def _near_best(estimate: Estimate) -> list[Fit]:
    """Return the fits that are about as good as the best.

    Where the errors hold a pattern, statistics say little, and a wider margin counts. It counts
    from the baseline, so that a richer fit that was not believed cannot rule the others out.
    """
    fits, best = estimate.fits, best_of(estimate.fits)
    if is_white(best):
        return [fit for fit in fits if advantage(best, fit) < EVIDENCE / 2]
    margin = RIVAL_PREDICTION if best.family.predicts else RIVAL_RMSE
    return [fit for fit in fits if fit.error <= margin * estimate.baseline.error]


def _sensitivities(fit: Fit, frequencies: np.ndarray) -> np.ndarray:
    """Return the derivatives of the log frequency response, by frequency and by fitted value."""
    slopes = np.zeros((len(frequencies), len(fit.values)), complex)
    for index, change in enumerate(np.diag(fit.nudges)[: fit.family.shared]):
        moved = fit.at(fit.values + change).plant
        slopes[:, index] = moved.deviation(fit.plant, frequencies) / fit.nudges[index]
    return slopes


def edges(fit: Fit, frequencies: np.ndarray) -> Iterator[tuple[str, Fit]]:
    """The models at the edge of the 99% region that are worst at these frequencies."""
    spectrum, (low, high) = fit.spectrum, fit.family.bounds(len(fit.values))
    # Gains and lags change by factors, so that none vanishes and a common factor stays common.
    names = enumerate(fit.family.names)
    scaled = [i for i, name in names if name == "gain" or (name != "delay" and low[i] == 0)]
    vital = [i for i in range(len(low)) if low[i] == 0 and i >= len(fit.family.names)]
    low[vital] = fit.values[vital] / _MOST_SHRINKING
    for frequency, slopes in zip(frequencies, _sensitivities(fit, frequencies), strict=True):
        ways = {"most gain": slopes.real, "most lag": -slopes.imag}
        ways |= {"least gain": -slopes.real} if fit.plant.growth else {}
        for way, weights in ways.items():
            direction = spectrum.covariance @ weights
            if not (variance := weights @ direction) > 0:
                continue
            step = direction * spectrum.margin(weights, CONFIDENCE) / variance
            # Far out, the region is no longer an ellipse. Come back until the fit is as promised.
            promised = np.sqrt(np.mean((fit.slopes @ step) ** 2))
            allowed = min(np.hypot(fit.error, 2 * promised), RIVAL_RMSE * fit.error)
            for _ in range(_RETREATS):
                values = fit.values + step
                shares = step[scaled] / np.where(fit.values[scaled], fit.values[scaled], np.inf)
                values[scaled] = fit.values[scaled] * np.exp(
                    shares.clip(-_MOST_SCALING, _MOST_SCALING)
                )
                edge = fit.family.settled(fit, np.clip(values, low, high))
                if edge.error <= allowed:  # Else it may be saturated, and have no linear form.
                    # A plant can do anything between the rows, and still fit them.
                    moved = abs(edge.plant.deviation(fit.plant, np.array([frequency]))[0])
                    flipped = edge.plant.direction != fit.plant.direction and moved < 1
                    if moved < _NONLINEAR * abs(slopes @ step) and not flipped:
                        yield f"{_name(fit)}, {way} at {frequency / 2 / np.pi:.2g} Hz", edge
                        break
                step /= _RETREAT


def worst(plants: Plants, fit: Fit) -> Plants:
    """Return the plants with the most gain or the most lag at each frequency that matters."""
    names, frequencies = list(plants), band(fit.plant, fit.step)
    for plant in (fit.plant, *plants.values()):
        new = [
            at for at in resonances(plant) if np.abs(frequencies / at - 1).min() > _SAME_RESONANCE
        ]
        frequencies = np.append(frequencies, new)
    gaps = np.array([plant.deviation(fit.plant, frequencies) for plant in plants.values()])
    if not names:
        return {}
    sides = np.hstack([gaps.real, -gaps.imag])
    if fit.plant.growth:  # Too little gain cannot hold it.
        sides = np.hstack([sides, -gaps.real[:, :1]])
    kept: list[int] = []
    for side in sides.T[np.argsort(-sides.max(axis=0))]:
        if side.max() > side[kept].max(initial=0) + _NEGLIGIBLE or (not kept and side.max() > 0):
            kept.append(int(side.argmax()))
    return {names[index]: plants[names[index]] for index in sorted(kept)}


def uncertainty(plants: Plants, fit: Fit) -> Uncertainty:
    """Return how far the plants differ from the fit in gain and phase, at the lowest crossover.

    The loop must suit them all, so it crosses over where the slowest of them allows.
    """
    crossover = min(band(plant, fit.step)[0] for plant in (fit.plant, *plants.values()))
    return Uncertainty.of(fit.plant, plants.values(), crossover)
