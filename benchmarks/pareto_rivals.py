"""Improved MOCA beside pymoo's NSGA-II and SMS-EMOA, at equal evaluations.

Each returns at most 100 points. Hypervolumes are of objectives scaled by the true front's range,
up to 1, and are means over the seeds.
"""

import time

import numpy as np
import search_problems as problems
from published import hypervolume
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import tuner

BUDGETS = {3: 100_000, 2: 25_000}  # By the number of objectives.
SEEDS = range(3)


def cases():
    """Name, pymoo's problem, and the least and greatest value of each objective on its front."""
    for number in range(1, 7):
        problem = get_problem(f"dtlz{number}", n_var=len(problems.dtlz_box(number)), n_obj=3)
        yield f"DTLZ{number}", problem, 0, problems.dtlz_maxima(number)
    for number in (1, 2, 3, 4, 6):
        problem = get_problem(f"zdt{number}")
        front = problem.pareto_front()
        yield f"ZDT{number}", problem, front.min(axis=0), front.max(axis=0)


def ours(problem, seed, budget=None, **options):
    box = np.column_stack(problem.bounds())
    settings = {
        "max_evaluations": budget or BUDGETS[problem.n_obj],
        "seed": seed,
        "options": options,
    }
    return tuner.pareto(lambda x: problem.evaluate(x.T).T, box, vectorized=True, **settings).fun


def theirs(algorithm, problem, seed, budget=None):
    return minimize(problem, algorithm, ("n_eval", budget or BUDGETS[problem.n_obj]), seed=seed).F


SOLVERS = {
    "Improved MOCA": ours,
    "with topographical": lambda problem, seed: ours(problem, seed, topographical="rank"),
    "NSGA-II": lambda problem, seed: theirs(NSGA2(100), problem, seed),
    "SMS-EMOA": lambda problem, seed: theirs(SMSEMOA(100), problem, seed),
}

if __name__ == "__main__":
    print("| Problem |", " | ".join(SOLVERS), "|\n" + "|---" * (1 + len(SOLVERS)) + "|")
    seconds = dict.fromkeys(SOLVERS, 0.0)
    for name, problem, low, high in cases():
        volumes = []
        for label, solver in SOLVERS.items():
            start = time.process_time()
            fronts = [solver(problem, seed) for seed in SEEDS]
            seconds[label] += time.process_time() - start
            volumes.append(np.mean([hypervolume((f - low) / (high - low)) for f in fronts]))
        print(f"| {name} |", " | ".join(f"{volume:.4f}" for volume in volumes), "|", flush=True)
    ratios = (f"{taken / seconds['NSGA-II']:.2f}" for taken in seconds.values())
    print("| Time over NSGA-II's |", " | ".join(ratios), "|")
