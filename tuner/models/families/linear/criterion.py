"""The choice among a log's simulations and its predictors."""

from tuner.models.crossover import disagreement, resonances
from tuner.models.families.linear.family import linear, simulating
from tuner.models.family import Fit
from tuner.models.feedback import Feedback
from tuner.models.limits import (
    ADRIFT_FIT,
    BIAS_FROM_EXACT,
    BIAS_FROM_ROUGH,
    BLACK_BOX,
    CLEARLY_BETTER,
    OUTRUN_LOG,
    RIVAL_PREDICTION,
)
from tuner.models.noise import is_white
from tuner.models.score import horizon_of, preferred
from tuner.models.selection import PLAIN, best_of, input_matters, leading

_STAND_IN = 1 / 3
"""The share of the allowed bias for a simulation that is reported in its predictor's place."""


def likeliest(simulations: list[Fit], predictors: list[Fit], loop: Feedback | None) -> Fit:
    """The leading fit, unless another is clearly better over a closed loop's horizon.

    A simulation leads, since it follows the whole log. Under feedback, a predictor leads if it
    leaves only noise: no other fit is then as exact.
    """
    simulation = leading(simulations)
    if not predictors or not input_matters(prediction := leading_possible(predictors, loop)):
        return simulation
    if loop and prediction.plant.growth:
        return prediction
    leaders = (
        [prediction, simulation] if loop and is_white(prediction) else [simulation, prediction]
    )
    others = [*simulations, *(fit for fit in predictors if fit.error < prediction.error)]
    # A resonance has tests of its own. Here one would win by following any ripple.
    modes = max(len(resonances(fit.plant)) for fit in leaders)
    others = [fit for fit in others if len(resonances(fit.plant)) <= modes]
    ranked = [*leaders, *sorted(others, key=lambda fit: fit.family.shared)]
    possible = [fit for fit in ranked if fit is prediction or not _misleads(fit, predictors, loop)]
    return preferred(possible, horizon_of(prediction.plant, prediction.step))


def unrefuted(
    chosen: Fit, simulations: list[Fit], predictors: list[Fit], loop: Feedback | None
) -> tuple[list[Fit], list[Fit]]:
    """Return the simulations and the predictors that remain rivals of the chosen fit.

    Where a predictor bears a simulation out, two kinds go: biased simulations, however small their
    errors, and predictors that are both far from it and clearly worse over the horizon.
    """
    if chosen.family.predicts or not (loop and predictors) or _misleads(chosen, predictors, loop):
        return simulations, predictors
    horizon, allowed = horizon_of(chosen.plant, chosen.step), _allowed_bias(best_of(predictors))
    return [
        fit
        for fit in simulations
        if fit.error >= chosen.error or not _misleads(fit, predictors, loop)
    ], [
        fit
        for fit in predictors
        if disagreement(fit, chosen.plant) <= allowed or preferred([fit, chosen], horizon) is fit
    ]


def _misleads(fit: Fit, predictors: list[Fit], loop: Feedback | None) -> bool:
    """Whether the logged loop contradicts the fit, or something else has biased it.

    Feedback draws a simulation towards the controller's inverse, and a strong drift draws it to
    any lag that follows the drift. Neither biases a predictor, so such a simulation counts only
    if a likely predictor agrees with it.
    """
    if loop and loop.rules_out(fit.plant):
        return True
    best = best_of(predictors)
    is_adrift = is_white(best) and fit.fit_percent < ADRIFT_FIT
    if fit.family.predicts or not (loop or is_adrift):
        return False
    likely = (each for each in predictors if each.error <= RIVAL_PREDICTION * best.error)
    return all(disagreement(each, fit.plant) > _allowed_bias(best) for each in likely)


def _allowed_bias(predictor: Fit) -> float:
    return BIAS_FROM_EXACT if is_white(predictor) else BIAS_FROM_ROUGH


def as_simulation(fit: Fit) -> Fit:
    """A predictor's lags with a simulation's gain and start, if that is much the same plant."""
    if fit.plant.growth:
        return fit
    found = simulating(fit)
    is_same = disagreement(fit, found.plant) < _STAND_IN * _allowed_bias(fit)
    return found if is_same and found.fit_percent > BLACK_BOX.least_fit else fit


def leading_possible(fits: list[Fit], feedback: Feedback | None) -> Fit:
    """Return the leading fit, among those on which the logged loop would have been stable.

    If the controller outran its log, a richer structure must also be clearly better.
    """
    if feedback and feedback.unexplained > OUTRUN_LOG:
        plain = [fit for fit in fits if linear(fit).structure in PLAIN]
        fits = (
            plain if plain and best_of(plain).error < CLEARLY_BETTER * best_of(fits).error else fits
        )
    first = leading(fits)
    if feedback and feedback.rules_out(first.plant):
        near = (fit for fit in fits if fit.error < RIVAL_PREDICTION * first.error)
        return leading([fit for fit in near if not feedback.rules_out(fit.plant)] or [first])
    return first
