"""Logs of a closed loop, in which the input answers the very noise that a fit must ignore."""

from dataclasses import replace

import numpy as np

from tuner.fitting.fitted import Fit
from tuner.fitting.linear import LinearFamily
from tuner.fitting.noise import memory_of


def in_closed_loop(fit: Fit) -> bool:
    """A setpoint says so. So does an input that answers each new surprise in the output."""
    record = fit.records[0]
    if len(record.moves) < 0.1 * len(record.time) or record.kept.sum() < 50:
        return record.setpoint is not None and len(record.moves) > 10
    surprises = np.diff((record.output - fit.curves[0])[record.kept], 2)
    answers = np.diff(record.input[record.kept], 2)
    if not (surprises.any() and answers.any()):
        return record.setpoint is not None
    links = [np.corrcoef(surprises[:-1], later)[0, 1] for later in (answers[:-1], answers[1:])]
    return record.setpoint is not None or np.abs(links).max() > max(0.5, 5 / np.sqrt(len(answers)))


def unbiased_by_feedback(fit: Fit, method: str, seed: int) -> dict[str, Fit]:
    """Feedback ties the input to past disturbances, but not to what is new in them."""
    assert isinstance(fit.family, LinearFamily)
    if fit.family.memory or not (memory := memory_of(fit)):
        return {}
    hints = [fit.family.dynamics(fit.values)]
    other = replace(fit.family, memory=memory).search(fit.records, method, seed, hints)
    credible = other.values[0] * fit.values[0] > 0 and np.std(other.residuals) < 3 * fit.rmse
    return {f"{fit.family.name}, corrected for feedback": other} if credible else {}
