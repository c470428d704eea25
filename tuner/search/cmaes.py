"""One run of active CMA-ES in the unit box, with the defaults of Hansen's tutorial."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numba import njit


class Rates(NamedTuple):
    mass: float  # The variance-effective selection mass, μ_eff.
    step_path: float
    step_damping: float
    shape_path: float
    rank_one: float
    rank_mu: float


def learning_rates(n: int, population: int) -> tuple[Rates, np.ndarray]:
    """The rates, and the weight of each rank. The worse half's weights are negative."""
    weights = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    good, bad = weights[: population // 2], weights[population // 2 :]
    mass, bad_mass = (float(part.sum() ** 2 / (part**2).sum()) for part in (good, bad))
    step_path = (mass + 2) / (n + mass + 5)
    rank_one = 2 / ((n + 1.3) ** 2 + mass)
    rank_mu = min(1 - rank_one, 2 * (0.25 + mass + 1 / mass - 2) / ((n + 2) ** 2 + mass))
    good /= good.sum()
    bad *= min(
        1 + rank_one / rank_mu,
        1 + 2 * bad_mass / (mass + 2),
        (1 - rank_one - rank_mu) / (n * rank_mu),
    ) / abs(bad.sum())
    damping = 1 + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1) + step_path
    shape_path = (4 + mass / n) / (n + 4 + 2 * mass / n)
    return Rates(mass, step_path, damping, shape_path, rank_one, rank_mu), weights


class Cmaes:
    def __init__(
        self, mean: np.ndarray, sigma: float, population: int, rng: np.random.Generator
    ) -> None:
        n = len(mean)
        self.population = population
        self._rng = rng
        self._rates, self._weights = learning_rates(n, population)
        self._mean, self._sigma = mean.copy(), sigma
        self._covariance, self._axes, self._variances = np.eye(n), np.eye(n), np.ones(n)
        self._paths = np.zeros((2, n))
        self._generation = 0
        learning = self._rates.rank_one + self._rates.rank_mu
        self._decompose_every = max(1, int(1 / (10 * n * learning)))
        self._bests: deque[float] = deque(maxlen=10 + math.ceil(30 * n / population))
        self._flat = False

    def ask(self) -> np.ndarray:
        self._normals = self._rng.standard_normal((self.population, len(self._mean)))
        self._steps = (self._normals * np.sqrt(self._variances)) @ self._axes.T
        return _mirror(self._mean, self._sigma, self._steps)

    def tell(self, costs: np.ndarray) -> None:
        order = costs.argsort(kind="stable")
        self._generation += 1
        self._sigma *= _adapt(
            self._mean,
            self._sigma,
            self._covariance,
            self._paths,
            self._steps[order],
            self._normals[order] @ self._axes.T,
            self._weights,
            tuple(self._rates),
            self._generation,
        )
        if self._generation % self._decompose_every == 0:
            self._variances, self._axes = np.linalg.eigh(self._covariance)
        best, worst = float(costs[order[0]]), float(costs[order[-1]])
        self._bests.append(best)
        self._flat = math.isclose(best, worst, rel_tol=1e-9)

    def finished(self, incumbent: float) -> bool:
        """Converged, degenerate, or stalled behind the best cost known."""
        least, most = self._variances[0], self._variances[-1]
        if self._flat or not least * 1e14 > most or not 1e-12 < self._sigma * most**0.5 < 10:
            return True
        best = min(self._bests)
        return (
            len(self._bests) == self._bests.maxlen
            and best > incumbent
            and math.isclose(best, max(self._bests), rel_tol=1e-6)
        )


@njit(cache=True)
def _mirror(mean: np.ndarray, sigma: float, steps: np.ndarray) -> np.ndarray:
    points = np.empty(steps.shape)
    for k in range(len(steps)):
        for i in range(len(mean)):
            folded = (mean[i] + sigma * steps[k, i]) % 2.0
            points[k, i] = min(folded, 2.0 - folded)
    return points


@njit(cache=True)
def _adapt(
    mean: np.ndarray,
    sigma: float,
    covariance: np.ndarray,
    paths: np.ndarray,
    steps: np.ndarray,
    whitened: np.ndarray,
    weights: np.ndarray,
    rates: tuple[float, ...],
    generation: int,
) -> float:
    """Move mean, paths and covariance towards the steps, best first. Returns sigma's factor."""
    mass, step_rate, damping, shape_rate, rank_one, rank_mu = rates
    population, n = steps.shape
    shift, length = np.zeros(n), 0.0
    for i in range(n):
        white = 0.0
        for k in range(population // 2):
            shift[i] += weights[k] * steps[k, i]
            white += weights[k] * whitened[k, i]
        mean[i] += sigma * shift[i]
        paths[0, i] *= 1 - step_rate
        paths[0, i] += math.sqrt(step_rate * (2 - step_rate) * mass) * white
        length += paths[0, i] * paths[0, i]
    length = math.sqrt(length / n) / (1 - 1 / (4 * n) + 1 / (21 * n * n))

    # While sigma is far too small, the shape's path waits for it.
    waits = length / math.sqrt(1 - (1 - step_rate) ** (2.0 * generation)) >= 1.4 + 2 / (n + 1)
    intake = shape_rate * (2 - shape_rate)
    kept = 1 - rank_one + (rank_one * intake if waits else 0.0)
    for k in range(population):
        kept -= rank_mu * weights[k]
    for i in range(n):
        paths[1, i] *= 1 - shape_rate
        paths[1, i] += 0.0 if waits else math.sqrt(intake * mass) * shift[i]
    for i in range(n):
        for j in range(n):
            covariance[i, j] = kept * covariance[i, j] + rank_one * paths[1, i] * paths[1, j]

    for k in range(population):
        weight = rank_mu * weights[k]
        if weight < 0:  # Normalised, so that the covariance stays positive definite.
            square = 0.0
            for i in range(n):
                square += whitened[k, i] * whitened[k, i]
            weight *= n / square
        for i in range(n):
            for j in range(n):
                covariance[i, j] += weight * steps[k, i] * steps[k, j]
    return math.exp(min(1.0, step_rate / damping * (length - 1)))
