"""Costs: how a simulated run is metered, and how its totals become the number to minimise."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.runs import Run, Scenario
from tuner.loop.feedback import Feedback
from tuner.loop.meters import FullMeter
from tuner.results.requirements import Requirements

Scorer = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A function that simulates a batch of candidates, and returns their costs and a meter's totals."""

Adjuster = Callable[[np.ndarray, Feedback, dict[str, np.ndarray]], np.ndarray]
"""A function from candidates' simulated costs, feedback and figures to their final costs."""

_TIE_BREAK = 0.05
"""The exponent on the IAE in the cost `Bandwidth`, which keeps the integral from dwindling."""


class Linearisable(Protocol):
    """What a cost may ask of a `Problem` about its candidates' linearised controllers."""

    @property
    def has_tail(self) -> bool: ...

    def feedback(self, values: np.ndarray) -> Feedback: ...

    def steady_gain(self, rows: np.ndarray) -> np.ndarray: ...

    def integral_gain(self, rows: np.ndarray) -> np.ndarray: ...


class Cost:
    """What a search minimises in each scenario.

    Only the plain IAE `is_iae`, which allows the search its quickest meter and shortest horizons.
    A cost that `is_smooth` has no jumps. One that `needs_margins` is given each candidate's margins
    and crossover. One that `counts_slow_tails` needs no simulation to last until a load has faded.
    """

    is_iae, is_smooth, needs_margins = False, True, False
    counts_slow_tails = False

    def meter(self, usual: FullMeter, scenario: Scenario) -> FullMeter:
        """Return the meter that this cost needs in a scenario."""
        return usual

    def scorer(self, run: Run) -> Scorer:
        """Return the function that scores candidates in one run."""
        raise NotImplementedError

    def adjuster(self, problem: Linearisable) -> Adjuster | None:
        """Return the function that adds what no simulation shows, if this cost has such a part."""
        return None


class ErrorIntegral(Cost):
    """An integral of the error over time, relative to the size of the step or load.

    Where the law integrates, the error that is left at the end counts as lasting for a `tail` of
    half the scenario again.
    """

    def integral(self, run: Run, totals: np.ndarray, tail: float) -> np.ndarray:
        """Return each candidate's integral, from the meter's totals and the tail in samples."""
        raise NotImplementedError

    def scorer(self, run: Run) -> Scorer:
        goes_on = run.integrates and run.scenario.kind is not Kind.PROFILE
        return partial(self._score, run, 0.5 * run.scenario.steps if goes_on else 0.0)

    def _score(self, run: Run, tail: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        totals = run.totals(values)
        return self.integral(run, totals, tail), totals


class Iae(ErrorIntegral):
    """The integral of the absolute error."""

    is_iae = True

    def integral(self, run: Run, totals: np.ndarray, tail: float) -> np.ndarray:
        h, size = run.period, abs(run.scenario.size)
        if run.sized:
            _, absolute, *_, last = totals
            return h * (absolute + tail * last) / size
        # A linear loop's tail cost is exact once the error keeps its sign. So a short horizon does
        # not flatter a slow candidate, and need not wait for one.
        return h / size * (totals[1] + totals[0] if tail else totals[1])


class Ise(ErrorIntegral):
    """The integral of the squared error."""

    def integral(self, run: Run, totals: np.ndarray, tail: float) -> np.ndarray:
        _, _, squared, *_, last = totals
        return run.period * (squared + tail * last**2) / abs(run.scenario.size) ** 2


class Itae(ErrorIntegral):
    """The integral of time times the absolute error."""

    def integral(self, run: Run, totals: np.ndarray, tail: float) -> np.ndarray:
        (_, _, _, timed, *_, last), h = totals, run.period
        return h * (h * (timed + 1.25 * run.scenario.steps * tail * last)) / abs(run.scenario.size)


class Bandwidth(Iae):
    """The period of the crossover frequency, with a little of the IAE to break ties."""

    is_iae, needs_margins = False, True

    def adjuster(self, problem: Linearisable) -> Adjuster:
        return _per_crossover


def _per_crossover(
    costs: np.ndarray, found: Feedback, figures: dict[str, np.ndarray]
) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return costs**_TIE_BREAK / figures["crossover"]


IAE = Iae()
"""The cost that applies unless another is asked for."""

NAMED_COSTS: dict[str, Cost] = {"iae": IAE, "ise": Ise(), "itae": Itae()}
"""The costs that a user can ask for by name."""


def cost_of(asked: Requirements) -> Cost | None:
    """Return the cost that was asked for, or None for the user's own, which is not stored."""
    return NAMED_COSTS.get(asked.cost)
