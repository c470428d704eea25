"""A fuzzy design's neighbours: the same sets and rules, with other factors and times."""

from dataclasses import replace

import numpy as np

from firmware_bridge.fuzzy.law import FACTORS
from firmware_bridge.fuzzy.rule_base import RuleBase
from tuner.controllers.fuzzy.assess import Assessor
from tuner.designs.base.task import Task
from tuner.designs.base.variations import Variations
from tuner.designs.evaluation.problem import Problem
from tuner.designs.solving.optimum import find_optimum
from tuner.designs.solving.solve import design_of
from tuner.errors import InfeasibleError, InputError
from tuner.results.design import Design
from tuner.search.space import Space

_TIMES, _OF_RATE, _OF_ACTION, _OF_TRIM = [0, 1], 2, 3, 4


def scaled_rules(design: Design, pid: Problem, task: Task) -> Variations:
    """Return the search space of a fuzzy design's Pareto front, which only rescales its rules.

    A point holds logarithms of changes: to tf, tt, and the factors of rate, action and trim.
    """
    assert design.fuzzy
    rules, law = design.fuzzy.rules, design.fuzzy.rules.law(*pid.law.settings)
    probes, places = (
        Assessor(pid, design).probes(law, dense=False),
        law.parts(range(len(rules.gains))),
    )
    moves = np.zeros((5, len(rules.gains)))
    moves[_TIMES, places.times] = 1.0
    for row, name in (
        (_OF_RATE, "rate"),
        (_OF_ACTION, "action"),
        (_OF_ACTION, "kick"),
        (_OF_TRIM, "trim"),
    ):
        moves[row, places.factors[FACTORS.index(name) :: len(FACTORS)]] = 1.0

    def values(points: np.ndarray) -> np.ndarray:
        return probes.filtered(np.array(rules.gains) * np.exp(points @ moves))[0]

    def measured(problem: Problem, values: np.ndarray) -> Design | None:
        """Return a candidate's design, compared with the best PID of the same Ms and noise gain."""
        noise = float(problem.noise_gain(np.array(probes(values[None]))).max())
        own = task.spec.requiring(ms=problem.spec.requirements.ms)
        as_noisy = own.requiring(max_noise_gain=1.02 * noise)
        try:
            optimum = find_optimum(task._replace(spec=as_noisy, progress=None))
        except (InfeasibleError, InputError):
            return None
        # That limit is the PID's alone. The rules are next probed at this PID's frequencies, where
        # their noise gain may differ, so they are held to the limit that was asked for.
        rival = optimum.problem.requiring(max_noise_gain=own.requirements.max_noise_gain)
        assessor = Assessor(rival, design_of(task._replace(spec=own), optimum))
        return assessor.with_rules(RuleBase.of(rules.kind, law, tuple(values)))

    gentler = -0.3 * np.arange(6)[:, None] * [0, 0, 0, 1, 2]
    space = Space([(-2, 3), (-2, 2), (-2, 2), (-3, 2), (-4, 3)])
    return Variations(replace(pid, law=law, equivalents=probes), space, gentler, values, measured)
