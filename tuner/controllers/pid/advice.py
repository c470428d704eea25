"""Where the plant supports a structure that would do much better than a PID.

A load's error is about one over the integral gain, so the most of that which Ms allows stands for a
tuning. Only a profile is simulated.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from firmware_bridge.messages import option
from plants.linear import LinearPlant
from plants.machine import MECHANISMS
from tuner.designs.base.lookup import structure_for
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.structure import Structure
from tuner.designs.evaluation.goals import PROFILE, goal_of
from tuner.designs.evaluation.metrics import tracking_figures
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec, changed
from tuner.errors import InputError
from tuner.notices import Notice, note

MUCH = 1.8
UNCANCELLED = 0.1
"""The share of a known push that feedforward is taken to miss."""

Promise = tuple[float, str, str]
"""A predicted improvement: the factor, the flag that would give it, and the error that it cuts."""

_LOAD = "the error from a load"


def better_structure(pid: Structure, problem: Problem, values: np.ndarray) -> Iterator[Notice]:
    spec, promises = problem.spec, list[Promise]()
    if spec.requirements.target in ("native", "wpilib"):
        promises += *_feedforward(problem, values), *_along_the_profile(pid, problem, values)
    if spec.requirements.target in ("native", "simplefoc"):
        promises += _cascade(pid, spec)
    if spec.requirements.target == "native":
        promises += *_filters(pid, spec), *_by_level(problem, values)
    factor, flag, error = max(promises, default=(1.0, "", ""))
    if factor >= MUCH:
        text = f"{flag} would make {error} about {float(f'{factor:.1g}'):g} times smaller."
        yield note("better-structure", text, factor=factor)


def _feedforward(problem: Problem, values: np.ndarray) -> Iterator[Promise]:
    model, plant = problem.spec.model, problem.plant
    if (model.structure if model else problem.spec.nominal.dynamics.name) in MECHANISMS:
        yield 1 / UNCANCELLED, option("feedforward", True), "the error along a motion"
    for link in model.links[0] if model and model.links else ():
        if link.disturbance and link.plant:
            # The actuator cannot answer what comes before its own dead time is over.
            late = max(plant.delay + problem.spec.period - link.plant.delay, 0.0)
            missed = max((late * plant.critical_frequency / 4) ** 2, UNCANCELLED)
            yield 1 / missed, option("feedforward", True), f"the error from {link.input}"


def _along_the_profile(pid: Structure, problem: Problem, values: np.ndarray) -> Iterator[Promise]:
    """Yield what the model's own feedforward would gain, beside the same PID."""
    spec = problem.spec
    if goal_of(spec.requirements) is not PROFILE:
        return
    follower = structure_for(pid.terms, spec.requirements.target, {"feedforward": 1}).suited(spec)
    assisted = follower.problem(spec.requiring(shape=follower.shape))
    coordinates = SearchPlan.of(follower).coordinates(assisted, False)
    (usual,) = coordinates.values(coordinates.scatter(1, np.random.default_rng(0)))
    gains = dict(zip(problem.law.names, values, strict=True)) | {"b": 1.0}
    both = np.array([gains.get(*pair) for pair in zip(assisted.law.names, usual, strict=True)])
    alone, ahead = (
        tracking_figures(*each)["mean_tracking_error"]
        for each in ((problem, values), (assisted, both))
    )
    if alone and ahead:
        yield alone / ahead, option("feedforward", True), "the mean error along the profile"


def _cascade(pid: Structure, spec: Spec) -> Iterator[Promise]:
    rows = spec.model.links if spec.model else []
    if len(rows) in (2, 3) and (stored := rows[-1][0].plant) and not rows[0][1:]:
        inner, outer = stored.linear(), spec.nominal.linear
        if inner.critical_frequency > 2 * outer.critical_frequency:
            alone = _firmness(structure_for("pi"), _on(spec, inner)) * abs(inner.reach)
            # The outer loop adds about as much error again.
            factor = alone / (2 * _firmness(pid, _on(spec, outer)) * abs(outer.reach))
            yield factor, option("controller", "cascade"), _LOAD


def _filters(pid: Structure, spec: Spec) -> Iterator[Promise]:
    poles = spec.nominal.linear.poles
    if "i" in pid.terms and (np.abs(poles.real) < 0.3 * np.abs(poles)).any():
        usual = _firmness(pid, spec)
        with suppress(InputError):  # It may lie beyond any notch.
            notched = structure_for(pid.terms, "native", {"notch": []}).suited(spec)
            yield _firmness(notched, spec) / usual, option("notch", "auto"), _LOAD
        if spec.nominal.linear.order == 2:
            yield (
                _firmness(structure_for("2p2z"), spec) / usual,
                option("controller", "2p2z"),
                _LOAD,
            )


def _by_level(problem: Problem, values: np.ndarray) -> Iterator[Promise]:
    """Yield what gain scheduling or split range would gain at the plant's lowest-gain level.

    One PID is held back by the level of highest gain. The limit on noise gain caps the benefit.
    """
    spec, model = problem.spec, problem.spec.model
    at = problem.plant.critical_frequency / 3
    gains = [abs(point.linear.response(at)) for point in spec.nominal_points]
    is_split = (model.structure if model else spec.nominal.dynamics.name) == "peltier"
    if model and is_split:
        gains = [model.parameters["heating"], model.parameters["cooling"]]
    if len(gains) > 1:
        loudness = float(problem.noise_gain(problem.feedback(values[None])[0]).max())
        factor = min(
            max(gains) / min(gains), (spec.requirements.max_noise_gain or np.inf) / loudness
        )
        flag = option("controller", "heat-cool" if is_split else "scheduled")
        yield factor, flag, f"{_LOAD}, where the plant is weakest,"


def _on(spec: Spec, plant: LinearPlant) -> Spec:
    point = changed(spec.nominal, "", plant)
    return replace(spec, nominal=point, points=[point], between=[], alternatives=[])


def _firmness(structure: Structure, spec: Spec) -> float:
    problem, rng = structure.problem(spec), np.random.default_rng(0)
    coordinates = SearchPlan.of(structure).coordinates(problem, False)
    points = coordinates.scatter(2048, rng)
    for spread in np.geomspace(0.7, 0.05, 12):
        found = problem.feedback(coordinates.values(points))
        meets = problem.needed_ms(found) <= spec.requirements.ms
        gains = np.where(meets, problem.steady_gain(found[0][0]), 1e-300)
        best = points[np.argsort(-gains)[:8]]
        points = best.repeat(16, axis=0)
        points = np.vstack([best, points + coordinates.free * rng.normal(0, spread, points.shape)])
    return float(gains.max())
