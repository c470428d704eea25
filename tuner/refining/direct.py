"""A search whose every candidate is a trial, for plants that no model fits."""

import math
from typing import Any

import numpy as np
from msgspec.structs import fields, replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.laws.pid import Gains
from tuner.errors import InputError, above
from tuner.notices import told, warning
from tuner.refining.session import Refined, Session, with_controller
from tuner.results.design import SearchRecord
from tuner.results.metrics import Metrics
from tuner.search.driver import run_search
from tuner.search.space import Space

POPULATION = 4
LEAST_TRIALS = 3 * POPULATION + 1
"""Three generations, and the winner's repeat."""

OPTIONS: dict[str, dict[str, object]] = {
    "cacm": {"grid": 2, "sigma": 4.0, "leader_moves": 0.0},
    "ga": {"population": POPULATION},
}
_UNCHECKED = (
    "Ms is unchecked: these gains were chosen by trials alone, and may be close to instability. "
    "Try them at other setpoints and loads before you rely on them."
)


def check_direct(trials: int, widen: float) -> None:
    above("--widen", widen, 1)
    if trials < LEAST_TRIALS:
        raise InputError(
            f"A direct search needs three generations of {POPULATION}, and a repeat of the winner. "
            f"Give --trials {LEAST_TRIALS} or more, or leave --optimizer out."
        )


def around(start: Gains, widen: float) -> Space:
    """The logarithms of the factors on each gain that is not zero."""
    return Space([(-math.log(widen), math.log(widen))] * int(np.count_nonzero(start.terms)))


def scaled(start: Gains, point: np.ndarray) -> Gains:
    if np.abs(point).max() < 1e-12:
        return start
    factors = np.ones(3)
    factors[np.flatnonzero(start.terms)] = np.exp(point)
    (of_kp, _, of_kd), (kp, ki, kd) = factors.tolist(), (factors * start.terms).tolist()
    tt = start.tt if not ki else math.sqrt(kd / ki) if kd else kp / ki
    return start._replace(kp=kp, ki=ki, kd=kd, tf=start.tf * (of_kd / of_kp), tt=tt)


def search_directly(session: Session, method: str, widen: float, seed: int) -> Refined:
    start = session.start.controller.gains
    space = around(start, widen)
    found = run_search(
        lambda points: np.array([session.run(scaled(start, point)).cost for point in points]),
        space,
        method=method,
        budget=session.budget - 1,
        seed=seed,
        start=np.zeros(space.dimensions),
        options=OPTIONS[method],
    )
    if math.isinf(found.fun):
        raise DeadEnd(
            "A guard stopped every trial. Start from gentler gains, or --widen the search."
        )
    session.run(min(session.trials, key=lambda trial: trial.cost).gains)
    # A lucky first trial is averaged with its repeat, which may hand the lead back to the start.
    winner = min((start, session.trials[-1].gains), key=session.mean_cost)
    if math.isinf(session.mean_cost(winner)):
        raise DeadEnd("A guard stopped the winner's repeat. Start from gentler gains.")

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
    return Refined(design, None, session.trials)
