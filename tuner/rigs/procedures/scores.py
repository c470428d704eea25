"""What a trial measured, in the units of a design's metrics."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.laws.pid import Gains
from hil.rig import Settings
from hil.runs import BoardRun, Plan
from tuner.designs.evaluation.goals import Goal
from tuner.designs.evaluation.kinds import Kind


class Score(NamedTuple):
    """A trial's integrated absolute errors (IAE) and overshoot, over the trial's own length.

    Each IAE is per unit of its step, and the overshoot is in percent.
    """

    setpoint_iae: float
    load_iae: float
    overshoot_percent: float

    def in_full(self, gains: Gains) -> "Score":
        """Raise each IAE to the least that these gains can have over an unlimited time.

        A short trial flatters slow gains. On any plant, integral action needs an integrated error
        of 1/ki for a unit load, and the setpoint's bound is taken as kp(1 − b)/ki.
        """
        if not gains.ki:
            return self
        return self._replace(
            setpoint_iae=max(self.setpoint_iae, gains.kp * (1 - gains.b) / gains.ki),
            load_iae=max(self.load_iae, 1 / abs(gains.ki)),
        )

    def cost(self, goal: Goal, reference: "Score") -> float:
        """Return the goal's IAE as a share of the reference's."""
        shares = {
            Kind.SETPOINT: self.setpoint_iae / reference.setpoint_iae,
            Kind.LOAD: self.load_iae / reference.load_iae,
        }
        return goal.mean_share(shares)


def score(change: np.ndarray, plan: Plan, period: float) -> Score:
    """Score a trial's response. `change` is the reading less the setpoint from before the step."""
    stepped, loaded = np.split(
        change[: plan.step_rows + plan.load_rows] - plan.step, [plan.step_rows]
    )
    return Score(
        period * float(np.abs(stepped).sum()) / abs(plan.step),
        period * float(np.abs(loaded).sum()) / abs(plan.load),
        100 * max(0.0, float((stepped / plan.step).max())),
    )


def measured(run: BoardRun, settings: Settings) -> Score | None:
    """Score a trial from its recorded readings, or return None if it did not finish."""
    if run.status != "finished" or run.plan is None or settings.setpoint is None:
        return None
    change = np.array(run.readings[run.first :]) - settings.setpoint
    return score(change, run.plan, settings.period)


def operating_input(run: BoardRun) -> float:
    return float(np.mean(run.outputs[: run.first]))


def log_of(run: BoardRun, period: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return (
        period * np.arange(len(run.readings)),
        np.array(run.outputs),
        np.array(run.readings),
    )
