"""Crossover and mutation for the genetic searches, on rows of points in the unit box."""

import numpy as np
from numba.extending import register_jitable

from tuner.errors import above, finite, one_of
from tuner.jit import jitted

CROSSOVERS = ("point", "two-point", "uniform", "blend", "heuristic", "blx", "cacm", "linear")
MUTATIONS = ("reset", "normal", "nonuniform")
_POINT, _TWO_POINT, _UNIFORM, _BLEND, _HEURISTIC, _BLX, _CACM, _LINEAR = range(len(CROSSOVERS))

JITTER_SCALE = 1 / 10.24
"""The factor that scales CACM's published steps, absolute on a box of ±5.12, to the unit box."""


class Crossover:
    """A crossover operator, by name. `alpha` widens BLX-α; `sigma` is the CACM crossover's jitter.

    One that is `linear` chooses children by their costs, so a search goes through a `Line`.
    """

    def __init__(self, name: str, alpha: float, sigma: float) -> None:
        self._kind = CROSSOVERS.index(one_of("crossover", name, CROSSOVERS))
        self.linear = self._kind == _LINEAR
        self._spread = (
            finite("alpha", alpha) if name == "blx" else above("crossover_sigma", sigma, 0)
        )

    def __call__(self, parents: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rows 0 and 1 mate, then 2 and 3, and so on. Each pair has two children."""
        if self._kind == _POINT:  # A first fit uses it, and this compiles far sooner.
            children = np.empty_like(parents)
            _mate_pairs(parents, rng.random(len(parents)), children)
            return children
        return _cross(parents, self._kind, self._spread, rng)


class Line:
    """Linear crossover: three points on the line through each pair, of which the best two live.

    `trials` are those in bounds, which the midpoint always is. It stands in for the others.
    """

    def __init__(self, parents: np.ndarray) -> None:
        mothers, fathers = parents[::2, None], parents[1::2, None]
        self._points = fathers + np.array([[0.5], [1.5], [-0.5]]) * (mothers - fathers)
        self._inside = ((self._points >= 0) & (self._points <= 1)).all(axis=2)
        self.trials = self._points[self._inside]

    def children(self, trial_costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the costs of `trials`, each pair's best two points, the better first, with costs."""
        costs = np.full(self._inside.shape, np.nan)  # NaN sorts after infinity.
        costs[self._inside] = trial_costs
        pairs, best = np.arange(len(costs))[:, None], costs.argsort(kind="stable")[:, :2]
        best *= self._inside[pairs, best]
        return np.concatenate(self._points[pairs, best]), costs[pairs, best].ravel()


class Mutation:
    def __init__(self, name: str, sigma: float) -> None:
        self._name = one_of("mutation", name, MUTATIONS)
        self._sigma = above("mutation_sigma", sigma, 0)

    def __call__(self, genes: np.ndarray, spent: float, rng: np.random.Generator) -> np.ndarray:
        """Return mutated genes.

        `spent`, the share of the budget used, narrows a nonuniform mutation.
        """
        if self._name == "reset":
            return rng.random(len(genes))
        if self._name == "nonuniform":  # Part of the way to either bound, less as time goes by.
            side, draw = rng.random((2, len(genes)))
            return genes + ((side < 0.5) - genes) * (1 - draw ** (max(1 - spent, 0.0) ** 5))
        return np.clip(genes + self._sigma * rng.standard_normal(len(genes)), 0.0, 1.0)


@register_jitable
def mate_at(
    mother: np.ndarray, father: np.ndarray, gene: int, beta: float, children: np.ndarray
) -> None:
    """Haupt and Haupt's crossover: blend one gene and swap those after it (before, if last)."""
    last = len(mother) - 1
    for j in range(last + 1):
        share = beta if j == gene else 1.0 if j > gene or gene == last else 0.0
        children[0, j] = (1 - share) * mother[j] + share * father[j]
        children[1, j] = (1 - share) * father[j] + share * mother[j]


@jitted()
def _mate_pairs(parents: np.ndarray, draws: np.ndarray, children: np.ndarray) -> None:
    for row in range(0, len(parents), 2):
        gene = int(draws[row] * parents.shape[1])
        mate_at(parents[row], parents[row + 1], gene, draws[row + 1], children[row : row + 2])


@jitted()
def _cross(parents: np.ndarray, kind: int, spread: float, rng: np.random.Generator) -> np.ndarray:
    children = parents.copy()
    genes = parents.shape[1]
    for row in range(0, len(parents), 2):
        if kind == _TWO_POINT:
            # Two different cuts, of those before each gene: swapping all genes would mix nothing.
            one = int(rng.random() * genes)
            other = (one + 1 + int(rng.random() * (genes - 1))) % genes
            for j in range(min(one, other), max(one, other)):
                children[row, j], children[row + 1, j] = parents[row + 1, j], parents[row, j]
        elif kind in (_UNIFORM, _BLEND):
            for j in range(genes):
                share = rng.random() if kind == _BLEND else np.floor(2 * rng.random())
                mother, father = parents[row, j], parents[row + 1, j]
                children[row, j] = (1 - share) * mother + share * father
                children[row + 1, j] = (1 - share) * father + share * mother
        else:
            _scatter(parents[row], parents[row + 1], kind, spread, rng, children[row])
            _scatter(parents[row + 1], parents[row], kind, spread, rng, children[row + 1])
    return children


@register_jitable
def _scatter(
    own: np.ndarray,
    other: np.ndarray,
    kind: int,
    spread: float,
    rng: np.random.Generator,
    child: np.ndarray,
) -> None:
    """Fill `child` by heuristic, BLX-α or CACM crossover. It may lie beyond its parents."""
    centre = own if rng.random() < 0.5 else other
    for j in range(len(own)):
        gap = own[j] - other[j]
        if kind == _HEURISTIC:
            # The same law as redrawing β until the gene is in bounds, without the wait.
            room = 1.0 - own[j] if gap > 0 else own[j]
            gene = own[j] + rng.random() * np.copysign(min(abs(gap), room), gap)
        elif kind == _BLX:
            gene = other[j] + gap * (rng.random() * (1 + 2 * spread) - spread)
        else:
            gene = centre[j] + spread * JITTER_SCALE * (rng.random() - 0.5)
        child[j] = min(max(gene, 0.0), 1.0)
