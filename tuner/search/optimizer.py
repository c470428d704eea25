"""Ask and tell in the user's own units. These own the budget, the seed and the best so far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tuner.errors import InputError, whole
from tuner.search import methods
from tuner.search.base import SearchSetup
from tuner.search.dominance import pareto_ranks
from tuner.search.space import Space

INFEASIBLE = 1e150
"""The least cost of a point that breaks a constraint. It grows with the size of the violation."""

Options = Mapping[str, object] | None


@dataclass(frozen=True)
class SearchResult:
    """The best point that `minimize` or an `Optimizer` has evaluated.

    Attributes
    ----------
    x : ndarray
        The best point.
    fun : float
        Its cost, which is infinite without `success`.
    nfev : int
        How many points were evaluated.
    history : tuple of (int, float)
        The count of evaluations and the cost, at each improvement.
    success : bool
        Whether `x` meets the constraints at a finite cost.
    message : str
        Why the search ended.
    sources : mapping of str to ndarray
        For the cultural method, each knowledge source's share of each generation. Else empty.
    """

    x: np.ndarray
    fun: float
    nfev: int
    history: tuple[tuple[int, float], ...]
    success: bool
    message: str
    sources: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class ParetoResult:
    """The Pareto front that `pareto` or a `ParetoOptimizer` has found.

    Attributes
    ----------
    x : ndarray
        The non-dominated points, a row each, in rising order of the first objective.
    fun : ndarray
        Their objectives, a row for each point.
    nfev : int
        How many points were evaluated.
    success : bool
        Whether any point meets the constraints with finite objectives.
    message : str
        Why the search ended.
    sources : mapping of str to ndarray
        For the cultural method, each knowledge source's share of each generation. Else empty.
    """

    x: np.ndarray
    fun: np.ndarray
    nfev: int
    success: bool
    message: str
    sources: Mapping[str, np.ndarray]


class AskTell:
    """What searches for one objective and for several have in common."""

    def __init__(
        self,
        space: Space,
        method: str,
        budget: int,
        seed: int,
        x0: ArrayLike | None,
        options: Options,
    ) -> None:
        self._space, self._budget = space, whole("max_evaluations", budget, 1)
        rng = np.random.default_rng(whole("The seed", seed, 0))
        start = None if x0 is None else space.encode(space.check(x0))
        setup = SearchSetup(space.dimensions, self._budget, rng, start)
        self._search = methods.create(method, setup, {} if options is None else options)
        self._asked: np.ndarray | None = None
        self._spent = 0
        self._ending = ""

    @property
    def done(self) -> bool:
        return bool(self._ending)

    def ask(self) -> np.ndarray:
        """Return the points to evaluate next. They stay the same until `tell` is called.

        Returns
        -------
        ndarray
            A row for each point, within the bounds.
        """
        if self._ending:
            raise InputError(f"{self._ending} Check `done` before asking, and read `result`.")
        if self._asked is None:
            self._asked = self._search.ask()
        return self._space.decode(self._asked[: self._budget - self._spent])

    def tell(self, costs: ArrayLike, violations: ArrayLike | None = None) -> None:
        """Report the outcome of the points from the last `ask`, in their order.

        Parameters
        ----------
        costs : array_like
            A cost for each point, or for a `ParetoOptimizer` a row of objectives. Values that are
            not finite rank last.
        violations : array_like, optional
            By how much each point breaks its constraints. It is 0 or less for a feasible point.
        """
        if self._asked is None:
            raise InputError("No points are waiting for their costs. Call ask before each tell.")
        self._take(min(len(self._asked), self._budget - self._spent), costs, violations)
        if self._spent == self._budget:
            self._ending = "The budget of evaluations is spent."

    def _stop(self, reason: str, costs: list[Any], violations: list[float] | None) -> None:
        """End early, with the costs of however many waiting points have been evaluated."""
        if costs and self._asked is not None:
            self._take(len(costs), costs, violations)
        self._ending = reason

    def _take(self, count: int, costs: ArrayLike, violations: ArrayLike | None) -> None:
        assert self._asked is not None
        ranked = self._checked(costs, count)
        if violations is not None:
            excess = _numbers("violations", violations, (count,))
            broken = ~(excess <= 0)
            penalty = np.clip(np.nan_to_num(excess[broken], nan=np.inf), 1e-49, 1e100) * 1e200
            ranked.T[..., broken] = penalty
        asked, self._asked = self._asked, None
        self._note(asked, ranked)
        self._spent += count
        if count < len(asked):  # Points that were never evaluated rank last.
            ranked = np.concatenate([ranked, np.full((len(asked), *ranked.shape[1:]), np.inf)])
        self._search.tell(ranked[: len(asked)])

    def _checked(self, costs: ArrayLike, count: int) -> np.ndarray:
        """A copy of the costs, with infinity for those that are not finite."""
        raise NotImplementedError

    def _note(self, points: np.ndarray, costs: np.ndarray) -> None:
        """A hook that sees each evaluated batch, for a result that the method does not keep."""

    def _outcome(self, success: bool) -> dict[str, Any]:
        failure = "" if success else " No point has met the constraints at a finite cost."
        return {
            "nfev": self._spent,
            "success": success,
            "message": (self._ending or "The search is under way.") + failure,
            "sources": getattr(self._search, "shares", {}),
        }


class Optimizer(AskTell):
    """The search of `minimize` behind an ask/tell interface: you evaluate the points.

    It can be pickled at any moment, and resumed.

    Parameters
    ----------
    bounds : sequence of (float, float), or scipy.optimize.Bounds
        The lowest and the highest value of each variable.
    method : str, default "auto"
        "auto" runs the continuous adaptive culture model for a tenth of the budget, then active
        CMA-ES with restarts. The others are "cacm", "cellular", "cultural", "ga" and "scouting".
        See docs/optimizers.md.
    max_evaluations : int, optional
        The most points to evaluate. The default is 1000 for each variable.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.
    x0 : array_like, optional
        A point within the bounds, or rows of such points, to lead the first population.
    log : bool or sequence of bool, default False
        Whether to search by the logarithm, for all variables or for each. Their bounds must then be
        above 0.
    options : mapping, optional
        The method's own settings, such as ``{"population": 50}``. See docs/optimizers.md.

    Attributes
    ----------
    done : bool
        Whether the search has ended.
    result : SearchResult
        The best point so far.

    Examples
    --------
    >>> optimizer = Optimizer([(-5, 5), (-5, 5)])
    >>> while not optimizer.done:
    ...     optimizer.tell([x @ x for x in optimizer.ask()])
    >>> optimizer.result.fun < 1e-12
    True
    """

    def __init__(
        self,
        bounds: Any,
        *,
        method: str = "auto",
        max_evaluations: int | None = None,
        seed: int = 0,
        x0: ArrayLike | None = None,
        log: ArrayLike = False,
        options: Options = None,
    ) -> None:
        space = bounds if isinstance(bounds, Space) else Space(bounds, log)
        budget = 1000 * space.dimensions if max_evaluations is None else max_evaluations
        super().__init__(space, method, budget, seed, x0, options)
        self._best, self._least = np.full(space.dimensions, np.nan), math.inf
        self._history: list[tuple[int, float]] = []

    @property
    def result(self) -> SearchResult:
        success = self._least < INFEASIBLE
        return SearchResult(
            x=self._space.decode(self._best),
            fun=self._least if success else math.inf,
            history=tuple(self._history),
            **self._outcome(success),
        )

    def _checked(self, costs: ArrayLike, count: int) -> np.ndarray:
        values = _numbers("costs", costs, (count,))
        return np.where(np.isfinite(values), values, math.inf)

    def _note(self, points: np.ndarray, costs: np.ndarray) -> None:
        winner = int(costs.argmin())
        if costs[winner] < self._least or self._spent == 0:
            self._best, self._least = points[winner].copy(), float(costs[winner])
            if self._least < INFEASIBLE:
                self._history.append((self._spent + winner + 1, self._least))


class ParetoOptimizer(AskTell):
    """The search of `pareto` behind an ask/tell interface: you evaluate the points.

    Use it as an `Optimizer`, but `tell` it a row of objectives for each point.

    Parameters
    ----------
    bounds : sequence of (float, float), or scipy.optimize.Bounds
        The lowest and the highest value of each variable.
    max_evaluations : int, default 30000
        The most points to evaluate.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.
    x0 : array_like, optional
        A point within the bounds, or rows of such points, to lead the first population.
    log : bool or sequence of bool, default False
        Whether to search by the logarithm, for all variables or for each. Their bounds must then be
        above 0.
    options : mapping, optional
        The method's own settings, such as ``{"population": 50}``. See docs/optimizers.md.

    Attributes
    ----------
    done : bool
        Whether the search has ended.
    result : ParetoResult
        The front so far.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        max_evaluations: int = 30_000,
        seed: int = 0,
        x0: ArrayLike | None = None,
        log: ArrayLike = False,
        options: Options = None,
    ) -> None:
        super().__init__(Space(bounds, log), "cultural", max_evaluations, seed, x0, options)
        self._objectives = 0

    @property
    def result(self) -> ParetoResult:
        population: Any = self._search
        costs = population.costs
        best = np.flatnonzero((pareto_ranks(costs) == 1) & (costs < INFEASIBLE).all(axis=1))
        fun, first = np.unique(costs[best], axis=0, return_index=True)
        x = self._space.decode(population.points[best[first]])
        return ParetoResult(x=x, fun=fun, **self._outcome(len(fun) > 0))

    def _checked(self, costs: ArrayLike, count: int) -> np.ndarray:
        values = _numbers("costs", costs, (count, self._objectives or None))
        self._objectives = values.shape[1]
        return np.where(np.isfinite(values).all(axis=1, keepdims=True), values, math.inf)


def _numbers(name: str, given: ArrayLike, shape: tuple[int | None, ...]) -> np.ndarray:
    """Convert to a float array of this shape, or raise `InputError`. None stands for any length."""
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.array(None)
    numeric = values.dtype.kind in "fiub"
    if numeric and values.shape == shape:
        return values.astype(float, copy=False)
    if numeric and len(shape) == 1 and values.shape == (*shape, 1):
        return values[:, 0].astype(float)
    if numeric and shape[-1] is None and values.shape[:-1] == shape[:-1] and values.size:
        return values.astype(float)
    each = "one number" if len(shape) == 1 else f"a row of {shape[1] or 'as many'} objectives"
    found = f"have the shape {values.shape}" if numeric else "are not real numbers of one shape"
    raise InputError(f"The {name} of {shape[0]} points {found}. Give {each} for each point.")
