"""One run of active CMA-ES in the unit box, with the defaults of Hansen's tutorial."""

import functools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tuner.jit import jitted

PATIENCE = 5
HOPELESS = 0.05
"""A run is given up once its recent costs vary by under this share of its gap to the best known."""


class Rates(NamedTuple):
    mass: float  # The variance-effective selection mass, μ_eff.
    step_path: float
    step_damping: float
    shape_path: float
    rank_one: float
    rank_mu: float


@functools.lru_cache(64)
def learning_rates(n: int, population: int) -> tuple[Rates, np.ndarray]:
    """CMA-ES's default learning rates, and each rank's weight.

    The worse half's weights are negative.
    """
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
    """One run of CMA-ES, the covariance matrix adaptation evolution strategy, by ask and tell.

    Samples come from the covariance's Cholesky factor, which costs far less than its eigenvectors.
    """

    def __init__(
        self,
        mean: np.ndarray,
        sigma: float,
        population: int,
        rng: np.random.Generator,
        covariance: np.ndarray | None = None,
    ) -> None:
        n = len(mean)
        self._rng = rng
        rates, self._weights = learning_rates(n, population)
        self._rates = np.array(rates)
        self._mean, self._sigma = mean.copy(), sigma
        self._covariance, self._factor = np.eye(n), np.eye(n)
        self._narrowest = self._widest = 1.0
        if covariance is not None:
            self._covariance = covariance.copy()
            self._narrowest, self._widest = _factorise(self._covariance, self._factor)
        self._paths = np.zeros((2, n))
        self._normals, self._steps = np.empty((2, population, n))
        self._generation = 0
        # In many dimensions the covariance moves slowly. Its factor may fall 5% behind.
        self._factor_every = max(1, min(n // 10, int(0.05 / (rates.rank_one + rates.rank_mu))))
        self._bests: deque[float] = deque(maxlen=PATIENCE + math.ceil(10 * n / population))
        self._typical = self.quartile = math.inf
        self._flat = False

    @property
    def spread(self) -> np.ndarray:
        """The covariance of the next samples."""
        return self._sigma**2 * self._factor @ self._factor.T

    @property
    def degenerate(self) -> bool:
        return not (
            self._narrowest * 1e7 > self._widest and 1e-12 < self._sigma * self._widest < 10
        )

    def ask(self) -> np.ndarray:
        self._rng.standard_normal(out=self._normals)
        points = np.empty(self._steps.shape)
        _sample(self._mean, self._sigma, self._factor, self._normals, self._steps, points)
        return points

    def tell(self, costs: np.ndarray) -> None:
        """Adapt the distribution to the costs of the last points.

        `quartile` becomes the cost that a quarter of them beat.
        """
        order = costs.argsort(kind="stable")
        self._generation += 1
        self._sigma *= _adapt(
            self._mean,
            self._sigma,
            self._covariance,
            self._paths,
            self._steps,
            self._normals,
            order,
            self._weights,
            self._rates,
            self._generation,
        )
        if self._generation % self._factor_every == 0:
            self._narrowest, self._widest = _factorise(self._covariance, self._factor)
        best, self._typical = costs.item(order[0]), costs.item(order[len(order) // 2])
        self._bests.append(best)
        self._flat = math.isclose(best, costs.item(order[-1]), rel_tol=1e-12)
        self.quartile = costs.item(order[len(order) // 4])

    def finished(self, incumbent: float) -> bool:
        """Whether the run has converged, is degenerate, or has no hope of beating `incumbent`."""
        if self._flat or self.degenerate:
            return True
        best = min(self._bests)
        spread = max(self._typical, *self._bests) - best
        return len(self._bests) == self._bests.maxlen and spread < HOPELESS * (best - incumbent)


# These run before the first result, so they avoid what Numba is slow to compile: allocation, min
# and max, and checks for division by zero. Sums may be reordered, which lets long ones vectorise.
_kernel = jitted(fastmath={"reassoc"}, error_model="numpy")


@_kernel
def _sample(
    mean: np.ndarray,
    sigma: float,
    factor: np.ndarray,
    normals: np.ndarray,
    steps: np.ndarray,
    points: np.ndarray,
) -> None:
    """Fill `steps`, and `points` with where they lead, mirrored into the box."""
    for k in range(len(steps)):
        for i in range(len(mean)):
            step = 0.0
            for j in range(i + 1):
                step += factor[i, j] * normals[k, j]
            x = mean[i] + sigma * step
            steps[k, i], points[k, i] = step, abs(x - 2 * np.rint(x / 2))


@_kernel
def _factorise(covariance: np.ndarray, factor: np.ndarray) -> tuple[float, float]:
    """Write the Cholesky factor into `factor`.

    Returns the least pivot, or 0 if it fails, and the largest standard deviation along an axis.
    """
    narrowest, widest = math.inf, 0.0
    for i in range(len(factor)):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j and not rest > 0:
                return 0.0, 1.0
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
        narrowest = factor[i, i] if factor[i, i] < narrowest else narrowest
        widest = covariance[i, i] if covariance[i, i] > widest else widest
    return narrowest, math.sqrt(widest)


@_kernel
def _adapt(
    mean: np.ndarray,
    sigma: float,
    covariance: np.ndarray,
    paths: np.ndarray,
    steps: np.ndarray,
    whitened: np.ndarray,
    order: np.ndarray,
    weights: np.ndarray,
    rates: np.ndarray,
    generation: int,
) -> float:
    """The CMA-ES update of the mean, the evolution paths and the covariance's lower triangle.

    `order` ranks the steps, the best first. Returns the factor by which to multiply sigma.
    """
    mass, step_rate, damping, shape_rate, rank_one, rank_mu = rates
    population, n = steps.shape
    length = 0.0
    for i in range(n):
        white = 0.0
        for k in range(population // 2):
            white += weights[k] * whitened[order[k], i]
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
        shift = 0.0
        for k in range(population // 2):
            shift += weights[k] * steps[order[k], i]
        mean[i] += sigma * shift
        paths[1, i] *= 1 - shape_rate
        paths[1, i] += 0.0 if waits else math.sqrt(intake * mass) * shift
        for j in range(i + 1):
            covariance[i, j] = kept * covariance[i, j] + rank_one * paths[1, i] * paths[1, j]

    for rank in range(population):
        k, weight = order[rank], rank_mu * weights[rank]
        if weight < 0:  # Normalised, so that the covariance stays positive definite.
            square = 0.0
            for i in range(n):
                square += whitened[k, i] * whitened[k, i]
            weight *= n / square
        for i in range(n):
            pull = weight * steps[k, i]
            for j in range(i + 1):
                covariance[i, j] += pull * steps[k, j]
    growth = step_rate / damping * (length - 1)
    return math.exp(growth if growth < 1 else 1.0)
