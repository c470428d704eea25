"""Every optimizer against its source: published, measured and required, side by side.

    python benchmarks/published.py [cacm jcell ga sea fronts moca improved default]

It prints a Markdown table, and exits 1 if a requirement fails. The tests run the same rows
with fewer runs.
"""

import sys
from functools import partial
from typing import NamedTuple

import moocore
import numpy as np
import scipy.optimize
import scipy.spatial
import search_problems as problems
from search_rivals import solve, targets_reached

import tuner
from tuner.search.base import SearchSetup
from tuner.search.dominance import pareto_ranks
from tuner.search.methods.cultural import Cultural, source_odds
from tuner.search.methods.ga import Ga


class Row(NamedTuple):
    check: str
    published: str
    measured: str
    required: str = "none"
    holds: bool | None = None


def listed(values, form=".3g"):
    return " / ".join(format(value, form) for value in values)


def bests(function, box, method, budget, runs, **options):
    settings = {"method": method, "max_evaluations": budget, "vectorized": True}
    settings["options"] = options
    return np.array(
        [tuner.minimize(lambda x: function(x.T), box, seed=s, **settings).fun for s in range(runs)]
    )


def binary_ga(function, n, seed, population=25, generations=500):
    """40 bits in all: tournaments, one-point crossover, one flip a child, and one elite."""
    rng, bits = np.random.default_rng(seed), 40 // n
    genes, least = rng.random((population, 40)) < 0.5, np.inf
    for _ in range(generations):
        whole = genes.reshape(population, n, bits) @ 2 ** np.arange(bits)
        costs = function(10.24 * whole / (2**bits - 1) - 5.12)
        least, elite = min(least, costs.min()), genes[costs.argmin()]
        one, other = rng.integers(population, size=(2, 2, population))
        mothers, fathers = genes[np.where(costs[one] <= costs[other], one, other)]
        genes = np.where(np.arange(40) < rng.integers(1, 40, (population, 1)), mothers, fathers)
        genes ^= rng.random(genes.shape) < 1 / 40
        genes[0] = elite
    return least


def cacm(runs=100):
    def mean(function, sweeps, runs, width=5.12, n=4, **options):
        box = [(-width, width)] * n
        return bests(function, box, "cacm", 25 + 30 * sweeps, runs, **options).mean()

    published = np.array([2.28e-4, 8.35e-4, 7.38e-5])
    means = [mean(problems.sphere, 50, runs, sigma=s) for s in (0.1, "random", "linear")]
    yield Row(
        "CACM sphere, σ = 0.1 / random / linear",
        listed(published, ".2e"),
        listed(means, ".2e"),
        "within 3×; linear beats random",
        np.abs(np.log(means / published)).max() < np.log(3) and means[2] < means[1],
    )
    small, large = (
        mean(lambda x, w=w: problems.sphere(x * 5.12 / w), 50, runs, w, 3) for w in (0.005, 600)
    )
    same = abs(small / large - 1) < 1e-6
    yield Row(
        "CACM sphere, box ±0.005 / ±600", "none", listed([small, large]), "equal to 1e-6", same
    )
    ours = mean(problems.rastrigin, 500, runs // 2)
    theirs = np.mean([binary_ga(problems.rastrigin, 4, seed) for seed in range(runs // 2)])
    yield Row(
        "Rastrigin, CACM / binary GA",
        "CACM lower",
        listed([ours, theirs]),
        "CACM ≤ 2.2",
        ours <= 2.2,
    )
    rates = (0, 0.1, 0.3, 0.5, 0.8)
    for sweeps in (10, 50):
        # A sweep's evaluations depend on the rate.
        ends = [
            bests(problems.sphere, [(-5.12, 5.12)] * 4, "cacm", budget, runs, mutation_rate=rate)
            for rate in rates
            for budget in [25 + round(25 * (0.9 + rate) * sweeps)]
        ]
        yield Row(
            f"CACM sphere after {sweeps} sweeps, mutation rate {listed(rates)}",
            "0.3 is fastest",
            listed(np.mean(ends, axis=1), ".2e"),
        )
    elitist = mean(problems.rastrigin, 500, runs // 2, leader_moves=0)
    yield Row("CACM Rastrigin, without / with elitism", "elitism hurts", listed([ours, elitist]))
    yield Row("CACM Rosenbrock", "none", f"{mean(problems.rosenbrock, 500, runs // 2):.3g}")
    yield Row("CACM Griewank", "none", f"{mean(problems.griewank, 500, runs // 2, 600):.3g}")


def jcell(runs=10):
    def ends(function, low, high, n=25):
        return bests(function, [(low, high)] * n, "cellular", 800_000, runs, grid=12)

    def at_most(name, published, limit, found, average=np.mean):
        label, value = "median " * (average is np.median), average(found)
        return Row(
            f"JCell {name}", published, f"{label}{value:.3g}", f"≤ {limit:g}", value <= limit
        )

    def zeros(name, published, share, found):
        hits = np.mean(found < 1e-10)
        return Row(
            f"JCell {name}, zeros", published, f"{hits:.0%}", f"≥ {share:.0%}", hits >= share
        )

    yield at_most("sphere", "1.5e-154", 1e-150, ends(problems.sphere, -5.12, 5.12))
    yield at_most("Schwefel 1.2", "6.6e-158", 1e-5, ends(problems.schwefel, -65.536, 65.536))
    yield zeros("Rastrigin", "80%", 0.7, ends(problems.rastrigin, -5.12, 5.12))
    yield zeros("Griewank", "90%", 0.6, ends(problems.griewank, -600, 600))
    yield zeros("ef10", "90%", 0.7, ends(problems.ef10, -100, 100, 10))
    yield at_most("Rosenbrock", "17.8", 25, ends(problems.rosenbrock, -5.12, 5.12), np.median)
    sounds = ends(problems.fms, -6.4, 6.35, 6)
    yield at_most("FMS", "9.06", 12, sounds)
    yield at_most("FMS, best", "4.5e-27", 1e-20, sounds, np.min)
    printed = ends(problems.sle_as_printed, -9, 11, 10)
    yield at_most("Sle, as printed", "4.3e-10", 1e-6, printed, np.median)
    yield at_most("Sle, corrected", "none", 15, ends(problems.sle, -9, 11, 10), np.median)
    narrow = ends(problems.chebyshev, -5.12, 5.12, 9)
    yield Row("JCell Chebyshev on ±5.12", "1392", f"{narrow.mean():.4g}")
    wide = ends(problems.chebyshev, -512, 512, 9)
    yield at_most("Chebyshev on ±512", "none", 500, wide, np.median)


def ga(runs=1000):
    def generations(seed):
        search = Ga(SearchSetup(2, 10_000, np.random.default_rng(seed)), population=8)
        for generation in range(301):
            search.tell(problems.haupt(10 * search.ask()))
            if search.costs.min() <= -18.5:
                return generation
        return np.inf

    found = tuner.minimize(problems.haupt, [(0, 10)] * 2, method="ga", max_evaluations=6000)
    least = scipy.optimize.minimize(problems.haupt, found.x).fun
    close = abs(least + 18.554721) < 1e-5
    yield Row("GA example, polished minimum", "−18.53", f"{least:.6f}", "−18.554721 ± 1e-5", close)
    needed = np.array([generations(seed) for seed in range(runs)])
    early, late = np.mean(needed <= 3), np.mean(needed <= 300)
    measured = f"{early:.1%} by 3; {late:.0%} by 300"
    yield Row("GA reaches −18.5", "3 generations", measured, "≥ 85% by 300", late >= 0.85)


def sea(runs=150, populations=(10, 20, 30, 100)):
    for name, landscape in (("constrained", problems.constrained_peaks), ("free", problems.peaks)):
        yield from _sea_rows(name, [landscape(layout) for layout in range(10)], runs, populations)


def _sea_rows(name, layouts, runs, populations):
    def hits(size, runs, **options):
        def hit(seed):
            result = tuner.minimize(
                lambda x: layouts[seed % 10](x.T),
                [(0, 1)] * 2,
                method="scouting",
                max_evaluations=5000 * size,
                seed=seed,
                vectorized=True,
                callback=lambda so_far: so_far.fun <= 0.01,
                options={"population": size, "select": "fitness", **options},
            )
            return result.fun <= 0.01

        return np.mean([hit(seed) for seed in range(runs)])

    sizes = listed(populations)
    shares = [hits(size, runs) for size in populations]
    check, published = f"SEA hits, {name}, population {sizes}", name == "constrained"
    yield Row(
        check, "100%" if published else "none", listed(shares, ".0%"), "≥ 98%", min(shares) >= 0.98
    )
    plain = {size: hits(size, runs // 3, sigma_max=0.01) for size in populations}
    measured = listed(plain.values(), ".0%")
    check = f"Plain EA hits, {name}, σ = 0.01"
    yield Row(check, "fewer" if published else "none", measured, "≤ 50% at 20", plain[20] <= 0.5)
    wide = hits(20, runs // 3, sigma_min=0.3)
    yield Row(f"Plain EA hits, {name}, σ = 0.3, population 20", "none", f"{wide:.0%}")


def hypervolume(costs):
    return moocore.hypervolume(costs, ref=np.ones(costs.shape[1]))


def generational_distance(number, found):
    """The mean over several fronts, in the problem's own units, to a sample of the true one."""
    scale = problems.dtlz_maxima(number)
    true = scipy.spatial.KDTree(scale * problems.dtlz_front(number, 300))
    return np.mean([np.linalg.norm(true.query(scale * f)[0]) / len(f) for f in found])


def fronts():
    limits = np.array([5 / 6, 1 - np.pi / 6, 0.09587])
    volumes = np.array([hypervolume(problems.dtlz_front(number, 400)) for number in (1, 2, 5)])
    yield Row(
        "True front's HV, DTLZ1 / 2–4 / 5–6",
        "0.8257 / 0.4678 / 0.0956",
        listed(volumes, ".4f"),
        "within 0.003 below " + listed(limits, ".4f"),
        ((volumes <= limits + 1e-5) & (volumes > limits - 0.003)).all(),
    )
    ranks, labels = np.array([1, 1, 2, 1, 3, 3, 2, 3]), np.array([0, 0, 0, 1, 1, 1, 2, 2])
    odds = 13 * source_odds(ranks, labels, np.ones(3))
    yield Row("MOCA weights × 13", "6 / 4 / 3", listed(odds), "exact", np.allclose(odds, [6, 4, 3]))


def published_moca(number, seed, **options):
    """The front after 300 generations, whatever their probes cost."""
    setup = SearchSetup(len(problems.dtlz_box(number)), 10**6, np.random.default_rng(seed))
    search = Cultural(setup, population=100, form="published", **options)
    while search.generations <= 300:
        search.tell(problems.dtlz(number, search.ask()))
    return search.costs[pareto_ranks(search.costs) == 1]


def improved_moca(number, seed, budget=100_000, **options):
    box, function = problems.dtlz_box(number), partial(problems.dtlz, number)
    settings = {"max_evaluations": budget, "seed": seed, "options": options}
    return tuner.pareto(lambda x: function(x.T).T, box, vectorized=True, **settings).fun


def _front_rows(name, solver, published, floors, runs, numbers):
    for number in numbers:
        found = [solver(number, seed) for seed in range(runs)]
        volume, floor = np.mean([hypervolume(front) for front in found]), floors[number - 1]
        distance = generational_distance(number, found)
        yield Row(
            f"{name} DTLZ{number}, HV (GD)",
            published[number - 1],
            f"{volume:.4f} ({distance:.2g})",
            f"HV ≥ {floor}",
            volume >= floor,
        )


def moca(runs=20, numbers=range(1, 7)):
    published = ["illegible; ≥ 0.68 implied", "0.260", "0.253", "0.135", "0.0905", "0.034"]
    floors = [0.35, 0.25, 0.10, 0.12, 0.07, 0.06]
    return _front_rows("MOCA", published_moca, published, floors, runs, numbers)


def improved(runs=10, numbers=range(1, 7)):
    published = [f"NSGA-II {volume}" for volume in (0.761, 0.375, 0.374, 0.376, 0.0929, 0.0835)]
    floors = [0.765, 0.40, 0.40, 0.40, 0.091, 0.091]
    return _front_rows("Improved MOCA", improved_moca, published, floors, runs, numbers)


def default(runs=7):
    solvers = ("auto", "pycma", "SciPy DE", "cacm")
    errors = np.array(
        [
            [
                [solve(solver, function, n, 1000 * n, instance).min() for solver in solvers]
                for _, n, function in problems.comparison_suite(instance)
            ]
            for instance in range(runs)
        ]
    )
    errors[:, -1] -= errors[:, -1].min()  # The PID problem's minimum is the best that was seen.
    scores = targets_reached(errors).mean(axis=(0, 1))
    medians = np.maximum(np.median(errors, axis=0), 1e-8)
    losses = (medians[:, :1] > 2 * medians[:, 1:3]).sum(axis=0)
    name = "Suite score, " + " / ".join(solvers)
    yield Row(name, "none", listed(scores, ".3f"), "≥ pycma − 0.02", scores[0] >= scores[1] - 0.02)
    few = (losses <= [3, 2]).all()
    yield Row("Suite losses of auto to pycma / SciPy DE", "none", listed(losses), "≤ 3 / 2", few)


GROUPS = {
    group.__name__: group for group in (cacm, jcell, ga, sea, fronts, moca, improved, default)
}

if __name__ == "__main__":
    print("| Check | Published | Measured | Required | Holds |\n|---|---|---|---|---|")
    failed = False
    for group in sys.argv[1:] or GROUPS:
        for *cells, holds in GROUPS[group]():
            verdict = "" if holds is None else "yes" if holds else "**no**"
            failed |= verdict == "**no**"
            print("|", " | ".join([*cells, verdict]), "|", flush=True)
    sys.exit(failed)
