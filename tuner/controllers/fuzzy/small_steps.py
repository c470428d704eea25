"""Overshoot and settling time on steps smaller than the usual one.

A PID answers all of them alike. Rules need not, so limits must be held on each size.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from firmware_bridge.laws.law import ControlLaw
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.limits import LIMITS, shortfall
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.scenarios import ScenarioMaker, timed
from tuner.notices import Notice, note

SHARES = 0.8, -0.6, 0.42, -0.28, 0.18, -0.1, 0.05, -0.01
"""The sizes of the smaller steps, as signed shares of the usual setpoint step."""


class SmallSteps:
    """A check of fuzzy rules' overshoot and settling time on steps smaller than the usual one.

    Where the PID itself misses a limit, as from friction, its own figure is the limit.
    """

    def __init__(self, problem: Problem, pid: np.ndarray, law: ControlLaw) -> None:
        spec, asked = problem.spec, problem.spec.requirements
        maker = ScenarioMaker(
            spec.requiring(noise=None).requirements, spec.period
        )  # Noise would drown them.
        steps = [maker.step(p, share * asked.step) for p in spec.nominal_points for share in SHARES]
        # Rules may creep past the setpoint long after the PID has settled.
        steps = [s._replace(steps=2 * s.steps) for s in timed(problem, steps, pid, problem.horizon)]
        problem = replace(problem.on(steps), weights={Kind.SETPOINT: 1.0})
        self._usual = {name: float(row[0]) for name, row in problem.simulate(pid[None])[1].items()}
        eased = {
            limit.requirement: max(bound, self._usual[limit.figure])
            for limit in LIMITS
            if limit.figure in self._usual
            and (bound := getattr(asked, limit.requirement)) is not None
        }
        self._problem, self._eased = replace(problem, law=law), spec.requiring(**eased).requirements

    def shortfall(self, values: np.ndarray) -> Any:
        return shortfall(self._eased, self._problem.simulate(values)[1])

    def note(self, values: np.ndarray) -> Notice:
        ours = self._problem.simulate(values[None])[1]["overshoot_percent"][0]
        text = f"On smaller steps the overshoot is up to {ours:.1f}%"
        return note(
            "small-steps", f"{text}, and the PID's {self._usual['overshoot_percent']:.1f}%."
        )
