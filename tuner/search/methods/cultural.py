"""The cultural algorithm, and with several objectives MOCA: knowledge sources compete for parents.

A generation takes up to three batches: probes, the domain source's summed probes, and children.
"""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from tuner.errors import one_of, whole
from tuner.search import knowledge
from tuner.search.base import SearchSetup
from tuner.search.dominance import pareto_ranks, thin
from tuner.search.knowledge import Beliefs, DomainProbes, NormativeProbes

_DOMAIN, _NORMATIVE = 0, 1
QUOTA = 1 / 20
"""In the published form, each source is sure of this share of the parents and of the survivors."""


class Cultural:
    """The cultural algorithm, for one objective or several.

    `form` is "improved" or "published". `topographical` is "off", or what that knowledge source's
    threshold is set on: "objective" or "rank".
    """

    def __init__(
        self,
        setup: SearchSetup,
        *,
        population: int | None = None,
        form: str = "improved",
        topographical: str = "off",
    ) -> None:
        self._rng, n = setup.rng, setup.dimensions
        self._improved = one_of("form", form, ("improved", "published")) == "improved"
        self._sources: dict[str, Callable[..., np.ndarray] | None] = {
            "domain": None,
            "normative": knowledge.normative,
            "situational": knowledge.situational,
            "historical": knowledge.historical,
        }
        if one_of("topographical", topographical, ("off", "objective", "rank")) != "off":
            self._sources["topographical"] = partial(knowledge.topographical, by=topographical)
        self._favour = np.ones(len(self._sources))
        if self._improved:
            self._sources["genetic"] = knowledge.genetic
            # A source that probes pays for its evaluations.
            self._favour = np.array([1 / (2 * n + 2), 1 / (n + 1), *self._favour[2:], 3])
        size = int(np.clip(setup.budget // 100, 25, 100)) if population is None else population
        size = whole("population", size, len(self._sources))
        self._quota = 1 if self._improved else max(int(QUOTA * size), 1)

        self.points, self.costs = setup.population(size), np.full((size, 1), np.inf)
        self._labels = np.arange(size) % len(self._sources)
        self._records: deque[np.ndarray] = deque(maxlen=10)
        self._counts: list[np.ndarray] = []
        self._asked, self._then = self.points, self._begin

    @property
    def generations(self) -> int:
        """The number of generations begun so far."""
        return len(self._counts)

    @property
    def shares(self) -> dict[str, np.ndarray]:
        """The share of the parents that each source had, generation by generation."""
        counts = np.reshape(self._counts, (-1, len(self._sources)))
        return dict(zip(self._sources, counts.T / len(self.points), strict=True))

    def ask(self) -> np.ndarray:
        return self._asked

    def tell(self, costs: np.ndarray) -> None:
        asked = self._then(costs.reshape(len(costs), -1))
        while len(asked) == 0:
            asked = self._then(self.costs[:0])
        self._asked = np.clip(asked, 0.0, 1.0)

    def _begin(self, costs: np.ndarray) -> np.ndarray:
        self.costs = costs
        return self._probe(pareto_ranks(costs))

    def _probe(self, ranks: np.ndarray) -> np.ndarray:
        rng, points, costs = self._rng, self.points, self.costs
        elite = np.flatnonzero(ranks == 1)
        if not self._improved:  # Only the best quarter is accepted.
            elite = rng.permutation(elite)[: len(points) // 4]
        self._records.append(points[costs.argmin(axis=0)])
        records, spread = np.concatenate(self._records), 0.05 if self._improved else 0.1
        self._beliefs = Beliefs(points, costs, ranks, points[elite], records, spread)

        self._drawn = self._draw_sources(source_odds(ranks, self._labels, self._favour))
        self._counts.append(np.bincount(self._drawn, minlength=len(self._sources)))
        domain = self._drawn == _DOMAIN
        self._probing = (self._drawn == _NORMATIVE) & (rng.random(len(points)) < 0.5)
        self._domain = DomainProbes(points[domain], costs[domain], rng)
        self._normative = NormativeProbes(
            points[self._probing], costs[self._probing], self._beliefs
        )
        self._then = self._probe_sums
        return np.concatenate([self._domain.probes, self._normative.probes])

    def _draw_sources(self, odds: np.ndarray) -> np.ndarray:
        rng, size = self._rng, len(self.points)
        drawn = odds.cumsum()[:-1].searchsorted(rng.random(size))
        left, right = np.roll(drawn, 1), np.roll(drawn, -1)
        drawn = np.where(left == right, left, drawn)
        assured = np.arange(len(odds)).repeat(self._quota)
        drawn[rng.permutation(size)[: len(assured)]] = assured
        return drawn

    def _probe_sums(self, costs: np.ndarray) -> np.ndarray:
        split = len(self._domain.probes)
        self._children = np.empty_like(self.points)
        self._children[self._probing] = self._normative.children(costs[split:], self._rng)
        self._then = self._breed
        return self._domain.sums(costs[:split])

    def _breed(self, costs: np.ndarray) -> np.ndarray:
        beliefs, rng = self._beliefs, self._rng
        self._children[self._drawn == _DOMAIN] = self._domain.children(costs, beliefs, rng)
        for index, source in enumerate(self._sources.values()):
            if source:
                own = (self._drawn == index) & ~self._probing
                self._children[own] = source(self.points[own], beliefs, rng)
        self._then = self._survive
        return self._children

    def _survive(self, costs: np.ndarray) -> np.ndarray:
        size = len(self.points)
        costs = np.concatenate([self.costs, costs])
        labels, ranks = np.concatenate([self._labels, self._drawn]), pareto_ranks(costs)
        order = np.argsort(ranks + self._rng.random(2 * size))
        if self._improved:
            last = ranks[order[size - 1]]
            safe, tied = order[ranks[order] < last], order[ranks[order] == last]
            kept = np.concatenate([safe, tied[thin(costs[tied], size - len(safe))]])
        else:
            assured = np.zeros(2 * size, bool)
            for index in range(len(self._sources)):
                assured[np.flatnonzero(labels[order] == index)[: self._quota]] = True
            kept = order[np.argsort(~assured, kind="stable")[:size]]
        points = np.concatenate([self.points, self._asked])
        self.points, self.costs, self._labels = points[kept], costs[kept], labels[kept]
        return self._probe(pareto_ranks(self.costs))


def source_odds(ranks: np.ndarray, labels: np.ndarray, favour: np.ndarray) -> np.ndarray:
    """The probability of drawing each knowledge source.

    It is in proportion to its `favour` times the mean of 1/rank over the individuals that it made.
    """
    made = np.bincount(labels, minlength=len(favour))
    scores = favour * np.bincount(labels, 1 / ranks, len(favour)) / np.maximum(made, 1)
    return scores / scores.sum()
