"""How state feedback is searched, and the limits that it has by default."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from firmware_bridge.laws.state_feedback import LARGEST
from firmware_bridge.messages import option
from tuner.controllers.state_feedback.coordinates import LqgCoordinates
from tuner.controllers.state_feedback.observed import (
    may_be_lost,
    observed_model,
    pace_of,
    sizes_of,
)
from tuner.controllers.state_feedback.problem import sensor_links
from tuner.controllers.state_feedback.structure import StateControl
from tuner.designs.base.lookup import baseline
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.task import Task
from tuner.designs.evaluation import goals
from tuner.designs.evaluation.evidence import evidence
from tuner.designs.evaluation.limits import limits_time
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.current import BOLD_MS, SHORT_OF_FRAGILE
from tuner.notices import Notice, note
from tuner.results.design import Design
from tuner.results.requirements import FRAGILE_MS
from tuner.search.driver import refine
from tuner.search.local import Aim

_TRAVEL_SHARE = 0.3
"""The share of the drive's headroom that a move at the default rate takes.

The rest is left for speeding up, for turning round, and for catching the machine.
"""

_SLOWEST = 1e-3
"""The least share of the plant's pace at which a step is taken to be made."""

_MS_ROOM = 1.2
"""The default limit is at least this times the least Ms. At the least itself, a loop is feeble."""

_LEAST_MS_DRAWS, _LEAST_MS_BUDGET = 512, 4000

_LITTLE_OVERSHOOT, _WEIGHTS_TRIED = 4.0, 64
"""The overshoot in percent that counts as none, and how many weights of the setpoint are tried."""

_SMALL_STEP_WEIGHT = 0.4
"""How much a small step's overshoot counts. No ramp softens it, but it is little in itself."""


class StateSearch(SearchPlan, of=StateControl):
    """Searches the weights of an LQR and a Kalman filter, and then trims the gains."""

    structure: StateControl
    usual_goal, is_bound_by_noise = goals.TOTAL, True

    def coordinates(self, problem: Problem, for_steps: bool) -> LqgCoordinates:
        spec = problem.spec
        model = observed_model(sensor_links(spec.nominal, spec.latency), spec.period)
        rate = self.structure.shape.get("setpoint_rate") or _usual_rate(spec)
        return LqgCoordinates(model, rate, for_steps)

    def usual_ms(self, spec: Spec) -> float:
        """Return a limit that leaves room above the least Ms, and stays short of the unsafe."""
        usual = BOLD_MS if may_be_lost(sensor_links(spec.nominal)) else spec.requirements.ms
        problem, rng = self.structure.problem(spec), np.random.default_rng(0)
        coordinates = self.coordinates(problem, for_steps=False)

        def needed(points: np.ndarray) -> np.ndarray:
            return problem.needed_ms(problem.feedback(coordinates.values(points)))

        points = coordinates.scatter(_LEAST_MS_DRAWS, rng)
        start, least = points[(peaks := needed(points)).argmin()], peaks.min()
        if _MS_ROOM * least > usual:
            free, others = coordinates.free, np.zeros((1, (~coordinates.free).sum()))
            least = refine(
                lambda rows: needed(np.hstack([rows, others.repeat(len(rows), 0)])),
                coordinates.box(start, math.log(100)),
                start[free],
                method="auto",
                aim=Aim(0.01),
                budget=_LEAST_MS_BUDGET,
                rng=rng,
            ).fun
        return max(usual, round(min(_MS_ROOM * least, SHORT_OF_FRAGILE * FRAGILE_MS), 2))

    def improved(self, design: Design, problem: Problem, task: Task) -> Design:
        """Return the design with the setpoint's weight that settles soonest with little overshoot.

        An IAE hardly minds overshoot, and this weight has no effect on the feedback.
        """
        asked = design.requirements
        if not goals.goal_of(asked).adds_errors or limits_time(asked):
            return design
        rows = np.tile(baseline(design).values, (_WEIGHTS_TRIED, 1))
        rows[:, self.structure.law.names.index("kr")] *= np.linspace(1, 0, _WEIGHTS_TRIED)
        figures = problem.requiring(max_overshoot=_LITTLE_OVERSHOOT).simulate(rows)[1]
        small = _SMALL_STEP_WEIGHT * figures.get("small_step_overshoot_percent", 0.0)
        overshoots = np.maximum(figures["overshoot_percent"], small)
        excess = np.maximum(overshoots - _LITTLE_OVERSHOOT, 0.0).round()
        values = rows[np.lexsort([figures["settling_time"], excess])[0]]
        fields = StoredForm.of(self.structure).fields(values, problem.spec.period)
        return msgspec.structs.replace(design, **fields, **evidence(problem, values) or {})

    def advice(self, problem: Problem, values: np.ndarray) -> Iterator[Notice]:
        rate, asked = self.structure.matrices(values).setpoint_rate, problem.spec.requirements
        if rate < LARGEST and "setpoint_rate" not in self.structure.shape:
            text = (
                f"So that a long move cannot saturate the drive, a new setpoint is followed at "
                f"{asked.output.quantity(rate, digits=2)} a second at most; "
                f"{option('setpoint_rate')} changes that."
            )
            yield note("setpoint-rate", text, rate=rate)


def _usual_rate(spec: Spec) -> float:
    """Return the speed that a share of the drive's headroom gives.

    That is at the pace of a fall, or at the pace at which the whole headroom just makes the step.
    """
    (first, *_), asked = (links := sensor_links(spec.nominal)), spec.requirements
    if not (asked.limits and may_be_lost(links)):
        return LARGEST
    headroom = min(abs(limit - spec.nominal.input) for limit in asked.limits)
    paces = pace_of(links, spec.period) * np.geomspace(1, _SLOWEST, 100)
    within_reach = (at for at in paces if headroom * sizes_of([first], at)[0] > abs(asked.step))
    pace = next(within_reach, paces[0])
    pace = max(pace, *(link.growth for link in links))
    speed = pace * sizes_of([first], pace)[0]
    if first.integrators == 1:
        speed = min(speed, abs(first.gain))
    return float(f"{_TRAVEL_SHARE * headroom * speed:.3g}")
