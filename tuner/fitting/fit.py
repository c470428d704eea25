"""The fitting stage."""

import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from plants import catalog
from plants.equations.files import load_plant
from plants.errors import LogError
from plants.logs.file import open_log
from plants.logs.machine import MECHANISMS
from plants.logs.read import read_experiments, read_records
from plants.logs.reading import Reading
from plants.logs.record import Record
from plants.logs.sensors import other_sensors
from plants.logs.sweep import Sweep
from plants.structures import STANDARD, Structure
from tuner.choices import MODELS, STARTS
from tuner.errors import InputError, one_of, whole
from tuner.fitting.clamping import clamp_notes, clamped
from tuner.fitting.equations.family import GreyFamily
from tuner.fitting.equations.ranges import Bounds
from tuner.fitting.equations.unasked import better_equations
from tuner.fitting.estimate import estimate
from tuner.fitting.fitted import Fit
from tuner.fitting.heater.summary import heater_model, is_heat_up
from tuner.fitting.linear.candidates import Search
from tuner.fitting.mechanism.summary import mechanism_model, mechanisms_for
from tuner.fitting.quick import FALLING
from tuner.fitting.summary.model import summarise
from tuner.fitting.summary.signals import each_driving, joined
from tuner.fitting.sweep.steered import steered_model, steered_sweep
from tuner.fitting.sweep.summary import sweep_model
from tuner.fitting.trust.falling import may_fall, risks_of_falling
from tuner.fitting.trust.one_machine import require_one_machine
from tuner.notices import Notice, told, worded_errors
from tuner.results.model import Model
from tuner.results.requirements import check_limits
from tuner.search import methods

MAX_LOGS = 20
MAX_FITTED_ORDER = 6

Progress = Callable[[str, float], object]


@worded_errors()
def fit(
    *logs: Any,
    time: Any = None,
    input: Any = None,
    output: Any = None,
    disturbance: Any = None,
    reference: Any = None,
    wrap: float | None = None,
    relay_period: float | None = None,
    time_unit: str | float | None = None,
    sample_time: float | None = None,
    input_before: float | None = None,
    input_step: float | None = None,
    decimal: str | None = None,
    run: int | None = None,
    heater: str | None = None,
    window: tuple[float, float] | None = None,
    limits: tuple[float, float] | None = None,
    model: Any = "auto",
    order: int | None = None,
    zeros: int | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    start: str = "auto",
    validate: Any = None,
    validate_input: str | int | None = None,
    validate_output: str | int | None = None,
    validate_window: tuple[float, float] | None = None,
    optimizer: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Model:
    """Fit a model to one or more logs of a plant, and say how far to trust it.

    A log is a path, a tuple of arrays (time, input, output), a data frame, a mapping of columns
    or a python-control response. `fit(t, u, y)` and `fit(time=t, input=u, output=y)` work too.
    With a log, `time`, `input` and `output` name its columns, or number them from 1. `input`,
    `output`, `disturbance` and `reference` may be lists.

    `model` is "auto", a structure's name, "tf" with `order` and `zeros`, a catalog plant, the path
    of a plant file, or a python-control `nlsys` with `bounds` for the parameters to fit. `limits`
    are the least and the most that the actuator really got: a logged drive beyond them is clamped.
    The other arguments are the flags of `tuner fit`. Bad input raises a ValueError.
    """
    if not logs:
        logs, time, input, output = ((time, input, output),), None, None, None
    elif len(logs) == 3 and all(_is_series(part) for part in logs):
        logs = (logs,)
    if len(logs) > MAX_LOGS:
        raise InputError(f"There are {len(logs)} logs, and the limit is {MAX_LOGS}. Give fewer.")
    one_of("--start", start, STARTS)
    method = one_of("optimizer", optimizer or "ga", methods.NAMES)
    seed, limits = whole("--seed", seed, 0), None if limits is None else check_limits(limits)
    bounds = {name: _as_floats(ends) for name, ends in (bounds or {}).items()}
    structure, equations = _model(model, order, zeros, bounds)

    reading = Reading(
        time,
        input,
        output,
        _as_floats(time_unit),
        _as_floats(sample_time),
        _as_floats(input_before),
        _as_floats(input_step),
        decimal,
        run,
        _as_floats(window),
        disturbance,
        reference,
        _as_floats(wrap),
        _as_floats(relay_period),
        heater,
        MECHANISMS.get(model) if isinstance(model, str) else None,
    )
    logs = tuple(open_log(Path(log)) if isinstance(log, str | os.PathLike) else log for log in logs)
    found = [read_experiments(log, reading) for log in logs]
    timed = [each for each in found if not isinstance(each, Sweep)]
    if sweeps := [each for each in found if isinstance(each, Sweep)]:
        if timed or validate is not None or not (structure or model == "auto"):
            raise InputError("A frequency response is fitted by itself, and by a linear --model.")
        if model == "unstable":
            raise InputError("A frequency response is fitted as stable. Give a log in time.")
        return sweep_model(sweeps, structure)
    firsts = [experiments[0][0] for experiments in timed]
    require_one_machine(firsts)
    outputs = _by_output([each for experiments in timed for each in experiments])
    check = None
    if any(
        part is not None for part in (validate, validate_input, validate_output, validate_window)
    ):
        other = replace(
            reading,
            input=validate_input or input,
            output=validate_output or output,
            window=_as_floats(validate_window),
        )
        try:
            check = read_records(logs[0] if validate is None else validate, other)[0]
        except LogError as error:
            raise LogError(f"The validation record cannot be used. {error}") from None

    notices = clamp_notes([*outputs[0], check] if check else outputs[0], limits)
    outputs = [[clamped(record, limits) for record in records] for records in outputs]
    check = check and clamped(check, limits)
    search = Search(structure, start, method, seed, _stage(progress, "fitting"))
    asked = _Asked(model, equations, bounds, search, optimizer or "auto", progress)
    fitted = _fitted(outputs, check, asked)

    for log, first in zip(logs, firsts, strict=True):
        if may_fall(first):
            sensors = other_sensors(log, reading, first)
            notices += risks_of_falling(clamped(first, limits), fitted, sensors)
    return _amended(fitted, notices)


class _Asked(NamedTuple):
    """What the user has said of the model, and of the search for it."""

    model: Any
    equations: tuple[str, Any, Any] | None
    bounds: Bounds
    search: Search
    optimizer: str
    progress: Progress | None


def _fitted(outputs: list[list[Record]], check: Record | None, asked: _Asked) -> Model:
    """The model of each output's records, by the method that suits their kind."""
    model, equations, bounds, search, optimizer, progress = asked
    structure, start = search.asked, search.start
    (record, *more), *others = outputs
    if model == "auto" and not (more or others or check) and is_heat_up(record):
        return heater_model(record)
    if mechanisms := mechanisms_for(model, record):
        _require_one_pair(outputs)
        return mechanism_model(outputs[0], mechanisms, bounds, start, check)

    is_plain = _is_one_pair(outputs) and not (more or check or equations or search.is_unstable)
    sweep = steered_sweep(record) if is_plain else None
    if sweep and record.machine and record.machine.vibrates:
        return steered_model(record, sweep, structure)

    def by_equations(plain: Fit) -> Fit | None:
        def fitted(name: str, system: Any, own: Any, to_beat: float = np.inf) -> Fit:
            grey = _grey_family(name, system, own, bounds, plain.records[0])
            done = _stage(progress, name)
            return grey.search(plain.records, start, optimizer, search.seed, done, to_beat)

        if equations:
            return fitted(*equations, plain.error)
        return better_equations(plain, lambda name: fitted(name, *load_plant(name)))

    if equations:
        _require_one_pair(outputs)
    estimates = [
        estimate(each_driving(records, index), search, by_equations, named=bool(equations))
        for index, records in enumerate(outputs)
    ]
    models = [
        summarise(found, None if index else check, named=bool(equations))
        for index, found in enumerate(estimates)
    ]
    whole_model = joined(record, estimates, models)
    if sweep and whole_model.one_step and not (whole_model.links or estimates[0].valve):
        return steered_model(record, sweep, structure, doubted=whole_model)
    return whole_model


def _stage(progress: Progress | None, name: str) -> Callable[[float], object]:
    return lambda share: progress and progress(name, share)


def _amended(model: Model, notices: list[Notice]) -> Model:
    """The model with more notices. The first refusal among them takes the place of its own."""
    every, refusal = [*model.notices, *notices], model.refusal
    if first := next((notice for notice in notices if notice.code == "refused"), None):
        every = [first, *(notice for notice in every if notice.code != "refused")]
        refusal = str(first)
    return msgspec.structs.replace(model, **told(*every), refusal=refusal)


def _as_floats(value: Any) -> Any:
    """A number of any type as a float, and a series of them as a tuple. Kernels take no others.

    Anything else is left as it is, for its own check.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_as_floats, value))
    return float(value) if isinstance(value, numbers.Real) else value


def _is_one_pair(outputs: list[list[Record]]) -> bool:
    return len(outputs) == 1 and all(other.role == "spare" for other in outputs[0][0].others)


def _require_one_pair(outputs: list[list[Record]]) -> None:
    if not _is_one_pair(outputs):
        raise InputError("Equations have one input and one output. Name just those, or no --model.")


def _by_output(logs: list[list[Record]]) -> list[list[Record]]:
    """For each output, its record in every log. A spare column counts only if all have it."""
    named = [[(other.name, other.role) for other in records[0].others] for records in logs]
    counts = {sum(role != "spare" for _, role in names) for names in named}
    if len(counts) > 1 or len({len(records) for records in logs}) > 1:
        raise LogError("The logs have different signals. Name them with --input and --output.")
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


def _model(
    model: Any, order: int | None, zeros: int | None, bounds: object
) -> tuple[Structure | None, tuple[str, Any, Any] | None]:
    """A linear structure, or a nonlinear plant's name, system and own bounds. Or neither."""
    name = os.fspath(model) if isinstance(model, str | os.PathLike) else None
    if name != "tf" and (order, zeros) != (None, None):
        raise InputError("--order and --zeros belong to a transfer function. Add --model tf.")
    if name is None:
        return None, ("nlsys", model, {})
    if name in MECHANISMS:
        return None, None
    if name in catalog.FILES or name.endswith(".py"):
        return None, (name if name in catalog.FILES else Path(name).name, *load_plant(name))
    one_of("model", name, [*MODELS, *catalog.FILES, "a .py file"])
    if bounds:
        raise InputError("--parameter belongs to a nonlinear plant. Name one with --model.")
    if name != "tf":
        return {**STANDARD, "unstable": FALLING}.get(name), None
    if (
        order is None
        or not whole("--zeros", zeros or 0, 0) < whole("--order", order, 1) <= MAX_FITTED_ORDER
    ):
        raise InputError(
            f"--model tf needs an --order from 1 to {MAX_FITTED_ORDER}, "
            "and fewer --zeros than that."
        )
    return Structure("tf", int(order), zeros=int(zeros or 0)), None


def _grey_family(name: str, system: Any, own: Any, given: Any, record: Record) -> GreyFamily:
    ranges = {**(own(record) if callable(own) else own), **given}
    return GreyFamily(name, system, ranges, record)
