"""All six methods, restarting pycma and SciPy's differential evolution on the BBOB suite.

    python benchmarks/bbob.py [figure.svg]

24 functions, 2, 5 and 10 dimensions, 5 instances, 1000n evaluations. Solvers take turns on each
problem, so that their CPU times, which include the function's own, can be compared.
"""

import sys
import time

import ioh
import numpy as np
from matplotlib.figure import Figure
from search_rivals import OURS, RIVALS, solve, targets_reached

from tuner.report.drawing import style
from tuner.report.ticks import label_plainly

DIMENSIONS = (2, 5, 10)
INSTANCES = range(1, 6)
SPENT = np.geomspace(1, 1000, 40)  # Evaluations per variable.


def run(solver, number, instance, n):
    """The share of targets reached at each of `SPENT`, and the seconds taken."""
    problem = ioh.get_problem(number, instance, n, ioh.ProblemClass.BBOB)
    start = time.process_time()
    costs = solve(solver, lambda x: np.array(problem(x.tolist())), n, 1000 * n, instance)
    seconds = time.process_time() - start
    errors = np.minimum.accumulate(costs) - problem.optimum.y
    return targets_reached(
        errors[np.minimum(np.rint(n * SPENT).astype(int), len(errors)) - 1]
    ), seconds


def draw(curves, path):
    with style():
        figure = Figure(figsize=(9.4, 3.8))
        axes = figure.subplots(1, len(DIMENSIONS), sharey=True)
        for index, (axis, n) in enumerate(zip(axes, DIMENSIONS, strict=True)):
            for solver, shares in curves.items():
                look = {"linestyle": "--" if solver in RIVALS else "-", "label": solver}
                width = 2.4 if solver == "auto" else 1.3
                axis.semilogx(SPENT, shares[index].mean(axis=0), linewidth=width, **look)
            axis.set(title=f"BBOB, {n} dimensions", xlabel="evaluations per variable")
            label_plainly(axis.xaxis)
        axes[0].set(ylabel="share of targets reached", ylim=(0, 1))
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
        figure.savefig(path, metadata={"Date": None} if path.endswith(".svg") else None)


if __name__ == "__main__":
    solvers = (*OURS, *RIVALS)
    cases = [(number, instance) for number in range(1, 25) for instance in INSTANCES]
    curves = {solver: np.empty((len(DIMENSIONS), len(cases), len(SPENT))) for solver in solvers}
    seconds = dict.fromkeys(solvers, 0.0)
    for solver in solvers:
        run(solver, 1, 1, 2)  # Compiling is not timed.
    for i, n in enumerate(DIMENSIONS):
        for j, case in enumerate(cases):
            for solver in solvers:
                curves[solver][i, j], taken = run(solver, *case, n)
                seconds[solver] += taken
    print("| Solver | n = 2 | n = 5 | n = 10 | All | Time over pycma's |\n" + "|---" * 6 + "|")
    for solver, shares in curves.items():
        cells = [*shares[..., -1].mean(axis=1), shares[..., -1].mean()]
        cells.append(seconds[solver] / seconds["pycma"])
        print(f"| {solver} |", " | ".join(f"{cell:.3f}" for cell in cells), "|")
    lead = (curves["auto"] - curves["pycma"])[..., -1]
    print(f"auto leads pycma by {lead.mean():.3f} ± {lead.std() / lead.size**0.5:.3f} (one s.e.)")
    for path in sys.argv[1:]:
        draw(curves, path)
