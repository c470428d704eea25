"""The fitting stage."""

import os
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from firmware_bridge.messages import option
from plants import catalog
from plants.equations.files import load_plant
from plants.forms import STANDARD, Form
from plants.machine import MECHANISMS, Machine
from plants.record import Record
from tuner.errors import InputError, LogError
from tuner.logs.file import open_log
from tuner.logs.read import read_experiments, read_records
from tuner.logs.reading import Reading
from tuner.logs.sensors import other_sensors
from tuner.logs.sweep import Sweep
from tuner.models.clamping import clamp_notes, clamped
from tuner.models.engine import estimate
from tuner.models.families.shared_poles.estimates import sharing_poles
from tuner.models.families.sweep.table import table_estimate
from tuner.models.quick import FALLING
from tuner.models.replay.character import replay_notes
from tuner.models.replay.controller import DesignedLaw, StatedLaw
from tuner.models.replay.drive import with_rebuilt_drive
from tuner.models.request import Request
from tuner.models.summary.measured import measured_logs
from tuner.models.summary.model import summarise
from tuner.models.summary.signals import each_driving, joined
from tuner.models.trust.falling import Watched, may_fall
from tuner.models.trust.one_machine import require_one_machine
from tuner.notices import Notice, told
from tuner.options.fitting import FitOptions, LogOptions, ModelOptions, ValidationOptions
from tuner.options.keywords import takes
from tuner.options.loop import LoopOptions
from tuner.results.measured import HUNTING, Measured
from tuner.results.model import Model

MAX_LOGS = 20
MAX_FITTED_ORDER = 6


@takes(FitOptions)
def fit(*logs: Any, options: FitOptions) -> Model:
    """Fit a model to one or more logs of a plant, and say how far to trust it.

    Parameters
    ----------
    *logs : path, tuple of arrays, data frame, mapping of columns or python-control response
        Logs of the same plant, in open or in closed loop. A tuple holds the time, the drive and
        the reading. `fit(t, u, y)` and `fit(time=t, input=u, output=y)` work too.
    (The declared options follow.)

    Returns
    -------
    Model
        The model, to give to `tune`. If the log is not enough to tune from, `refusal` says why.

    Raises
    ------
    ValueError
        If a log or an option cannot be used. The message names the cause and the remedy.
    """
    if not logs:
        logs = ((options.time, options.input, options.output),)
        options = options.replace(time=None, input=None, output=None)
    elif len(logs) == 3 and all(_is_series(part) for part in logs):
        logs = (logs,)
    if len(logs) > MAX_LOGS:
        raise InputError(f"There are {len(logs)} logs, and the limit is {MAX_LOGS}. Give fewer.")
    model, limits, validate = options.model, options.limits, options.validate
    structure, equations = _model(options)
    law = StatedLaw(**options.of(LoopOptions))
    search = options.start, options.optimizer, options.seed, options.progress
    request = Request(model, structure, equations, options.bounds or {}, *search)

    reading = Reading(
        **options.of(LogOptions),
        measures=MECHANISMS.get(model) if isinstance(model, str) else None,
        rebuild=partial(with_rebuilt_drive, law) if law.has_gains else None,
    )
    logs = tuple(open_log(Path(log)) if isinstance(log, str | os.PathLike) else log for log in logs)
    readings = [reading] * len(logs)
    if options.design and (len(logs) > 1 or not law.has_gains):
        readings[-1] = reading.replace(
            rebuild=partial(with_rebuilt_drive, DesignedLaw(options.design))
        )
    found = list(map(read_experiments, logs, readings))
    timed = [each for each in found if not isinstance(each, Sweep)]
    if sweeps := [each for each in found if isinstance(each, Sweep)]:
        if timed or validate is not None or not (structure or model == "auto"):
            raise InputError(
                f"A frequency response is fitted by itself, and by a linear {option('model')}."
            )
        if model == "unstable":
            raise InputError("A frequency response is fitted as stable. Give a log in time.")
        return summarise(table_estimate(sweeps, request))
    firsts = [experiments[0][0] for experiments in timed]
    require_one_machine(firsts)
    if law.has_gains:
        request = replace(request, controller=law.controller(firsts[0]))
    outputs = _by_output([each for experiments in timed for each in experiments])
    check = None
    if any(part is not None for part in options.of(ValidationOptions).values()):
        other = reading.replace(
            input=options.validate_input or options.input,
            output=options.validate_output or options.output,
            window=options.validate_window,
        )
        try:
            check = read_records(logs[0] if validate is None else validate, other)[0]
        except LogError as error:
            raise LogError(f"The validation record cannot be used. {error}") from None

    notices = clamp_notes([*outputs[0], check] if check else outputs[0], limits)
    outputs = [[clamped(record, limits) for record in records] for records in outputs]
    check = check and clamped(check, limits)
    is_one_pair = len(outputs) == 1 and outputs[0][0].is_one_pair
    if not is_one_pair and (equations or reading.measures):
        raise InputError(
            f"Equations have one input and one output. Name just those, or no {option('model')}."
        )
    further = [records[0].labels[1] for records in outputs[1:]]
    watched = [
        Watched(clamped(first, limits), other_sensors(log, reading, first), further)
        for log, first in zip(logs, firsts, strict=True)
        if may_fall(first)
    ]

    estimates = [estimate(each_driving(each, at), request) for at, each in enumerate(outputs)]
    estimates = sharing_poles(estimates)
    models = [summarise(estimates[0], check, watched), *map(summarise, estimates[1:])]
    fitted = joined(outputs[0][0], estimates, models)
    notices += [each for found in estimates for each in replay_notes(found)]
    each_record = iter(outputs[0])
    by_log = [[*islice(each_record, len(experiments))] for experiments in timed]
    measured = measured_logs(by_log, estimates[0], limits)
    return msgspec.structs.replace(
        fitted,
        measured=measured,
        machine=_as_last_set(fitted.machine, firsts[-1].machine),
        **told(*fitted.notices, *notices, *_symptoms(fitted, measured)),
    )


def _as_last_set(machine: Machine | None, last: Machine | None) -> Machine | None:
    """Return the machine with the gains of its last log, which are those in use now."""
    if not (last and (last.gains or last.constants)) or (machine and machine.has_gains_of(last)):
        return machine
    return msgspec.structs.replace(last, setpoint=machine.setpoint) if machine else last


def _symptoms(model: Model, measured: list[Measured]) -> list[Notice]:
    """Return the symptoms of the last log, whose gains are those in use.

    A heater's own test for hunting prevails, since it can tell that from interference.
    """
    codes = {notice.code for notice in model.notices}
    is_judged = bool(codes & {HUNTING, "interference"})
    found = measured[-1].symptoms if measured else []
    return [each for each in found if not (is_judged and each.code == HUNTING)]


def _by_output(logs: list[list[Record]]) -> list[list[Record]]:
    """Regroup the records by output, each with its record from every log.

    A spare column is kept only if all the logs have it.
    """
    named = [[(other.name, other.role) for other in records[0].others] for records in logs]
    counts = {sum(role != "spare" for _, role in names) for names in named}
    if len(counts) > 1 or len({len(records) for records in logs}) > 1:
        raise LogError(
            f"The logs have different signals. Name them with {option('input')} and "
            f"{option('output')}."
        )
    keep = None if all(names == named[0] for names in named) else counts.pop()
    return [[replace(r, others=r.others[:keep]) for r in each] for each in zip(*logs, strict=True)]


def _is_series(data: Any) -> bool:
    if isinstance(data, tuple | list | range):
        return len(data) > 0 and np.isscalar(data[0])
    return (
        data is None
        or getattr(data, "ndim", 0) == 1
        or (isinstance(data, np.ndarray) and data.shape[1:] == (1,))
    )


def _model(options: ModelOptions) -> tuple[Form | None, tuple[str, Any, Any] | None]:
    """Resolve `model` to a pair: a linear structure, and a plant's name, system and own bounds.

    At most one of the two is set. Neither is for "auto" or a mechanism.
    """
    model, order, zeros = options.model, options.order, options.zeros
    name = os.fspath(model) if isinstance(model, str | os.PathLike) else None
    if name != "tf" and (order, zeros) != (None, None):
        raise InputError(
            f"{option('order')} and {option('zeros')} belong to a transfer function. Add "
            f"{option('model', 'tf')}."
        )
    if name is None:
        return None, ("nlsys", model, {})
    if name in MECHANISMS:
        return None, None
    if name in catalog.FILES or name.endswith(".py"):
        return None, (name if name in catalog.FILES else Path(name).name, *load_plant(name))
    if options.bounds:
        raise InputError(
            f"{option('bounds')} belongs to a nonlinear plant. Name one with {option('model')}."
        )
    if name != "tf":
        return {**STANDARD, "unstable": FALLING}.get(name), None
    if order is None or not (zeros or 0) < order <= MAX_FITTED_ORDER:
        raise InputError(
            f"{option('model', 'tf')} needs an {option('order')} from 1 to {MAX_FITTED_ORDER}, "
            f"and fewer {option('zeros')} than that."
        )
    return Form("tf", order, zeros=zeros or 0), None
