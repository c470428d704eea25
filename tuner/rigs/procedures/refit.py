"""A model of all the trials so far, and the best design on it."""

from functools import partial
from typing import Any

from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.messages import option
from hil.runs import BoardRun
from tuner.designs.base.lookup import structure_of
from tuner.designs.base.task import Task
from tuner.designs.request.specify import specify
from tuner.designs.solving.solve import solve
from tuner.models.fit import MAX_LOGS, fit
from tuner.notices import only, told
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.rigs.procedures.scores import log_of, operating_input
from tuner.rigs.procedures.session import Session
from tuner.rigs.procedures.start import carried

_BY_DESIGN = ("never-settled", "drifting")
"""The codes of log warnings that every trial would earn, and that are therefore dropped."""


def refit(session: Session, seed: int) -> tuple[Model, Design]:
    """Fit a model to the trials so far, and tune the session's baseline PID on it."""
    rig, runs = session.bench.rig, planned(session)
    with rig.board.attended():
        model = _fit_trials(session, [log_of(o, rig.settings.period) for o in runs], seed)
        pairs = zip(model.records, runs, strict=True)
        records = [replace(record, source=f"trial {run.number}") for record, run in pairs]
        telling = [each for each in only("warning", model.notices) if each.code not in _BY_DESIGN]
        model = replace(model, records=records, **told(*telling))
        return model, solve(
            task_on(session, model, seed, controller=structure_of(session.start).terms)
        )


def planned(session: Session) -> list[BoardRun]:
    return [trial.run for trial in session.trials if trial.run.plan][-MAX_LOGS:]


def task_on(session: Session, model: Model, seed: int, **more: Any) -> Task:
    """Specify the tuning task on a refitted model, at the latest trial's operating point and step.

    The step is reduced if the new model finds that it needs over half the actuator's room.
    """
    rig, asked, latest = session.bench.rig, session.start.requirements, planned(session)[-1]
    assert latest.plan
    low, high = rig.settings.limits
    margin = 0.01 * (high - low)
    operating = min(max(operating_input(latest), low + margin), high - margin)
    needed = model.plant.linear().steady_input(latest.plan.step)
    room = high - operating if needed > 0 else operating - low
    return specify(
        model,
        period=rig.settings.period,
        limits=rig.settings.limits,
        step=latest.plan.step / max(2 * abs(needed) / room, 1),
        operating_input=operating,
        safe_output=asked.safe_output,
        seed=seed,
        progress=rig.progress,
        compensation=False,  # The board runs the plain PID.
        **carried(asked) | more,
    )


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
            f"{option('optimizer', 'cacm')}."
        )
    return model
