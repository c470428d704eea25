"""What a model fails to capture of its log."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tuner.fitting.linear import LinearFamily
from tuner.fitting.selection import RIVAL_RMSE, is_patterned
from tuner.fitting.spectrum import Spectrum
from tuner.fitting.trust.evidence import Evidence


def model_flaws(evidence: Evidence) -> list[str]:
    checks = (_changing_gain, _drifting, _outdone, _at_bounds, _undetermined)
    return [warning for check in checks for warning in check(evidence)]


def _changing_gain(evidence: Evidence) -> Iterator[str]:
    """Give each band of input levels a gain of its own, and see whether they differ."""
    fit = evidence.fit
    levels = np.unique(np.concatenate([[*r.input[r.moves], r.resting_input] for r in fit.records]))
    if not isinstance(fit.family, LinearFamily) or len(levels) < 3:
        return
    knots = np.unique(np.quantile(levels, [0, 1 / 3, 2 / 3, 1], method="nearest"))
    # A band far narrower than the rest shows only noise.
    knots = knots[np.append(True, np.diff(knots) > 0.1 * np.ptp(knots))]
    knots[-1] = levels[-1]

    def response(low: float, high: float) -> np.ndarray:
        clipped = [
            replace(
                r, input=r.input.clip(low, high), input_before=min(max(r.resting_input, low), high)
            )
            for r in fit.records
        ]
        return fit.on(clipped).predicted

    bands = [response(low, high) - response(low, low) for low, high in pairwise(knots)]
    if len(bands) < 2:
        return
    columns = fit.weighted(np.vstack([bands, fit.jacobian[:, 1:].T])).T
    sizes = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    residuals = fit.weighted(fit.residuals)
    changes = np.linalg.lstsq(columns / sizes, residuals, rcond=1e-6)[0] / sizes
    gains = 1 + changes[: len(bands)]
    unit = np.eye(len(changes))
    margin = Spectrum(residuals - columns @ changes, columns).margin(
        unit[gains.argmax()] - unit[gains.argmin()]
    )
    # A band whose gain comes out reversed is standing in for something else.
    if np.ptp(gains) > max(1.5 * margin, 0.2 * gains.max()) and gains.min() > -0.1 * gains.max():
        parts = [
            f"{gain * fit.values[0]:.3g} for inputs from {low:.3g} to {high:.3g}"
            for gain, (low, high) in zip(gains, pairwise(knots), strict=True)
        ]
        yield (
            f"The gain changes with level: it is {', and '.join(parts)}. Log small steps around "
            "the level at which you will run, or fit a nonlinear --model."
        )


def _drifting(evidence: Evidence) -> Iterator[str]:
    if evidence.fit.family.memory:
        yield (
            "The response drifts over the log, by more than any one model follows, so the fit "
            "matches each move rather than the overall level. Log a shorter experiment near one "
            "level, or choose one with --window."
        )


def _outdone(evidence: Evidence) -> Iterator[str]:
    fit, best = evidence.fit, min(evidence.fits, key=lambda fit: fit.error)
    if best.family.memory == fit.family.memory and fit.error > RIVAL_RMSE * best.error:
        flags = best.family.name
        if isinstance(best.family, LinearFamily) and flags == "tf":
            flags += f" --order {best.family.structure.order} --zeros {best.family.structure.zeros}"
        yield (
            f"Another model fits this log better, with an RMSE of {best.rmse:.3g} against "
            f"{fit.rmse:.3g}. Try --model {flags}."
        )
    elif 0 < fit.fit_percent < 85 and is_patterned(fit, 5) and not fit.family.memory:
        yield (
            "The residuals are far above the noise: the plant does something that the model lacks. "
            "Look at them in the report, then log smaller steps, or try a nonlinear --model."
        )


def _at_bounds(evidence: Evidence) -> Iterator[str]:
    fit = evidence.fit
    low, high = fit.family.bounds(len(fit.values))
    for name, value, least, most in zip(fit.family.names, fit.values, low, high, strict=False):
        if np.isfinite(most) and any(end and abs(value / end - 1) < 1e-3 for end in (least, most)):
            yield (
                f"{name} ended at the edge of its range, {least:.4g} to {most:.4g}. Widen that "
                f"with --parameter {name} LOW HIGH, or log an experiment that shows its effect."
            )


def _undetermined(evidence: Evidence) -> Iterator[str]:
    fit = evidence.fit
    low, high = fit.family.bounds(len(fit.values))
    if not np.isfinite(high).any():
        return
    margins = map(fit.spectrum.margin, np.eye(len(fit.values)))
    pairs = zip(fit.family.names, margins, high - low, strict=False)
    if names := [name for name, margin, width in pairs if margin > 3 * width]:
        yield (
            f"The log does not determine {', '.join(names)}: other values fit as well. "
            "Fix what you know with --parameter, or log an experiment that shows each one's effect."
        )
