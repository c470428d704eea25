"""Evaluating the candidates of `explore`'s scouting search by guarded trials on the rig."""

import numpy as np

from firmware_bridge.laws.pid import Gains
from tuner.designs.base.lookup import baseline
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.evaluation.metrics import frequency_figures
from tuner.designs.explore import Evaluator
from tuner.results.exploration import Outcome
from tuner.rigs.procedures.session import Session

MAX_MS = 4.0
"""A candidate whose Ms exceeds this on any plausible model is not run."""


def rig_evaluator(session: Session) -> Evaluator:
    problem = baseline(session.start).problem

    def evaluate(gains: np.ndarray) -> Outcome:
        if max(frequency_figures(problem, gains)[0]) > MAX_MS:
            return Outcome("refused", reason=f"on the model it is unstable, or over Ms {MAX_MS:g}")
        trial = session.run(Gains(*gains.tolist()))
        if not trial.score:
            return Outcome("stopped", reason=trial.run.reason)
        score = trial.score.in_full(trial.gains)
        for_setpoints = goal_of(session.start.requirements).ignores_loads
        return Outcome("ok", score.setpoint_iae if for_setpoints else score.load_iae)

    return evaluate
