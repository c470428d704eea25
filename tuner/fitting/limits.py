"""The limits by which fits are compared, trusted and refused, each with its reason.

A constant that only sizes one search, or describes one kind of machine, stays beside its code.
"""

from typing import NamedTuple

WORKING_ROWS = 15_000
"""A longer log is thinned to about this for every step but the chosen model's last polish."""

LONG_LOG = 100_000
"""In rows. Such a log has been fitted on fewer, so its last polish needs only a few steps."""

PREDICTOR_ROWS = 30_000
"""A predictor needs evenly spaced rows and cannot be thinned, so it gets at most this many."""

EVIDENCE = 12.0
"""The chi-square that extra parameters must earn. Chance gives it to two 1 time in 400."""

DECISIVE_EVIDENCE = 30.0
"""The chi-square that the input's effect must reach. A search over lags finds some in any noise."""

RIVAL_RMSE = 1.3
"""Where errors hold a pattern, any fit within this factor of the best may be right."""

RIVAL_PREDICTION = 1.02
"""The same for errors one row ahead, which are mostly noise, and so differ far less."""

CLEARLY_BETTER = 1.2
"""The factor by which a fit with more to choose must lessen errors that hold a pattern."""

OVERWHELMING = 3.0
"""An error that is smaller by this factor needs no statistics."""

OVER_STANDARD = {
    ("simulation", "white"): 1.1,
    ("simulation", "patterned"): OVERWHELMING,
    ("predictor", "white"): 1.01,
    ("predictor", "patterned"): CLEARLY_BETTER,
}
"""The factor by which a richer structure must beat the standard ones, by what it leaves. More
freedom mops up part of any pattern, so one that still leaves a pattern must win by far more."""

WORTH_GROWING = 1.15
"""The factor that one more lag or zero must gain on a simulation that it leaves patterned."""

BIAS_FROM_EXACT, BIAS_FROM_ROUGH = 0.1, 0.3
"""In nepers or radians near the crossover: how far a simulation may be from a predictor that
leaves only noise, and from one that leaves a pattern, before it counts as biased."""

ADRIFT_FIT = 70.0
"""In percent. Where a predictor leaves only noise, a simulation below this is led by the drift."""

OUTRUN_LOG = 0.03
"""With this share of the drive's noise unexplained, the controller ran between the rows too. A
richer structure would then only fit what the rows miss."""

HORIZON_RADIANS = 20.0
"""A closed loop's horizon, times its crossover frequency. A move and its tail take about that."""

ABOUT_AS_GOOD = 1.3
"""Errors over the horizon are patterns and not noise, so only a clear factor tells fits apart."""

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

SNAPSHOTS = Standard(50.0, 100.0, 45.0)
"""A printer's. Its log holds one drive in three, so even a true model drifts in a long hold."""

MEAN_STEP = Standard(0.0, 60.0, 45.0)
"""A rig's small steps are each lost in noise. Their mean is judged instead of the fit."""
