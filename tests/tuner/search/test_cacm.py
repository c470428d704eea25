import itertools

import numpy as np
import pytest

import tuner
from tuner.search.base import SearchSetup
from tuner.search.driver import run_search
from tuner.search.methods.cacm import Cacm
from tuner.search.space import Space


def sphere(x):
    return (x**2).sum(axis=-1)


def rastrigin(x):
    return (10 + x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=-1)


def mean_best(function, sweeps, runs, **options):
    space, budget = Space([(-5.12, 5.12)] * 4), 25 + 30 * sweeps
    results = (
        run_search(function, space, method="cacm", budget=budget, seed=seed, options=options)
        for seed in range(runs)
    )
    return np.mean([result.fun for result in results])


@pytest.mark.slow
def test_sphere_is_within_three_times_the_published_means():
    published = {0.1: 2.28e-4, "random": 8.35e-4, "linear": 7.38e-5}
    measured = {sigma: mean_best(sphere, 50, 100, sigma=sigma) for sigma in published}
    for sigma, mean in published.items():
        assert mean / 3 < measured[sigma] < mean * 3
    assert measured["linear"] < measured["random"]


@pytest.mark.slow
def test_rastrigin():
    assert mean_best(rastrigin, 500, 50) <= 2.2


def test_the_size_of_the_box_does_not_matter():
    small, large = (
        tuner.minimize(
            lambda x, w=width: sphere(x * 5.12 / w), [(-width, width)] * 3, method="cacm"
        )
        for width in (0.005, 600)
    )
    assert small.fun == pytest.approx(large.fun, rel=1e-6)


@pytest.mark.parametrize("side", [2, 5, 6])
def test_batches_equal_visiting_the_cells_one_by_one(side):
    def cost(points):
        return rastrigin(10 * points - 5)

    sweeps = []

    class Watched(Cacm):
        def _draw_sweep(self):
            sweeps.append((self.points.copy(), super()._draw_sweep()))
            return sweeps[-1][1]

    search = Watched(SearchSetup(3, 2000, np.random.default_rng(0)), grid=side, leader_moves=0.5)
    while len(sweeps) < 20:
        search.tell(cost(search.ask()))
    for (before, sweep), (after, _) in itertools.pairwise(sweeps):
        points = before.copy()
        for cell in range(side * side):
            row, column = divmod(cell, side)
            if sweep.mutates[cell]:
                points[cell] = sweep.mutants[cell]
            moves = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
            near = [(row + i) % side * side + (column + j) % side for i, j in moves]
            best = near[cost(points[near]).argmin()]
            if sweep.imitates[cell] and (best != cell or sweep.leader_moves[cell]):
                points[cell] = np.clip(points[best] + sweep.steps[cell], 0, 1)
        assert points.tolist() == after.tolist()


def test_in_lockstep_every_cell_imitates_what_it_saw_before_any_moved():
    search = Cacm(SearchSetup(3, 2000, np.random.default_rng(0)), lockstep=True)
    search.tell(sphere(search.ask()))
    for _ in range(20):
        before = search.points.copy()
        search.tell(sphere(search.ask()))
        sweep = search.sweep
        grid = np.where(sweep.mutates[:, None], sweep.mutants, before).reshape(5, 5, 3)
        shifts = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
        near = np.array([np.roll(grid, shift, (0, 1)).reshape(25, 3) for shift in shifts])
        copies = np.clip(near[sphere(near).argmin(axis=0), range(25)] + sweep.steps, 0, 1)
        assert search.ask().tolist() == copies[sweep.imitates].tolist()
        search.tell(sphere(copies[sweep.imitates]))
