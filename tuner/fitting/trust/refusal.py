"""When a log is not enough to tune on."""

import numpy as np

from tuner.fitting.fitted import Fit
from tuner.fitting.linear import LinearFamily
from tuner.fitting.noise import memory_of
from tuner.fitting.projection import regress
from tuner.fitting.selection import RIVAL_RMSE
from tuner.fitting.spectrum import Spectrum
from tuner.fitting.trust.evidence import LEAST_FIT_PERCENT, Evidence

_LEAST_EVIDENCE = 30.0
"""The chi-square that the input's effect must reach. A search over lags finds some in any noise."""


def why_refused(evidence: Evidence, rivals: list[Fit]) -> str | None:
    """Why gains must not rest on this model, if so."""
    fit = evidence.fit
    # Equations that clearly beat every linear model have shown a relation of their own.
    if not _input_matters(evidence.linear) and RIVAL_RMSE * fit.error > evidence.linear.error:
        return (
            "No causal relation shows: the output moves no more with the input than its own noise "
            "and drift would. Check the columns and the wiring, then log several larger steps."
        )
    if fit.fit_percent < LEAST_FIT_PERCENT:
        return (
            f"The model explains too little of the log: its fit is {fit.fit_percent:.0f}%, and "
            f"{LEAST_FIT_PERCENT}% is the least to tune on. Check the columns, then log larger "
            "steps with nothing else disturbing the plant."
        )
    if any(rival.plant.gain * fit.plant.gain < 0 for rival in rivals):
        return (
            "The log does not show which way the plant acts: a model of the opposite sign fits "
            "nearly as well. Log several larger steps, and hold each until the output levels off."
        )
    return None


def _input_matters(fit: Fit) -> bool:
    # What an offset or a transient could equally explain is no effect of the input's.
    assert isinstance(fit.family, LinearFamily)
    numerator = slice(fit.family.structure.zeros + 1)
    effect = fit.jacobian[:, numerator] @ fit.values[numerator]
    own = fit.jacobian[:, fit.family.shared :]
    # A drift can mimic a slow response, but not the timing of its bends, which whitening shows.
    # The fit has soaked up the slowest drift, so a long memory is taken to be longer still.
    memory = fit.family.memory or 2 * memory_of(fit) ** 2 / fit.records[0].step
    columns = fit.weighted(np.vstack([effect, own.T]), memory)
    shares, residuals = regress(columns[None], fit.weighted(fit.measured, memory))
    unexplained = regress(columns[None, 1:], shares[0, 0] * columns[0])[1][0]
    return Spectrum(residuals[0], columns.T).evidence(unexplained) > _LEAST_EVIDENCE
