"""What a search minimises. Each objective maps rows of values to costs."""

from collections.abc import Callable

import numpy as np

from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.limits import is_limited, judged, shortfall
from tuner.designs.evaluation.metrics import frequency_figures, settled, time_figures, worst
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.scenarios import long_enough
from tuner.loop.feedback import Feedback
from tuner.loop.settling import MAX_HORIZON, MAX_STEPS, PRECISE

FAILS = 1e100
"""A candidate that breaks a requirement costs this times its Ms, which leads the search back."""

UNMET = 1e50
"""The scale of the cost of a candidate that meets Ms, but misses another limit.

Those are the limits on overshoot, settling time and margins.
"""

HOPELESS = 1e25
"""The scale of the cost of a candidate that meets every limit, but plainly cannot be the best."""

_PENALTY_POWER = 3
"""Cost falls more slowly with Ms than by this power, so the penalty's optimum is at the limit."""

MOST_LONGER = 4
"""The most that a search lengthens its steps by. A weak integral's tail may have no end."""

Costs = Callable[[np.ndarray], np.ndarray]


def within_limit(
    problem: Problem, costs: Callable[[np.ndarray, Feedback], np.ndarray], values: np.ndarray
) -> np.ndarray:
    """Return `costs` for the candidates that meet Ms and noise gain, and a penalty for the others.

    Those are not simulated.
    """
    needed = problem.needed_ms(found := problem.feedback(values))
    (passing,) = (needed <= problem.spec.requirements.ms).nonzero()
    needed *= FAILS
    if len(passing):
        needed[passing] = costs(values.take(passing, 0), [rows.take(passing, 1) for rows in found])
    return needed


class Objective:
    """The search's cost function: quick estimates for a batch, and one candidate's true cost.

    `confirm` also adjusts the simulations' lengths, which improves the later estimates. They then
    leave out about the share `precision` of the leader's cost.
    """

    def __init__(self, problem: Problem, precision: float = PRECISE) -> None:
        self.problem, self._least, self._doublings = problem, np.inf, 0
        self._precision = precision
        # Then the tail cost is exact, and horizons may be as short as the leader allows.
        self._follows = problem.integrates and problem.spec.is_plain
        self._longest = MOST_LONGER * problem.horizon
        self._floors = [0] * len(problem.spec.scenarios)
        self.smooth = not is_limited(problem.spec.requirements) and problem.spec.cost.is_smooth

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return within_limit(self.problem, self._unless_hopeless, values)

    def lenient(self, values: np.ndarray) -> np.ndarray:
        """Return costs that rise smoothly beyond the limit on Ms, as an exact penalty function.

        A search under the limit itself would first go wherever Ms is met soonest, at any cost.
        """
        found = self.problem.feedback(values)
        costs = np.maximum(self.problem.needed_ms(found) / self.problem.spec.requirements.ms, 1.0)
        (stable,), costs = np.isfinite(costs).nonzero(), costs**_PENALTY_POWER
        if len(stable):
            costs[stable] *= self._estimate(values[stable], [rows[:, stable] for rows in found])
        return costs

    def confirm(self, values: np.ndarray) -> float:
        problem, asked = self.problem, self.problem.spec.requirements
        if not problem.confirm_ms(values):
            return np.inf
        if problem.spec.cost.counts_slow_tails:
            problem = long_enough(problem, values)
            self._lengthen_steps(problem)
        found = problem.feedback(values[None])
        estimate = float(self._estimate(values[None], found)[0])
        if self._follows:
            surcharge = float(np.sum(problem.surcharge(values[None], found)))
            return self._settled_cost(values, estimate, surcharge)
        figures = worst(time_figures(problem, values))
        if any(figures.get(f"{kind}_iae", 0) is None for kind in problem.weights):
            # Only the scenarios' early end can make it look the best.
            return self._rejected(lengthen=estimate < self._least and not problem.spec.is_plain)
        if is_limited(asked) and estimate < UNMET:
            figures |= worst(frequency_figures(problem, values)[1].values())
            if shortfall(asked, judged(asked, figures)):
                return self._rejected(lengthen=True)
        self._least = min(self._least, estimate)
        return estimate

    def _lengthen_steps(self, needed: Problem) -> None:
        """Give the search's steps the lengths that a candidate needs, within `MOST_LONGER`.

        A gentler candidate than the first could otherwise hide its overshoot after their end.
        """
        pairs = zip(self.problem.spec.scenarios, needed.spec.scenarios, strict=True)
        self.problem = self.problem.on(
            [
                old._replace(steps=max(min(new.steps, self._longest), old.steps))
                if old.kind is not Kind.LOAD
                else old
                for old, new in pairs
            ]
        )

    def _rejected(self, lengthen: bool) -> float:
        """Return an infinite cost.

        With `lengthen`, also double the scenarios' length, up to three times in all.
        """
        if lengthen and self._doublings < 3:
            self._doublings += 1
            each = self.problem.spec.scenarios
            longer = [s if s.kind is Kind.PROFILE else s._replace(steps=2 * s.steps) for s in each]
            self.problem = self.problem.on(longer)
        return np.inf

    def _settled_cost(self, values: np.ndarray, estimate: float, surcharge: float) -> float:
        problem, scenarios = self.problem, list(self.problem.spec.scenarios)
        kinds, cost, responses = [each.kind for each in scenarios], surcharge, {}
        for at, each in enumerate(scenarios):
            if weight := problem.weights.get(each.kind, 0.0) / kinds.count(each.kind):
                found = responses[at] = settled(problem, each, values)
                cost += weight * found.iae / abs(each.size) if found.bounded else np.inf
        leads = cost < self._least
        flattered = estimate < min(self._least, cost * (1 - 2 * self._precision))
        for at, response in responses.items() if leads or flattered else ():
            steps, need = (
                scenarios[at].steps,
                response.horizon(self._precision) if response.bounded else MAX_STEPS,
            )
            if not leads:  # Only the horizon makes it look the best, and that must not recur.
                need = self._floors[at] = max(min(need, 3 * steps), steps)
            elif not problem.has_tail:  # A poor start may creep for ever, and soon be beaten.
                need = min(need, 4 * steps)
            else:  # A better candidate may swing for a little longer.
                need += need // 3
            steps = min(max(need, self._floors[at]), MAX_HORIZON)
            scenarios[at] = scenarios[at]._replace(steps=steps)
        self.problem, self._least = problem.on(scenarios), min(self._least, cost)
        return cost

    def _unless_hopeless(self, values: np.ndarray, found: Feedback) -> np.ndarray:
        """Return the estimated costs, without simulating candidates whose integral gain is too low.

        A unit load's IAE is at least 1/ki on any plant, which bounds the cost from below.
        """
        problem, weights = self.problem, self.problem.weights
        if not (self._follows and problem.has_tail and Kind.LOAD in weights):
            return self._estimate(values, found)
        # In a balanced cost, the setpoint's part is about 1 at its very best.
        bound = weights[Kind.LOAD] * problem.spec.period / problem.steady_gain(found[0][0])
        bound += float(Kind.SETPOINT in weights)
        (hopeful,), costs = (bound < 1.1 * self._least).nonzero(), HOPELESS / self._least * bound
        if len(hopeful):
            costs[hopeful] = problem.simulate(values.take(hopeful, 0))[0]
        return costs

    def _estimate(self, values: np.ndarray, found: Feedback) -> np.ndarray:
        if self._follows:  # There is no limit to miss.
            return self.problem.simulate(values)[0] + self.problem.surcharge(values, found)
        costs, misses = self.problem.evaluate(values, found)
        return np.where(misses > 0, UNMET * (1 + misses), costs)
