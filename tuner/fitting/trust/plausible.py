"""Intervals for the parameters, and a few other models that the data cannot rule out."""

import numpy as np

from tuner.fitting.fitted import Fit
from tuner.fitting.selection import RIVAL_RMSE
from tuner.fitting.spectrum import Spectrum


def intervals(fit: Fit) -> dict[str, tuple[float, float]]:
    """At 95%, given the model's structure."""
    margins = [fit.spectrum.margin(weights) for weights in np.eye(len(fit.values))]
    ends = np.clip([fit.values - margins, fit.values + margins], *fit.family.bounds(len(margins)))
    found = dict(zip(fit.family.names, map(tuple, ends.T.tolist()), strict=False))
    if "delay" in found:  # However little the log shows of it, the response began within the log.
        longest = max(record.duration for record in fit.records)
        found["delay"] = (found["delay"][0], min(found["delay"][1], longest))
    return found


def rival_fits(chosen: Fit, fits: list[Fit]) -> dict[str, Fit]:
    """The other structures that fit nearly as well, less those that are the same model again."""
    least = min(fit.error for fit in fits)
    rivals: dict[str, Fit] = {}
    for fit in fits:
        gaps = [np.std(fit.predicted - known.predicted) for known in (chosen, *rivals.values())]
        if fit.error <= RIVAL_RMSE * least and min(gaps) > max(0.01 * fit.rmse, 1e-4 * fit.spread):
            rivals[fit.family.name] = fit
    return rivals


def extremes(fit: Fit, spectrum: Spectrum) -> dict[str, Fit]:
    """The models at the edge of the 95% region that are worst where a loop would cross over."""
    frequency = min(fit.plant.critical_frequency, 1 / fit.records[0].step)
    low, high = fit.family.bounds(len(fit.values))

    def log_response(values: np.ndarray) -> complex:
        return np.log(fit.at(values).plant.response(frequency) / fit.plant.response(frequency))

    # No lag or rate may shrink to nothing, though a dead time may.
    count = fit.family.shared
    vital = [i for i, name in enumerate(fit.family.names) if name != "delay" and low[i] == 0]
    low[vital] = fit.values[vital] / 20
    slopes = np.zeros(len(fit.values), complex)
    for index, change in enumerate(np.diag(fit.nudges)[:count]):
        slopes[index] = log_response(fit.values + change) / fit.nudges[index]

    found = {}
    for name, weights in (("most gain", slopes.real), ("most lag", -slopes.imag)):
        direction = spectrum.covariance @ weights
        if not (variance := weights @ direction) > 0:
            continue
        step = direction * spectrum.margin(weights) / variance
        # Far out, the region is no longer an ellipse. Come back until the fit is as promised.
        promised = np.sqrt(np.mean(fit.weighted(fit.jacobian @ step) ** 2))
        allowed = min(np.hypot(fit.error, 2 * promised), RIVAL_RMSE * fit.error)
        for _ in range(40):
            edge = fit.at(np.clip(fit.values + step, low, high))
            if edge.error <= allowed:
                found[f"{fit.family.name}, {name}"] = edge
                break
            step /= 2
    return found
