"""What a model fails to capture of its log."""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.messages import option
from tuner.models.estimate import Estimate
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.families.linear.levels import gains_by_level
from tuner.models.limits import RIVAL_RMSE
from tuner.models.noise import is_white
from tuner.models.quick import FALLING
from tuner.models.selection import is_patterned, simplest
from tuner.notices import Notice, warning
from tuner.results.signal import SignalLabel

_FAR_BETTER = 1.5
"""The factor in error from which a model that the search passed over is still pointed out."""

_POOR_FIT, _FAR_ABOVE_NOISE = 85.0, 5.0
"""A fit under this percentage, with residuals over so many noise levels, is plainly poor."""

_AT_BOUND = 1e-3
"""The share of a bound within which a parameter counts as stopped by it."""

_UNDETERMINED = 3.0
"""A parameter is undetermined if its interval's half-width is this many times its whole range.

That is more than the linearisation's error.
"""


def model_flaws(estimate: Estimate) -> list[Notice]:
    return [*_changing_gain(estimate), *_drifting(estimate), *_outdone(estimate)]


def parameter_flaws(estimate: Estimate) -> list[Notice]:
    """Return warnings of parameters that end at a bound, or that the log does not determine.

    They are for equations whose ranges the user can change.
    """
    return [*_at_bounds(estimate), *_undetermined(estimate)]


def _changing_gain(estimate: Estimate) -> Iterator[Notice]:
    fit = estimate.chosen
    if isinstance(fit.family, LinearFamily) and (levels := gains_by_level(fit)):
        drive, output = map(SignalLabel.of, fit.records[0].labels)
        parts = [
            f"{gain * fit.values[0]:.3g} for {drive.name} from {low:.3g} to {drive.amount(high)}"
            for gain, low, high in levels
        ]
        rate = " per second" if fit.plant.integrators else ""
        text = (
            f"The plant is nonlinear: its gain changes with level. In {output.unit or output.name}"
            f"{rate} per unit of {drive.name}, it is {', and '.join(parts)}."
        )
        _, low, high = min(levels)
        if low < 0 < high:
            text += " The low gain around 0 suggests a dead band: small drives have little effect."
        yield warning(
            "changing-gain",
            f"{text} Log small moves around the level at which you will run, or fit a nonlinear "
            f"{option('model')}.",
        )


def _drifting(estimate: Estimate) -> Iterator[Notice]:
    fit = estimate.chosen
    if fit.family.predicts and not estimate.feedback and not is_white(fit):
        yield warning(
            "drifting",
            "The response drifts over the log, by more than any one model follows, so the fit "
            "matches each move rather than the overall level. Log a shorter experiment near one "
            f"level, or choose one with {option('window')}.",
        )


def _outdone(estimate: Estimate) -> Iterator[Notice]:
    fit, best = estimate.chosen, simplest(estimate.fits)
    clearly = _FAR_BETTER if fit is estimate.baseline else RIVAL_RMSE
    if best.family.predicts == fit.family.predicts and fit.error > clearly * best.error:
        structure = linear(best).structure
        advice = option("model", structure.name)
        if structure.name == "tf" and not structure.integrating:
            advice += f" {option('order', structure.order)} {option('zeros', structure.zeros)}"
        elif structure.name == "tf" or (advice == "unstable" and structure != FALLING):
            advice = "auto"
        if advice != "auto" or fit is not estimate.baseline:
            yield warning(
                "better-model",
                f"Another model fits this log better, with an RMSE of {best.error:.3g} against "
                f"{fit.error:.3g}. Try {advice}.",
            )
    elif (
        0 < fit.fit_percent < _POOR_FIT
        and is_patterned(fit, _FAR_ABOVE_NOISE)
        and not fit.family.predicts
    ):
        yield warning(
            "large-residuals",
            "The residuals are far above the noise: the plant does something that the model "
            "lacks. Look at them in the report, then log smaller moves, or try a nonlinear "
            f"{option('model')}.",
        )


def _at_bounds(estimate: Estimate) -> Iterator[Notice]:
    fit = estimate.chosen
    low, high = fit.family.bounds(len(fit.values))
    for name, value, least, most in zip(fit.family.names, fit.values, low, high, strict=False):
        if np.isfinite(most) and any(
            end and abs(value / end - 1) < _AT_BOUND for end in (least, most)
        ):
            yield warning(
                "at-bound",
                f"{name} ended at the edge of its range, {least:.4g} to {most:.4g}. Widen that "
                f"with {option('bounds', {name: ('LOW', 'HIGH')})}, or log an experiment that "
                "shows its effect.",
            )


def _undetermined(estimate: Estimate) -> Iterator[Notice]:
    fit = estimate.chosen
    low, high = fit.family.bounds(len(fit.values))
    margins = map(fit.spectrum.margin, np.eye(len(fit.values)))
    pairs = zip(fit.family.names, margins, high - low, strict=False)
    if names := [name for name, margin, width in pairs if margin > _UNDETERMINED * width]:
        yield warning(
            "undetermined",
            f"The log does not determine {', '.join(names)}: other values fit as well. Fix what "
            f"you know with {option('bounds')}, or log an experiment that shows their effects.",
        )
