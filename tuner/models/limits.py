"""The limits by which fits are compared, trusted and refused, each with its reason.

A constant that only sizes one search, or describes one kind of machine, stays beside its code.
"""

from typing import NamedTuple

WORKING_ROWS = 15_000
"""The rows to which a longer log is thinned, for all but the chosen model's last polish."""

LONG_LOG = 100_000
"""The rows from which a log's last polish takes only a few steps, as it was fitted on fewer."""

PREDICTOR_ROWS = 30_000
"""The most rows for a predictor, which needs evenly spaced rows and so cannot be thinned."""

EVIDENCE = 12.0
"""The chi-square by which extra parameters must improve a fit.

Two reach it by chance 1 time in 400.
"""

DECISIVE_EVIDENCE = 30.0
"""The chi-square that the input's effect must reach. A search over lags finds some in any noise."""

RIVAL_RMSE = 1.3
"""Where residuals hold a pattern, a fit within this factor of the least error may be right."""

RIVAL_PREDICTION = 1.02
"""The counterpart of `RIVAL_RMSE` for one-step prediction errors.

Those are mostly noise, and so differ far less.
"""

CLEARLY_BETTER = 1.2
"""The factor by which a fit with more parameters must lessen residuals that hold a pattern."""

OVERWHELMING = 3.0
"""An error that is smaller by this factor needs no statistics."""

OVER_STANDARD = {
    ("simulation", "white"): 1.1,
    ("simulation", "patterned"): OVERWHELMING,
    ("predictor", "white"): 1.01,
    ("predictor", "patterned"): CLEARLY_BETTER,
}
"""The factor in error by which a richer structure must beat the standard ones.

It goes by the kind of fit, and by whether its residuals are white. More freedom mops up part of any
pattern, so one that still leaves a pattern must win by far more.
"""

WORTH_GROWING = 1.15
"""The factor by which one more lag or zero must cut a simulation's error, if a pattern stays."""

BIAS_FROM_EXACT, BIAS_FROM_ROUGH = 0.1, 0.3
"""In nepers or radians near the crossover: how far a simulation may be from a predictor that
leaves only noise, and from one that leaves a pattern, before it counts as biased."""

ADRIFT_FIT = 70.0
"""In percent. Where a predictor leaves only noise, a simulation below this is led by the drift."""

OUTRUN_LOG = 0.03
"""The share of the drive's noise left unexplained from which a controller ran between the rows.

A richer structure would then only fit what the rows miss.
"""

HORIZON_RADIANS = 20.0
"""The horizon over which fits are scored, times the loop's crossover frequency in rad/s.

A move and its tail take about that.
"""

ABOUT_AS_GOOD = 1.3
"""The factor within which two fits' errors over the horizon count as equal.

Those errors are patterns and not noise, so only a clear factor tells fits apart.
"""

UNDISTURBED_FIT = 90.0
"""The fit, in percent, below which a shorter stretch of the log is tried, if there is one."""

CONFIDENCE = 0.99
"""The confidence level of the parameter region, whose edges the gains must suit."""

LITTLE_EXCITATION = 60.0
"""The doubt in gain at the crossover, in percent, from which a better log is worth asking for."""

LEAST_RESPONSE = 8.0
"""The size of response, in noise levels, below which a better log is worth asking for."""


class Standard(NamedTuple):
    """What a model must reach to be tuned on.

    `least_fit` is in percent, and does not apply where only noise is left. The other two are how
    far the plausible models may stray at the crossover, in percent and in degrees.
    """

    least_fit: float
    gain_doubt: float
    phase_doubt: float

    def under_feedback(self) -> "Standard":
        """Return the standard for a closed-loop log, which allows less uncertainty in gain.

        Feedback lets noise pass for a response, so there a large uncertainty is itself unreliable.
        """
        return self._replace(gain_doubt=min(self.gain_doubt, 60.0))


BLACK_BOX = Standard(50.0, 300.0, 90.0)
"""The standard for a black-box model.

It claims only to follow its log, and the gains suit every plausible model, however far apart.
"""

PHYSICAL = Standard(80.0, 100.0, 45.0)
"""The standard for a physical model.

Its constants are handed over, or carry it beyond the log, so it must fit as its kind does.
"""

SNAPSHOTS = Standard(50.0, 100.0, 45.0)
"""The standard for a printer's log.

That holds one drive in three, so even a true model drifts in a long hold.
"""

MEAN_STEP = Standard(0.0, 60.0, 45.0)
"""The standard for a rig's small steps.

Each is lost in noise, so their mean is judged instead of the fit.
"""
