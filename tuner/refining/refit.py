"""A model of all the trials so far, and the best design on it."""

from functools import partial
from typing import Any

from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from hil.journal import Outcome
from tuner.fitting.fit import MAX_LOGS, fit
from tuner.refining.scores import log_of, operating_input
from tuner.refining.session import Session
from tuner.refining.start import carried
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.tuning.fuzzy.assess import Assessor
from tuner.tuning.pid.optimum import find_best_pid
from tuner.tuning.posing.pose import pose
from tuner.tuning.posing.request import Request
from tuner.tuning.tune import pid_design, tune

_BY_DESIGN = ("never settled", "drifts")
"""Warnings about a log that any trial earns."""


def refit(session: Session, seed: int) -> tuple[Model, Design]:
    """The design is a PID, even if the session's is fuzzy."""
    rig, outcomes = session.bench.rig, _outcomes(session)
    with rig.board.attended():
        model = _fit_trials(session, [log_of(o, rig.settings.period) for o in outcomes], seed)
        terms = session.start.requirements.terms
        design = tune(
            model, controller=terms, seed=seed, progress=rig.progress, **_asked(session, model)
        )
    pairs = zip(model.records, outcomes, strict=True)
    records = [replace(record, source=f"trial {outcome.number}") for record, outcome in pairs]
    model = replace(model, records=records, warnings=_telling(model.warnings), notes=[])
    return model, replace(design, warnings=_telling(design.warnings))


def assessor_on(session: Session, model: Model, seed: int) -> Assessor:
    """For judging and tuning the session's kind of rules on a refitted model."""
    plan = _outcomes(session)[-1].plan
    assert plan
    kind: dict[str, Any] = {
        "controller": session.start.requirements.controller,
        "load": abs(plan.load),
    }
    with session.bench.rig.board.attended():
        study = pose(Request.of(tune, model, **kind, **_asked(session, model)))
        best = find_best_pid(study, "auto", seed, session.bench.rig.progress)
        return Assessor(study, best, pid_design(study, best, "auto", seed))


def _telling(warnings: list[str]) -> list[str]:
    return [text for text in warnings if not any(part in text for part in _BY_DESIGN)]


def _outcomes(session: Session) -> list[Outcome]:
    return [trial.outcome for trial in session.trials if trial.outcome.plan][-MAX_LOGS:]


def _asked(session: Session, model: Model) -> dict[str, Any]:
    """The scenario is the trial's own, as far as the new model finds it within the limits."""
    settings, asked = session.bench.rig.settings, session.start.requirements
    latest = _outcomes(session)[-1]
    assert latest.plan
    low, high = settings.limits
    margin = 0.01 * (high - low)
    operating = min(max(operating_input(latest), low + margin), high - margin)
    needed = model.plant.linear().steady_input(latest.plan.step)
    room = high - operating if needed > 0 else operating - low
    return carried(asked) | {
        "period": settings.period,
        "limits": settings.limits,
        "step": latest.plan.step / max(2 * abs(needed) / room, 1),
        "operating_input": operating,
        "safe_output": asked.safe_output,
    }


def _fit_trials(session: Session, logs: list[Any], seed: int) -> Model:
    progress = session.bench.rig.progress
    fitted = partial(fit, *logs, start="free", time_unit="s", seed=seed, progress=progress)
    model, known = fitted(), session.start.plant.linear()
    zeros = len(known.zeros)
    if not known.integrators and zeros < known.order <= 4 and (known.order > 2 or zeros):
        richer = fitted(model="tf", order=known.order, zeros=zeros)
        model = richer if richer.rmse < 0.8 * model.rmse else model
    if model.refusal:
        raise DeadEnd(
            f"No model fits the trials. {model.refusal} Or search without one, with "
            "--optimizer cacm."
        )
    return model
