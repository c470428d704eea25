"""What a model expects of a trial, and how large and long that trial should be."""

import dataclasses
import math

import numpy as np
from msgspec.structs import replace

from firmware_bridge.errors import RigError
from firmware_bridge.laws.pid import Gains
from hil.expectation import Expectation
from hil.rig import Rig
from hil.runs import Plan
from hil.trial import TrialCandidate
from plants.linear import LinearPlant
from plants.response import responses
from tuner.designs.base.lookup import baseline
from tuner.designs.evaluation.metrics import settled
from tuner.loop.simulation import Stimulus, Trace
from tuner.results.design import Design
from tuner.rigs.procedures.on_rig import candidate_of
from tuner.rigs.procedures.scores import Score, score

ROOM_SHARE = 0.3
"""The share of the way to the safe range's end that a predicted response may go."""


def lag_plus_delay(plant: LinearPlant) -> float:
    poles = plant.poles[(plant.poles != 0) & (plant.poles.imag > -0.2 * np.abs(plant.poles))]
    # An undamped mode never fades: a few of its cycles show all that there is.
    rates = np.maximum(np.abs(poles.real), 0.05 * np.abs(poles))
    return plant.delay + float((1 / rates).sum())


class Planner:
    """Sizes trials for some gains on a design's model."""

    def __init__(self, rig: Rig, design: Design, gains: Gains, duration: float | None) -> None:
        self._rig, self._design, self._duration = rig, design, duration
        problem = baseline(design).problem
        self._plant, scenarios = problem.plant, (problem.small_step(0), problem.spec.scenarios[0])
        to_step, to_load = (settled(problem, each, np.array(gains)) for each in scenarios)
        if not (to_step.bounded and to_load.bounded):
            raise RigError("These gains are unstable on the design's own model. Tune them again.")
        self._step_peak, self._load_peak = (
            float(np.abs(response.trace.measured).max()) for response in (to_step, to_load)
        )
        self._rows = [
            response.steps_to_within(0.05 * peak)
            for response, peak in ((to_step, 1.0), (to_load, self._load_peak))
        ]
        self._sign = math.copysign(1, gains.kp)
        reach = candidate_of(design).reach
        self._usual_step = min(
            abs(design.requirements.step), reach / 4
        )  # One linear model holds there.
        period = rig.settings.period
        lag = max(lag_plus_delay(self._plant), 5 * period)
        step = self.plan(sum(rig.settings.limits) / 2, lag).step
        self._response(np.zeros(2))  # Its kernel must not first compile in the middle of a trial.
        self.expected = Expectation(
            lag,
            self._plant.delay,
            period * max(*self._rows, 10),
            step,
            self._response,
            bool((self._plant.poles.real < 0).all()),
        )

    def _response(self, changes: np.ndarray) -> np.ndarray:
        """Predict the final change in the reading for a series of changes in the output.

        It assumes twice the dead time, in case the model's is short.
        """
        plant, period = self._plant, self._rig.settings.period
        if plant.poles.real.max(initial=0) > 0 or plant.order == 0:
            return np.zeros(1)  # Only feedback keeps an unstable plant's response bounded.
        times, num = period * np.arange(len(changes)), plant.polynomials[0]
        weights = plant.gain * num[::-1][: plant.order] / num[-1]
        delay = np.array([2 * plant.delay + period])
        return (
            weights
            @ responses(plant.poles[None], delay, len(weights), times, changes, times[-1:])[0]
        )

    def plan(self, operating: float, lag: float | None = None) -> Plan:
        """Size a trial's setpoint step, load and length, given the output that holds the setpoint.

        The step goes the way that has more room, and the load pushes back towards the start.
        """
        settings, lag = self._rig.settings, lag or self.expected.lag
        assert settings.setpoint is not None
        plans = []
        for way in (1, -1):
            room = abs(settings.safe_range[way > 0] - settings.setpoint)
            behind = abs(settings.safe_range[way < 0] - settings.setpoint)
            push = way * self._sign
            headroom = [abs(settings.limits[side] - operating) for side in (push < 0, push > 0)]
            needed = self._plant.steady_input(way)
            reach = (
                0.4 * abs(settings.limits[needed > 0] - operating) / abs(needed)
                if needed
                else math.inf
            )
            step = min(
                ROOM_SHARE * room / max(self._step_peak, 1), 2 * behind, reach, self._usual_step
            )
            load = min(0.3 * headroom[1], step / self._load_peak)
            plans.append((step * (load > 0), way * step, -push * load))
        size, step, load = max(plans, key=lambda plan: plan[0])
        if not size > 1e-6 * np.ptp(settings.safe_range):
            raise RigError(
                "At this setpoint there is no room for a step. "
                "Move it further inside the rig's range."
            )
        wanted = 1.5 * sum(self._rows) * settings.period
        rows = self._rig.rows(self._duration or min(max(wanted, 3 * lag), 10 * lag))
        return Plan(step, load, max(rows // 2, 5), max(rows - rows // 2, 5))

    def check(self, candidate: TrialCandidate) -> None:
        """Raise `RigError` unless the candidate settles in a simulation of its trial.

        A nonlinear law may have been edited, or tuned for another period or other limits.
        """
        operating = self._design.requirements.operating_input
        plan = self._lengthened(self.plan(operating))
        late = self._predicted(candidate, plan, operating)[-plan.load_rows // 5 :]
        if not np.ptp(late) < 0.2 * abs(plan.step):
            raise RigError(
                f"These {candidate.noun} do not come to rest on the design's own model, at this "
                "period and within these limits. Tune them again."
            )

    def tail_cost(self, candidate: TrialCandidate, plan: Plan, operating: float) -> Score:
        """The further cost that the model predicts past a trial's end.

        A short trial flatters a slow law.
        """
        short, full = (
            score(self._predicted(candidate, each, operating), each, self._rig.settings.period)
            for each in (plan, self._lengthened(plan))
        )
        return Score(*np.maximum(np.subtract(full, short) * bool(candidate.gains.ki), 0))

    def _lengthened(self, plan: Plan) -> Plan:
        more = self._rig.rows(4 * self.expected.settling)
        return replace(plan, step_rows=plan.step_rows + more, load_rows=plan.load_rows + more)

    def _predicted(self, candidate: TrialCandidate, plan: Plan, operating: float) -> np.ndarray:
        setpoint = self._rig.settings.setpoint
        assert setpoint is not None
        with self._rig.board.attended():
            return predict(self._design, candidate, plan, operating, setpoint).measured


def predict(
    design: Design, candidate: TrialCandidate, plan: Plan, operating: float, setpoint: float
) -> Trace:
    """Simulate the trial on the design's model, as changes from rest.

    The trace's output is the plant's input, so it includes the load.
    """
    problem = baseline(design).problem
    law, values = candidate.twin(problem.law, setpoint)
    loaded = np.array([[plan.step_rows, plan.step, plan.load, 0.0, 0.0]])
    loop = dataclasses.replace(problem, law=law).loop(problem.spec.scenarios[-1])
    stimulus = Stimulus(plan.step, 0.0, operating, operating, loaded)
    trace = loop.trace(np.array(values), stimulus, plan.step_rows + plan.load_rows)
    trace.output[:] -= operating
    trace.output[plan.step_rows :] += plan.load
    return trace
