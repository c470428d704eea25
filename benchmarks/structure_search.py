"""How well and how quickly each structure is searched.

A cost is over the least that any search found, among them three long runs of pycma from a fresh
scatter. Time is the whole warm command's, over that of importing python-control.
"""

import argparse
import resource
import subprocess
import sys

import cma
import numpy as np

from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.request.specify import specify
from tuner.designs.solving.descent import completed
from tuner.designs.solving.objective import Objective
from tuner.designs.solving.optimum import find_optimum

COLUMN = "12.8*exp(-s)/(16.7*s+1), -18.9*exp(-3*s)/(21*s+1); "
COLUMN += "6.6*exp(-7*s)/(10.9*s+1), -19.4*exp(-3*s)/(14.2*s+1)"
BUCK = "12*exp(-5e-6*s)/(2.2e-9*s^2+1.4e-5*s+1)"
BELT = "exp(-0.001*s)*(s^2+10*s+4e4)/((s^2+40*s+16e4)*(2e-4*s+5e-4))"
VESSEL = "exp(-8*s)/((100*s+1)*(15*s+1)*(5*s+1)); exp(-s)/(5*s+1)"
PAIR = "2*exp(-5*s)/(20*s+1), -exp(-2*s)/(30*s+1)"
ROOMS = "; ".join(
    ", ".join(
        f"{0.4 ** abs(i - j):.2f}*exp(-{1 + abs(i - j)}*s)/({10 + 3 * i + 2 * j}*s+1)"
        for j in range(4)
    )
    for i in range(4)
)
LEVELS = {"limits": (-100, 100), "period": 1, "parameters": {"delay": 2}}
CASES = {
    "feedforward": (PAIR, {"feedforward": True, "period": 0.2}),
    "notch": (BELT, {"controller": "pi", "notch": "auto", "period": 5e-4}),
    "2p2z": (BUCK, {"controller": "2p2z", "period": 5e-6, "ms": 2}),
    "3p3z": (BUCK, {"controller": "3p3z", "period": 5e-6, "ms": 2}),
    "smith": ("exp(-5*s)/(s+1)^2", {"controller": "smith", "period": 0.1}),
    "heat-cool": ("peltier", {"controller": "heat-cool", "setpoints": [12, 35], **LEVELS}),
    "scheduled": ("peltier", {"controller": "scheduled", "setpoints": [12, 25, 35], **LEVELS}),
    "cascade": (VESSEL, {"controller": "cascade", "period": 0.5}),
    "multiloop": (COLUMN, {"controller": "multiloop", "period": 0.1}),
    "mimo": (COLUMN, {"controller": "mimo", "period": 0.1}),
    "mimo, 4 by 4": (ROOMS, {"controller": "mimo", "period": 0.5}),
}


def longest_search(task, optimum, evaluations):
    """The winner of each run, which starts narrower than the last and from its result."""
    objective, rng = Objective(optimum.problem), np.random.default_rng(1)
    coordinates = SearchPlan.of(task.structure).coordinates(optimum.problem, False)
    points = coordinates.scatter(2**14, rng)
    centre, free = points[objective(coordinates.values(points)).argmin()], coordinates.free
    for spread in (1.0, 0.3, 0.05):
        options = {
            "popsize": 64,
            "maxfevals": evaluations // 3,
            "verbose": -9,
            "seed": 1,
            "tolfun": 0,
        }
        run = cma.CMAEvolutionStrategy(centre[free], spread, options | {"tolflatfitness": 9})
        while not run.stop():
            rows = np.array(run.ask())
            costs = objective(coordinates.values(completed(rows, centre, free)))
            run.tell(list(rows), np.log(np.minimum(costs, 1e300)).tolist())
        centre = completed(run.result.xbest[None], centre, free)[0]
        yield coordinates.values(centre[None])[0]


def costs(plant, options, methods):
    tasks = [specify(plant, **options, goal="load", optimizer=each) for each in methods]
    optima = [*map(find_optimum, tasks)]
    problem, count = (
        optima[0].problem,
        SearchPlan.of(tasks[0].structure).coordinates(optima[0].problem, False).free.sum(),
    )
    longer = problem.on([each._replace(steps=2 * each.steps) for each in problem.spec.scenarios])
    others = longest_search(tasks[0], optima[0]._replace(problem=longer), 6000 * count)
    found = longer.simulate(np.array([*(each.values for each in optima), *others]))[0]
    return count, found[: len(methods)] / found.min()


def seconds(code):
    """Of the processor, in the quickest of two runs."""
    times = []
    for _ in range(2):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-c", code], check=True)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]))
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--optimizer", action="append")
    given = parser.parse_args()
    methods, unit = given.optimizer or ["auto", "cacm", "ga"], seconds("import control")
    print("| Structure | Searched |", " | ".join(f"`{each}`" for each in methods), "| Time |")
    print("|---|--:|", "--:|" * (1 + len(methods)), sep="")
    for name in given.only or CASES:
        plant, options = CASES[name]
        count, ratios = costs(plant, options, methods)
        time = seconds(f"import tuner; tuner.export(tuner.tune({plant!r}, **{options}))") / unit
        print(
            f"| {name} | {count} |",
            *(f"{each:.3f} |" for each in ratios),
            f"{time:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
