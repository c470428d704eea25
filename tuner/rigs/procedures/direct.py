"""A search whose every candidate is a trial, for plants that no model fits."""

import math
from typing import Any

import numpy as np
from msgspec.structs import fields, replace
from scipy.signal import detrend

from firmware_bridge.errors import DeadEnd
from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from hil import signals
from hil.runs import BoardRun
from tuner.errors import InputError, above
from tuner.notices import told, warning
from tuner.results.design import SearchRecord
from tuner.results.metrics import Metrics
from tuner.results.trials import RigResult
from tuner.rigs.procedures.session import Session, with_controller
from tuner.search.driver import run_search
from tuner.search.space import Space

POPULATION = 4
LEAST_TRIALS = 3 * POPULATION + 1
"""The least budget: nearly three generations, the winner's repeat, and the test of its margin."""

GAIN_MARGIN = 1.5
"""The gain margin that new gains must show, by finishing a trial at this multiple of themselves.

An Ms of 3 guarantees that much.
"""

MARGIN_LENGTH = 4
"""The margin's trial holds its load this many times as long, so a swing shows several cycles."""

QUIET_SHARE = 0.02
"""A swing under this share of the step has died down."""

OPTIONS: dict[str, dict[str, object]] = {
    "cacm": {"grid": 2, "sigma": 4.0, "leader_moves": 0.0},
    "ga": {"population": POPULATION},
}
_UNCHECKED = (
    f"Ms is unchecked, since there is no model. The loop also came to rest at {GAIN_MARGIN:g} "
    "times these gains, at this setpoint. Try them at other setpoints and loads before you rely on "
    "them."
)


def check_direct(trials: int, widen: float) -> None:
    above(option("widen"), widen, 1)
    if trials < LEAST_TRIALS:
        raise InputError(
            f"A direct search needs three generations of {POPULATION}, and checks of the winner. "
            f"Give {option('trials', LEAST_TRIALS)} or more, or leave {option('optimizer')} out."
        )


def around(start: Gains, widen: float) -> Space:
    """The search space: the log of a factor from 1/`widen` to `widen` on each nonzero gain."""
    return Space([(-math.log(widen), math.log(widen))] * int(np.count_nonzero(start.terms)))


def scaled(start: Gains, point: np.ndarray) -> Gains:
    if np.abs(point).max() < 1e-12:
        return start
    factors = np.ones(3)
    factors[np.flatnonzero(start.terms)] = np.exp(point)
    (of_kp, _, of_kd), (kp, ki, kd) = factors.tolist(), (factors * start.terms).tolist()
    tt = start.tt if not ki else math.sqrt(kd / ki) if kd else kp / ki
    return start._replace(kp=kp, ki=ki, kd=kd, tf=start.tf * (of_kd / of_kp), tt=tt)


def _check_margin(session: Session, winner: Gains) -> None:
    """Test the gain margin with a long trial at raised gains, and raise `DeadEnd` if it fails.

    The least cost lies near instability, which a trial of the usual length may not show.
    """
    session.lengthen(MARGIN_LENGTH)
    kp, ki, kd = (GAIN_MARGIN * gain for gain in winner.terms)
    run = session.run(winner._replace(kp=kp, ki=ki, kd=kd)).run
    if run.status != "finished" or _keeps_swinging(run):
        raise DeadEnd(
            f"The best gains have too little margin: at {GAIN_MARGIN:g} times them, "
            f"{run.reason or 'the loop keeps swinging'}. Start from gentler gains, or use a "
            f"smaller {option('widen')}."
        )


def _keeps_swinging(run: BoardRun) -> bool:
    """Whether the load response's last third still swings over half as much as its middle third."""
    plan, readings = run.plan, np.array(run.readings)
    assert plan
    loaded = readings[run.first + plan.step_rows :][: plan.load_rows]
    _, middle, last = (np.std(detrend(third)) for third in np.array_split(loaded, 3))
    floor = 2 * np.std(readings[: run.first]) + signals.least_change(loaded)
    return bool(last > max(middle / 2, floor + QUIET_SHARE * abs(plan.step)))


def search_directly(session: Session, method: str, widen: float, seed: int) -> RigResult:
    start = session.start.controller.gains
    space = around(start, widen)
    found = run_search(
        lambda points: np.array([session.run(scaled(start, point)).cost for point in points]),
        space,
        method=method,
        budget=session.budget - 2,
        seed=seed,
        start=np.zeros(space.dimensions),
        options=OPTIONS[method],
    )
    if math.isinf(found.fun):
        raise DeadEnd(
            f"A guard stopped every trial. Start from gentler gains, or {option('widen')} the "
            "search."
        )
    session.run(min(session.trials, key=lambda trial: trial.cost).gains)
    # A lucky first trial is averaged with its repeat, which may hand the lead back to the start.
    winner = min((start, session.trials[-1].gains), key=session.mean_cost)
    if math.isinf(session.mean_cost(winner)):
        raise DeadEnd("A guard stopped the winner's repeat. Start from gentler gains.")
    _check_margin(session, winner)

    period = session.start.controller.period
    unknown: dict[str, Any] = {field.name: None for field in fields(Metrics) if field.required}
    unknown.update(rival_ms=[], noise_gain=abs(winner.kp + winner.kd / (winner.tf + period)))
    design = replace(
        with_controller(session.start, winner),
        metrics=Metrics(**unknown),
        rivals=[],
        rig_trials=len(session.trials),
        **told(warning("ms-unchecked", _UNCHECKED), session.verdict(winner)),
        search=SearchRecord(
            method, seed, found.nfev, session.start.search.horizon, list(found.history)
        ),
    )
    return RigResult(design, None, session.trials)
