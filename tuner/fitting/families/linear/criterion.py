"""Whether a model rests on its simulation's errors, or on those of one step ahead."""

from tuner.fitting.crossover import disagreement
from tuner.fitting.families.linear.family import linear, simulating
from tuner.fitting.feedback import Feedback
from tuner.fitting.fitted import Fit
from tuner.fitting.noise import is_white, jitter
from tuner.fitting.selection import PLAIN, best_of, input_matters, leading


def prefers_prediction(simulated: list[Fit], predictors: list[Fit], loop: Feedback | None) -> bool:
    """A simulation fits the log best, and stays unless it is known to mislead."""
    if not predictors:
        return False
    simulation, prediction = leading(simulated), leading_possible(predictors, loop)
    if not input_matters(prediction):
        return False
    if loop and (prediction.plant.growth or loop.rules_out(simulation.plant)):
        return True
    if loop and is_white(prediction) and not is_white(simulation):
        return True
    if (gap := disagreement(prediction, simulation.plant)) < 0.05:
        return False
    if loop:
        return simulation.fit_percent < 80 or gap > 0.3
    if is_white(prediction) and simulation.fit_percent < 70:
        return simulation.error > 3 * prediction.error
    # A simulation that follows a slow drift can miss every single response.
    missed, followed = (jitter(fit.residuals) for fit in (simulation, simulating(prediction)))
    return missed > max(0.7 * jitter(simulation.measured), 1.4 * followed)


def as_simulation(fit: Fit) -> Fit:
    """A predictor's lags with a simulation's gain and start, if that is much the same plant."""
    if fit.plant.growth:
        return fit
    found = simulating(fit)
    same = disagreement(fit, found.plant) < (0.03 if is_white(fit) else 0.1)
    return found if same and found.fit_percent > 50 else fit


def leading_possible(fits: list[Fit], feedback: Feedback | None) -> Fit:
    """A model must explain its own log: a calm loop rules out any on which it is unstable."""
    if feedback and feedback.unexplained > 0.03:  # A richer structure would fit what the rows miss.
        plain = [fit for fit in fits if linear(fit).structure in PLAIN]
        fits = plain if plain and best_of(plain).error < 1.2 * best_of(fits).error else fits
    first = leading(fits)
    if feedback and feedback.rules_out(first.plant):
        near = (fit for fit in fits if fit.error < 1.02 * first.error)
        return leading([fit for fit in near if not feedback.rules_out(fit.plant)] or [first])
    return first
