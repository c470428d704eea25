"""Our methods and their rivals behind one call: a function of rows, on ±5, within a budget."""

import warnings

import numpy as np
from scipy.optimize import differential_evolution

import tuner

with warnings.catch_warnings(action="ignore"):
    import cma

OURS = ("auto", "cacm", "ga", "cellular", "scouting", "cultural")
RIVALS = ("pycma", "SciPy DE")
TARGETS = np.logspace(2, -8, 51)


class Counted:
    """The cost of every evaluation within the budget, in order."""

    def __init__(self, function, budget):
        self._function, self._budget, self._batches, self.calls = function, budget, [], 0

    def __call__(self, rows):
        self._batches.append(self._function(rows))
        self.calls += len(rows)
        return self._batches[-1]

    @property
    def costs(self):
        return np.concatenate(self._batches)[: self._budget]


def solve(solver, function, n, budget, seed):
    """Every solver evaluates a whole batch in one call."""
    counted, box = Counted(function, budget), [(-5, 5)] * n
    if solver == "pycma":
        _restart_pycma(counted, n, budget, seed)
    elif solver == "SciPy DE":
        settings = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
        differential_evolution(
            lambda x: counted(x.T), box, maxiter=budget // (15 * n), seed=seed, **settings
        )
    else:
        settings = {"max_evaluations": budget, "seed": seed, "vectorized": True}
        tuner.minimize(lambda x: counted(x.T), box, method=solver, **settings)
    return counted.costs


def _restart_pycma(counted, n, budget, seed):
    """IPOP, started as pycma's own BBOB experiments are: uniform in ±4, with σ = 2."""
    rng, population = np.random.default_rng(seed), 4 + int(3 * np.log(n))
    while counted.calls < budget:
        options = {"bounds": [-5, 5], "popsize": population, "verbose": -9}
        options["seed"] = int(rng.integers(1, 2**31))
        search = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, n), 2, options)
        while counted.calls < budget and not search.stop():
            points = search.ask()
            search.tell(points, list(counted(np.array(points))))
        population *= 2


def targets_reached(errors):
    """The share of the 51 targets, from 1e2 down to 1e-8, that each error reaches."""
    return (np.asarray(errors)[..., None] <= TARGETS).mean(axis=-1)
