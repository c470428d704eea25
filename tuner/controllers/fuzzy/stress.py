"""Simulations on a plant worse than the model, and on scenarios that no search has seen."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, product

import numpy as np

from plants.drift import NO_DRIFT, Drift
from plants.dynamics import NonlinearDynamics
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.metrics import run_long
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.runs import Scenario
from tuner.designs.evaluation.scenarios import ScenarioMaker, timed, widest_steps
from tuner.loop.settling import Settled

GAIN = 1.4
DELAY_SHARE = 0.5
"""The added delay, as a share of the best PID's delay margin."""

UNSEEN = 8
"""The number of validation steps, and of validation loads, for each plant."""


class Stress:
    """Robustness runs: each scenario on the model, with more plant gain, and with more delay."""

    def __init__(self, problem: Problem, pid: np.ndarray, delay_margin: float | None) -> None:
        spec = problem.spec
        periods = math.ceil(DELAY_SHARE * (delay_margin or 0.0) / spec.period)
        self._changes = {
            "on the model": NO_DRIFT,
            f"with {GAIN:g} times the plant's gain": Drift(GAIN),
            f"with {periods * spec.period:.3g} s more delay": Drift(
                added_delay=periods * spec.period
            ),
        }
        self._scenarios = [
            each for each in spec.scenarios if each.main and each.kind is not Kind.PROFILE
        ]
        self._scenarios += widest_steps(problem, pid)
        self._usual = list(self._runs(problem, pid))

    def outcomes(self, problem: Problem, values: np.ndarray) -> dict[str, bool] | None:
        """Return, for each change to the plant, whether all its runs come to rest.

        Return None if any run ends with clearly more oscillation than under the PID.
        """
        rests = dict.fromkeys(self._changes, True)
        for (change, ours), (_, usual) in zip(
            self._runs(problem, values), self._usual, strict=True
        ):
            # Friction and a coarse sensor keep any controller hunting a little.
            allowed = 2 * _left(usual) + 0.03 * np.abs(usual.error).max()
            if usual.bounded and not (ours.bounded and _left(ours) <= allowed):
                return None
            rests[change] &= ours.bounded
        return rests

    def _runs(self, problem: Problem, values: np.ndarray) -> Iterator[tuple[str, Settled]]:
        for scenario, (change, drift) in product(self._scenarios, self._changes.items()):
            yield change, run_long(replace(problem, drift=drift), scenario, values)


def _left(response: Settled) -> float:
    return float(np.abs(response.error[-len(response.error) // 3 :] - response.lasting).max())


def unseen_scenarios(problem: Problem, pid: np.ndarray, seed: int = 1) -> list[Scenario]:
    """Steps and loads of other sizes and signs, from other setpoints, with other noise."""
    spec, asked, scenarios = problem.spec, problem.spec.requirements, []
    assert asked.load
    for _, group in groupby(spec.points, lambda point: id(point.dynamics)):
        points = list(group)
        rng, maker = np.random.default_rng(seed), ScenarioMaker(asked, spec.period, seed)
        plant, low, high = points[0].dynamics, points[0].output, points[-1].output
        for index in range(UNSEEN):
            point, way = points[0], (-1) ** index
            step, load = np.exp(rng.uniform(np.log([0.15, 0.3]), np.log([1.8, 1.6])))
            step *= way * asked.step
            if low < high and isinstance(plant, NonlinearDynamics):
                level = low + (high - low) * (index + rng.random()) / UNSEEN
                point = plant.holding(level)
                step = step if low <= level + step <= high else -step
                step = float(np.clip(level + step, low, high) - level)
            scenarios += [
                maker.step(point, step, room=1.25 if low == high else 1.0),
                maker.load(point, rng.choice([-1, 1]) * load * asked.load),
            ]
    return timed(problem, scenarios, pid, problem.horizon)
