"""The cost of the goal "improve", from a `FullMeter`'s totals.

It is the time to stay within the tolerance. Overshoot beyond that, a move that takes longer than
now, and a load that does more harm than now, are penalties and not limits: where they conflict, the
user still gets the nearest gains.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tuner.designs.evaluation.costs import Adjuster, Cost, Linearisable, Scorer
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.runs import Run, Scenario
from tuner.loop.feedback import Feedback
from tuner.loop.meters import FullMeter

AIM = 0.7
"""The share of the tolerance that the search aims to stay within.

The optimum lies on the band's edge, beyond which a slightly different plant would take a whole
swing longer to settle.
"""

OVERSHOOT, PEAK, IAE = 2.0, 3.0, 1.0
"""Penalty weights, as shares of the settling time, for excess overshoot, load peak and load IAE.

Where all cannot hold, recovery from a load gives way first.
"""

BARRIER = 10.0
"""The steep penalty weight for settling later than now, or passing `DEEPEST` or `WEAKEST`."""

DEEPEST = 1.15
"""The factor by which a load's peak error may grow before the steep penalty applies.

Holding the peak exactly takes so much derivative action that the integral must weaken, and the
recovery may then take twice as long.
"""

WEAKEST = 3.0
"""The factor by which the integral gain may fall before the steep penalty applies."""


@dataclass(frozen=True, eq=False)
class Arrival(Cost):
    """The time that a move takes, measured against the `yardsticks`, which are reference gains.

    The search supplies those once its first stage has found the best gains for loads.
    """

    yardsticks: np.ndarray | None = None
    is_smooth = False

    def meter(self, usual: FullMeter, scenario: Scenario) -> FullMeter:
        """Return a meter for a load's peak error, or for a step's settling to a tighter band.

        With a deadline of 0, the largest error after the deadline is the peak.
        """
        if scenario.kind is Kind.LOAD:
            return usual._replace(deadline=0.0)
        return usual._replace(band=AIM * usual.band)

    def scorer(self, run: Run) -> Scorer:
        assert self.yardsticks is not None and run.meter
        # Unlike a searched candidate, the yardsticks may use the whole tolerance.
        theirs = run._replace(meter=run.meter._replace(band=run.tolerance)).totals(self.yardsticks)
        return partial(_score, run, theirs)

    def adjuster(self, problem: Linearisable) -> Adjuster | None:
        assert self.yardsticks is not None
        usual = float(problem.integral_gain(problem.feedback(self.yardsticks)[0][0]).min())
        return partial(_with_weakness, problem, usual) if usual > 0 else None


def _score(run: Run, theirs: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    totals = run.totals(values)
    if run.scenario.kind is Kind.LOAD:
        return load_penalty(totals, theirs), totals
    taken = steps_taken(totals, run.tolerance, abs(run.scenario.size))
    return run.period * taken * slowness_factor(totals, theirs), totals


def _with_weakness(
    problem: Linearisable,
    usual: float,
    costs: np.ndarray,
    found: Feedback,
    _: dict[str, np.ndarray],
) -> np.ndarray:
    return costs + weakness_penalty(problem.steady_gain(found[0][0]), usual)


def steps_taken(totals: np.ndarray, tolerance: float, size: float) -> np.ndarray:
    """Return each candidate's settling time in samples, penalised for overshoot and final error.

    Settling time changes in jumps, so a little IAE is added to guide the search between them.
    """
    _, absolute, _, _, overshoot, unsettled, _, last = totals
    misses = np.maximum(overshoot / tolerance - AIM, 0) + np.maximum(last / tolerance - AIM, 0)
    return (unsettled + 0.1 * absolute / size) * (1 + OVERSHOOT * misses)


def slowness_factor(totals: np.ndarray, yardsticks: np.ndarray) -> np.ndarray:
    """Return the factor on a move's cost for settling later than the quickest reference gains.

    It stops the search from giving up time for a calmer arrival or a smaller dip under load.
    """
    (*_, unsettled, _, _), (*_, theirs, _, _) = totals, yardsticks
    return 1 + BARRIER * np.maximum(unsettled / max(theirs.min(), 1) - 1, 0)


def weakness_penalty(integrals: np.ndarray, usual: float) -> np.ndarray:
    """Return the penalty for integral gains over `WEAKEST` times weaker than the `usual` one.

    A load's IAE is counted over a finite horizon, which alone would let the integral dwindle.
    """
    return BARRIER * np.maximum(usual / (WEAKEST * integrals) - 1, 0)


def load_penalty(totals: np.ndarray, yardsticks: np.ndarray) -> np.ndarray:
    """Return the penalty for a larger load peak or IAE than the reference `yardsticks` give.

    Their least peak is the aim, but a peak that one of them has never meets the steep penalty.
    """
    (_, iae, *_, peak, _), (_, their_iaes, *_, their_peaks, _) = totals, yardsticks
    deepest = max(DEEPEST * their_peaks.min(), their_peaks.max())
    return (
        PEAK * np.maximum(peak / their_peaks.min() - 1, 0)
        + BARRIER * np.maximum(peak / deepest - 1, 0)
        + IAE * np.maximum(iae / their_iaes.max() - 1, 0)
    )
