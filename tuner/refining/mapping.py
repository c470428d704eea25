"""Scouting's candidates as guarded trials on the rig."""

import numpy as np

from tuner.refining.session import Session
from tuner.results.exploration import Outcome
from tuner.tuning.explore import Evaluator
from tuner.tuning.judging.problem import Problem

MAX_MS = 4.0
"""A candidate with more than this on any plausible model is not run."""


def rig_evaluator(session: Session) -> Evaluator:
    problem = Problem.of(session.start)

    def evaluate(gains: np.ndarray) -> Outcome:
        if max(check.ms(gains[None])[0] for check in problem.fine) > MAX_MS:
            return Outcome("refused", reason=f"on the model it is unstable, or over Ms {MAX_MS:g}")
        trial = session.run(tuple(gains.tolist()))
        if not trial.score:
            return Outcome("stopped", reason=trial.outcome.reason)
        score = trial.score.in_full(trial.gains)
        for_setpoints = session.start.requirements.goal == "setpoint"
        return Outcome("ok", score.setpoint_iae if for_setpoints else score.load_iae)

    return evaluate
