"""A .fll or a .fis file in pyfuzzylite, and our header beside it. It uses none of the product."""

import configparser
import re
import subprocess
from pathlib import Path

import fuzzylite as fl
import numpy as np

SHAPES = {
    **{"trimf": "Triangle 0 1 2", "trapmf": "Trapezoid 0 1 2 3", "gaussmf": "Gaussian 1 0"},
    **{"gbellmf": "Bell 2 0 1", "sigmf": "Sigmoid 1 0", "gauss2mf": "GaussianProduct 1 0 3 2"},
    **{
        "smf": "SShape 0 1",
        "zmf": "ZShape 0 1",
        "pimf": "PiShape 0 1 2 3",
        "constant": "Constant 0",
    },
    **{"dsigmf": "SigmoidDifference 1 0 2 3", "psigmf": "SigmoidProduct 1 0 2 3"},
    **{"linear": "Linear", "rampmf": "Ramp 0 1", "rectmf": "Rectangle 0 1"},
}
METHODS = {"min": "Minimum", "prod": "AlgebraicProduct", "max": "Maximum", "sum": "UnboundedSum"}
METHODS |= {"probor": "AlgebraicSum", "centroid": "Centroid 100"}
METHODS |= {"wtaver": "WeightedAverage", "wtsum": "WeightedSum"}


def fll_of(fis):
    """MATLAB's format in FuzzyLite's, as pyfuzzylite reads only that."""
    head, rules = fis.split("[Rules]")
    file = configparser.ConfigParser(comment_prefixes=("%", "#"), interpolation=None)
    file.read_string(head)
    system = {key: METHODS.get(value.strip("'"), "none") for key, value in file["System"].items()}
    lines = ["Engine: fis"]
    for name in file.sections()[1:]:
        section, kind = file[name], name.rstrip("0123456789")
        lines += [f"{kind}Variable: {name}", f"range: {section['range'].strip('[]')}"]
        if kind == "Output":
            lines += [
                f"aggregation: {system['aggmethod']}",
                f"defuzzifier: {system['defuzzmethod']}",
            ]
        for at in range(1, int(section["nummfs"]) + 1):
            shape, numbers = re.search(r": *'(\w+)', *\[(.*)\]", section[f"mf{at}"]).groups()
            (shape, *order), numbers = SHAPES[shape].split(), numbers.split()
            lines.append(
                f"term: t{at} {shape} {' '.join([numbers[int(i)] for i in order] or numbers)}"
            )
    lines += ["RuleBlock: rules", f"conjunction: {system['andmethod']}", "activation: General"]
    lines += [f"disjunction: {system['ormethod']}", f"implication: {system['impmethod']}"]
    for row in rules.strip().splitlines():
        asked, given, weight, word = re.match(r"(.*),(.*)\((.*)\) *: *(\d)", row).groups()
        condition = (" and " if word == "1" else " or ").join(_clauses("Input", asked))
        conclusion = " and ".join(_clauses("Output", given))
        lines.append(f"rule: if {condition} then {conclusion} with {weight}")
    return "\n".join(lines)


def _clauses(kind, numbers):
    numbers = enumerate((int(float(word)) for word in numbers.split()), 1)
    return [f"{kind}{at} is {'not ' * (n < 0)}t{abs(n)}" for at, n in numbers if n]


def engine_of(name, text, resolution=None):
    """With a `resolution`, every centroid is summed over that many points instead of the file's."""
    text = text.replace("\r", "")
    engine = fl.FllImporter().from_string(fll_of(text) if name.endswith(".fis") else text)
    for output in engine.output_variables:
        output.default_value, output.lock_previous = np.nan, False
        if resolution and isinstance(output.defuzzifier, fl.Centroid):
            output.defuzzifier.resolution = resolution
    return engine


def outputs(engine, points):
    """A row for each point, with NaN where no rule fires. Inputs are clamped to their ranges."""
    found = []
    for point in points:
        for variable, value in zip(engine.input_variables, point, strict=True):
            variable.value = float(np.clip(value, *variable.range))
        with np.errstate(all="ignore"):
            engine.process()
        found.append([variable.value for variable in engine.output_variables])
    return np.array(found)


def random_points(engine, count, seed=0):
    ends = np.array([variable.range for variable in engine.input_variables]).T
    return np.random.default_rng(seed).uniform(*ends, (count, ends.shape[1]))


def spans(engine, found):
    """Each output's range, or for a Sugeno output that of its values if that is wider."""
    seen = np.fmax.reduce(found) - np.fmin.reduce(found)
    return np.fmax([variable.drange for variable in engine.output_variables], seen)


def header_error(folder, engine, inputs, output, period, limits, count=100):
    """The largest difference between controller.h and the engine, as a share of the output's range.

    The header starts afresh for each point, and gets two readings that make its error and its rate.
    """
    source = """
        #include <stdio.h>
        #include "controller.h"
        int main(void) {
            float before, now;
            while (scanf("%f %f", &before, &now) == 2) {
                controller_t law;
                controller_init(&law);
                controller_start(&law, REST);
                const float first = controller_step(&law, before, 0);
                const float second = controller_step(&law, now, 0);
                printf("%.9g %.9g %d\\n", first, second, law.fault);
            }
        }"""
    roles = [(word.lstrip("-"), -1 if word[0] == "-" else 1) for word in inputs.split(",")]
    points = random_points(engine, count)
    signals = {name: sign * column for (name, sign), column in zip(roles, points.T, strict=True)}
    change = signals.get("change", period * signals.get("rate", 0 * signals["error"]))
    errors = np.column_stack([signals["error"] - change, signals["error"]])
    Path(folder, "main.c").write_text(source.replace("REST", f"{sum(limits) / 2}f"))
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c", "-lm"], cwd=folder, check=True)
    given = "\n".join(f"{a:.9g} {b:.9g}" for a, b in errors)
    done = subprocess.run([Path(folder, "a.out")], input=given, text=True, capture_output=True)
    first, second, faults = np.array([line.split() for line in done.stdout.splitlines()], float).T
    theirs = outputs(engine, points)
    wanted = theirs[:, 0] * (-1 if output[0] == "-" else 1) + first * output.endswith("change")
    is_judged = np.isfinite(wanted) & (faults == 0)
    assert is_judged.mean() > 0.5
    return np.abs(second - wanted.clip(*limits))[is_judged].max() / spans(engine, theirs)[0]
