"""The limits by which fits are compared, trusted and refused, each with its reason.

A constant that only sizes one search, or describes one kind of machine, stays beside its code.
"""

from typing import NamedTuple

WORKING_ROWS = 15_000
"""A longer log is thinned to about this for every step but the chosen model's last polish."""

PREDICTOR_ROWS = 30_000
"""A predictor needs evenly spaced rows and cannot be thinned, so it gets at most this many."""

EVIDENCE = 12.0
"""The chi-square that extra parameters must earn. Chance gives it to two 1 time in 400."""

RIVAL_RMSE = 1.3
"""Where errors hold a pattern, any fit within this factor of the best may be right."""

UNDISTURBED_FIT = 90.0
"""The fit, in percent, below which a shorter stretch of the log is tried, if there is one."""

CONFIDENCE = 0.99
"""Of the region whose edges the gains must suit."""

LITTLE_EXCITATION = 60.0
"""The doubt in gain at the crossover, in percent, from which a better log is worth asking for."""

LEAST_RESPONSE = 8.0
"""In noise levels. A smaller response is worth a better log too."""


class Standard(NamedTuple):
    """What a model must reach to be tuned on.

    `least_fit` is in percent, and does not apply where only noise is left. The other two are how
    far the plausible models may stray at the crossover, in percent and in degrees.
    """

    least_fit: float
    gain_doubt: float
    phase_doubt: float

    def under_feedback(self) -> "Standard":
        """Feedback lets noise pass for a response, so there a large doubt is itself in doubt."""
        return self._replace(gain_doubt=min(self.gain_doubt, 60.0))


BLACK_BOX = Standard(50.0, 300.0, 90.0)
"""It claims only to follow its log, and the gains suit every plausible model, however far apart."""

PHYSICAL = Standard(80.0, 100.0, 45.0)
"""Its constants are handed over, or carry it beyond the log, so it must fit as its kind does."""

MEAN_STEP = Standard(0.0, 60.0, 45.0)
"""A rig's small steps are each lost in noise. Their mean is judged instead of the fit."""
