"""The speed of tuning the user's own controller, as ratios in one run.

    python benchmarks/own_speed.py

A candidate's step in the user's C is set against a plain C loop over the same plant, with the same
controller in a file of its own. Whole warm commands are set against `python -c "import control"`.
"""

import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import control
import numpy as np
from motion_time import seconds

from tuner.designs.request.specify import specify

PLANT, PERIOD, DELAY = "exp(-0.5*s)/(s+1)^3", 0.05, 10
CANDIDATES, STEPS, ROUNDS = 256, 4000, 15
LOOP = "--plant", PLANT, "--limits", -5, 5, "--period", PERIOD

PID = """\
#define KP 0.5f
#define PERIOD 0.05f
static float reset_time = 8.0f, rate_time = 0.2f;

float regulate(float setpoint, float measured)
{
    static float integral, slope, last;
    const float error = setpoint - measured;
    slope += 0.3f * ((last - measured) / PERIOD - slope);
    last = measured;
    const float output = KP * (error + rate_time * slope) + integral;
    if (output > 5) return 5;
    if (output < -5) return -5;
    integral += KP * PERIOD / reset_time * error;
    return output;
}
"""
TUNABLES = "KP", "reset_time", "rate_time"

PLAIN_LOOP = """\
#include <math.h>
#include <stdio.h>
#include <time.h>
float regulate(float setpoint, float measured);
double a[3][3] = {%s}, b[3] = {%s}, c[3] = {%s};
int main(void)
{
    const clock_t began = clock();
    double iae = 0;
    for (int run = 0; run < %d; run++) {
        double x[3] = {0}, in_transit[%d] = {0};
        for (int k = 0, head = 0; k < %d; k++) {
            const double y = c[0] * x[0] + c[1] * x[1] + c[2] * x[2], u = in_transit[head];
            double next[3];
            in_transit[head] = regulate(2.5f, y);
            head = head + 1 < (int)(sizeof in_transit / sizeof *in_transit) ? head + 1 : 0;
            iae += fabs(2.5 - y);
            for (int i = 0; i < 3; i++)
                next[i] = a[i][0] * x[0] + a[i][1] * x[1] + a[i][2] * x[2] + b[i] * u;
            for (int i = 0; i < 3; i++) x[i] = next[i];
        }
    }
    printf("%%g %%g", (double)(clock() - began) / CLOCKS_PER_SEC, iae);
}
"""


def table_of_rules(kind="mamdani"):
    """A PI as 25 rules, in FuzzyLite's language."""
    sets = "NB", "NS", "ZE", "PS", "PB"
    triangles = [
        f"term: {n} Triangle {i / 2 - 1.5} {i / 2 - 1} {i / 2 - 0.5}" for i, n in enumerate(sets)
    ]
    constants = [f"term: {name} Constant {at / 2 - 1}" for at, name in enumerate(sets)]
    mamdani = ["aggregation: Maximum", "defuzzifier: Centroid 200", *triangles]
    lines = [
        *("Engine: pi", "InputVariable: error", "range: -1 1", "lock-range: true", *triangles),
        *("InputVariable: rate", "range: -1 1", "lock-range: true", *triangles),
        *("OutputVariable: change", "range: -1 1"),
        *(mamdani if kind == "mamdani" else ["defuzzifier: WeightedAverage", *constants]),
        *(
            "RuleBlock: rules",
            "conjunction: Minimum",
            "implication: Minimum",
            "activation: General",
        ),
        *(
            f"rule: if error is {error} and rate is {rate} "
            f"then change is {sets[min(max(i + j - 2, 0), 4)]}"
            for i, error in enumerate(sets)
            for j, rate in enumerate(sets)
        ),
    ]
    return "\n".join(lines) + "\n"


def step_times(folder):
    """Nanoseconds for a step of ours and of the plain loop, the least of interleaved rounds."""
    plant = control.c2d(control.ss(control.tf(1, [1, 3, 3, 1])), PERIOD)
    numbers = (", ".join(map(repr, each.ravel().tolist())) for each in (plant.A, plant.B, plant.C))
    (folder / "main.c").write_text(PLAIN_LOOP % (*numbers, CANDIDATES, DELAY, STEPS))
    subprocess.run(["cc", "-O2", "-march=native", "main.c", "pid.c"], cwd=folder, check=True)
    own = {"controller": folder / "pid.c", "function": "regulate", "tunable": TUNABLES}
    task = specify(PLANT, limits=(-5, 5), period=PERIOD, **own)
    step = task.spec.scenarios[0]
    loop, rows = task.structure.problem(task.spec).loop(step), [task.structure.present] * CANDIDATES
    ours, plain = [], []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        loop.totals(np.array(rows), step.stimulus, STEPS)
        ours.append(time.perf_counter() - began)
        plain.append(float(subprocess.check_output(folder / "a.out").split()[0]))
    return [1e9 * min(each) / CANDIDATES / STEPS for each in (ours, plain)]


def main(folder):
    (folder / "pid.c").write_text(PID)
    ours, plain = step_times(folder)
    print(f"A step takes {ours:.1f} ns, and {ours / plain:.2f} times that of a plain C loop.")
    tunables = [word for name in TUNABLES for word in ("--tunable", name)]
    commands = {"pid.c": ["--function", "regulate", *tunables]}
    for kind in ("mamdani", "sugeno"):
        (folder / f"{kind}.fll").write_text(table_of_rules(kind))
        commands[f"{kind}.fll"] = ["--fuzzy-inputs", "error,rate", "--fuzzy-output", "change"]
    unit = median(seconds("-c", "import control") for _ in range(3))
    print("| Controller | Tuned | With its files and its report |\n|---|--:|--:|")
    for name, flags in commands.items():
        command = "-m", "tuner", "tune", *LOOP, "--controller", folder / name, *flags
        seconds(*command)
        ratios = seconds(*command) / unit, seconds(*command, "--out", folder / "out") / unit
        print("| {} | {:.1f} | {:.1f} |".format(name, *ratios), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
