"""Scouting a plane of two gains through a design, for where the loop's behaviour changes."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firmware_bridge.messages import option
from tuner.designs.base.lookup import baseline, structure_of
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.goals import goal_of
from tuner.errors import InputError, above, whole
from tuner.progress import Progress
from tuner.results.design import Design
from tuner.results.exploration import Exploration, Outcome, Visit
from tuner.search.driver import run_search
from tuner.search.space import Space

Evaluator = Callable[[np.ndarray], Outcome]
"""A function that tries one candidate, a row of the law's values. What it raises ends the map."""

_FAILURES = {"refused": 0.8, "stopped": 1.0, "unstable": 1.0}
_WORKING = 0.5
"""The upper end of working loops' scores.

The search sees each outcome as one number, in which loops that work lie well apart from those that
fail.
"""


def explore(
    design: Design,
    evaluate: Evaluator,
    *,
    trials: int = 600,
    gains: tuple[str, str] | None = None,
    span: float = 20.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> Exploration:
    """Vary two `gains` by up to `span` times either way, starting with the design itself.

    The same outcomes give the same candidates, so a journal can be replayed. Ctrl-C gives the
    map so far.
    """
    names = check_scope(design, trials, gains, span)
    centre, reach = baseline(design), math.log(span)
    visits: list[Visit] = []

    def behaviour(point: np.ndarray) -> float:
        candidate = scaled(centre, names, np.exp(point[None]))[0]
        outcome = _storable(evaluate(candidate.copy()))
        visits.append(Visit(candidate.tolist(), outcome))
        if progress:
            progress("exploring", len(visits) / trials)
        if outcome.iae is None or outcome.status != "ok":
            return _FAILURES.get(outcome.status, _WORKING)
        usual = next(
            (v.outcome.iae for v in visits if v.outcome.status == "ok" and v.outcome.iae), 1
        )
        return _WORKING * outcome.iae / (outcome.iae + 3 * usual)

    with contextlib.suppress(KeyboardInterrupt):
        run_search(
            lambda points: np.array([behaviour(point) for point in points]),
            Space([(-reach, reach)] * 2),
            method="scouting",
            budget=trials,
            seed=seed,
            start=np.zeros(2),
            options={"select": "surprise", "population": min(max(trials // 6, 4), 40)},
        )
    return Exploration(plane=names, span=float(span), seed=seed, trials=trials, visits=visits)


def check_scope(
    design: Design, trials: int, gains: tuple[str, str] | None, span: float
) -> tuple[str, str]:
    """Raise unless `explore` can take these. Returns the names of the gains that it varies."""
    if above(option("span"), span, 1) > 1e6:
        raise InputError(f"{option('span')} is {span:g}. Give a factor of at most a million.")
    whole(option("trials"), trials, 1)
    structure_of(design).check_small_signal("A map")
    return _plane(baseline(design), gains)


def model_evaluator(design: Design) -> Evaluator:
    """Return an evaluator that gives a candidate's IAE and Ms on the design's linear model.

    It simulates a load, or for a design tuned for setpoints alone, its setpoint step. With several
    loops, the IAE is the mean over that scenario in each.
    """
    problem = baseline(design).problem
    kind = goal_of(design.requirements).shown_kind
    scenarios = [each for each in problem.spec.scenarios if each.kind is kind]
    problem = replace(problem, weights={kind: abs(scenarios[0].size)})
    problem = problem.on([each._replace(steps=4 * each.steps) for each in scenarios])

    def evaluate(values: np.ndarray) -> Outcome:
        ms = float(problem.grid(0).ms(problem.feedback(values[None])[0]).max())
        iae = float(problem.simulate(values[None])[0][0]) if math.isfinite(ms) else ms
        return Outcome("ok", iae, ms) if math.isfinite(iae) else Outcome("unstable")

    return evaluate


def scaled(centre: Tuned, plane: tuple[str, str], factors: np.ndarray) -> np.ndarray:
    """Return the centre's values, with the plane's two gains times each row of `factors`."""
    values = np.tile(centre.values, (len(factors), 1))
    values[:, [centre.problem.law.names.index(name) for name in plane]] *= factors
    return values


def _storable(outcome: Outcome) -> Outcome:
    """Return the outcome with plain floats, and None for infinity, so that JSON can hold it."""
    iae, ms = (
        float(value) if value is not None and math.isfinite(value) else None
        for value in (outcome.iae, outcome.ms)
    )
    return Outcome(outcome.status, iae, ms, outcome.reason)


def _plane(centre: Tuned, wanted: tuple[str, str] | None) -> tuple[str, str]:
    """Return the two gains to vary: those `wanted`, or the first two that change the open loop.

    Feedforward and a PID's b and tt leave it as it is, so they have no stability boundary.
    """
    (problem, values), nudges = centre, 1 + 0.1 * np.eye(len(centre.values))
    rows, grid = problem.feedback(np.vstack([values, values * nudges]))[0], problem.grid(0)
    # By the place where the loop is broken, the probe, the candidate and the frequency.
    loops = np.array([grid.open_loops(rows, at=at) for at in range(grid.breaks)])
    same = np.isclose(loops[:, :, 1:], loops[:, :, :1], equal_nan=True)
    moves = ~same.all(axis=(0, 1, 3))
    used = [name for name, matters in zip(problem.law.names, moves, strict=True) if matters]
    if len(used) < 2:
        raise InputError(
            "A P controller has one gain, and its gain margin is the whole map. "
            "Explore a PI, PD or PID design."
        )
    names = tuple(wanted or used[:2])
    if len(names) != 2 or names[0] == names[1] or not set(names) <= set(used):
        raise InputError(
            f"{option('gains')} is {' '.join(names)}. Choose two of: {', '.join(used)}."
        )
    return names[0], names[1]
