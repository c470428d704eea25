"""Notices on the user's fuzzy system: where no rule fires, and how to feed it."""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.fuzzy_files.inference import WarpedSystem
from firmware_bridge.fuzzy_files.law import FileLaw
from firmware_bridge.fuzzy_files.shapes import SHAPES
from firmware_bridge.fuzzy_files.system import FuzzySystem, Variable
from tuner.notices import Notice, note, warning
from tuner.results.metrics import number

POINTS = 40_000
"""About how many combinations of the inputs are tried."""


def about_coverage(law: FileLaw, tuned: FuzzySystem) -> Iterator[Notice]:
    """Yield a warning for each output for which, somewhere in the ranges, no rule fires."""
    count = round(POINTS ** (1 / len(tuned.inputs))) // 2
    axes = [_telling_points(variable, count) for variable in tuned.inputs]
    grid = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
    sizes = np.array([np.abs(variable.range).max() for variable in tuned.inputs])
    for at in law.used:
        fires = WarpedSystem.as_written(tuned).infer(tuple(grid), at).fires
        silent = grid[:, ~np.broadcast_to(np.asarray(fires, bool), grid.shape[1])]
        if silent.size:
            nearest = silent[:, np.linalg.norm(silent.T / sizes, axis=1).argmin()]
            pairs = zip(tuned.inputs, nearest, strict=True)
            place = " and ".join(f"{variable.name} is {number(value)}" for variable, value in pairs)
            share = silent.shape[1] / grid.shape[1]
            text = (
                f"No rule for {tuned.outputs[at].name} fires at "
                f"{number(100 * share, '%', digits=2)} of the points tried in the inputs' ranges, "
                f"as where {place}. There "
                f"{_fallback(law, tuned, at)}. Add a rule, or widen a set."
            )
            yield warning("no-rule-fires", text, share=share)


def about_inputs(tuned: FuzzySystem, period: float) -> Notice:
    """Return how the tuned file must be run: a warning if its engine would not clamp by itself."""
    text = (
        f"The scaling is in the ranges and sets of {tuned.file.name}, so run it every {period:g} s "
        "on signals in the units of the log or plant, with no factors of your own."
    )
    if all(variable.is_clamped for variable in tuned.inputs):
        return note("rules-scaling", text)
    clamp = "Clamp each input to its range first, as controller.h does and the file does not."
    return warning("rules-scaling", f"{text} {clamp}")


def _telling_points(variable: Variable, count: int) -> np.ndarray:
    """Return even points of a range, and its sets' corners: two sets may touch but not overlap."""
    corners = np.unique(
        [
            value
            for term in variable.terms
            for value, kind in zip(term.values, SHAPES[term.shape].kinds, strict=True)
            if kind == "x"
        ]
    ).clip(*variable.range)
    return np.union1d(
        np.linspace(*variable.range, count | 1), corners[:: len(corners) // count + 1]
    )


def _fallback(law: FileLaw, tuned: FuzzySystem, output: int) -> str:
    default = WarpedSystem.as_written(tuned).default(output)
    if tuned.outputs[output].holds:
        return "it keeps its last value"
    return "controller.h holds the drive" if default is None else f"it is {number(default)}"
