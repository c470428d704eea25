import cma
import numpy as np
import pytest

import tuner
from tuner.search.cmaes import Cmaes, learning_rates

N = 8
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]


def ellipsoid(x):
    return ((x - 0.4) @ ROTATION) ** 2 @ np.logspace(0, 6, N)


def test_rates_and_weights_are_those_of_pycma():
    theirs = cma.CMAEvolutionStrategy([0.5] * N, 0.1, {"verbose": -9}).sp
    rates, weights = learning_rates(N, theirs.popsize)
    assert rates.mass == pytest.approx(theirs.weights.mueff)
    assert (rates.rank_one, rates.rank_mu) == pytest.approx((theirs.c1, theirs.cmu), rel=0.02)
    assert weights == pytest.approx(np.array(theirs.weights), abs=0.01)


@pytest.mark.slow
def test_it_learns_a_rotated_ellipsoid_as_fast_as_pycma():
    def ours(seed):
        search = Cmaes(np.full(N, 0.6), 0.05, 10, np.random.default_rng(seed))
        for generation in range(1, 2000):
            costs = ellipsoid(search.ask())
            if costs.min() < 1e-10:
                return 10 * generation
            search.tell(costs)
        return np.inf

    def theirs(seed):
        options = {"verbose": -9, "seed": seed + 1, "ftarget": 1e-10, "popsize": 10}
        return cma.CMAEvolutionStrategy([0.6] * N, 0.05, options).optimize(ellipsoid).countevals

    assert np.median([ours(seed) for seed in range(7)]) < 1.15 * np.median(
        [theirs(seed) for seed in range(7)]
    )


def test_restarts_find_the_global_minimum_of_rastrigin():
    def rastrigin(x):
        return np.sum(10 + (x - 1) ** 2 - 10 * np.cos(2 * np.pi * (x - 1)))

    assert tuner.minimize(rastrigin, [(-5, 5)] * 3, max_evaluations=30_000).fun < 1e-8
