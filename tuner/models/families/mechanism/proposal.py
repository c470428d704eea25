"""A robot's tests, or the user, propose a mechanism with WPILib's constants."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firmware_bridge.messages import option
from plants.machine import MECHANISMS
from plants.record import Record
from tuner.models.cleaning import working
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.mechanism.family import MechanismFamily
from tuner.models.families.mechanism.search import candidates, free_motion
from tuner.models.family import Fit
from tuner.models.proposal import Proposal
from tuner.models.request import Request
from tuner.models.summary.described import described
from tuner.models.summary.levels import logged_move
from tuner.models.trust.experiment import setpoint_moves
from tuner.notices import Notice, note

_EXPERIMENT = (
    "Run all four tests, a slow ramp and a step each way, and end each before the mechanism "
    "reaches a stop."
)
_BUS_LATENCY = 0.01
"""The bus's delay to allow for, in seconds. A voltage that is read back from the motor hides it."""

_BOTH_WAYS = 0.05
"""The least share of its travel that a mechanism must make in each direction."""


def _mechanisms(record: Record, request: Request) -> list[str]:
    """Return the mechanisms to fit: the one that the user names, or those that the file allows."""
    if request.model == "auto" and record.machine:
        return list(record.machine.mechanisms)
    return [name for name in MECHANISMS if name == request.model]


def _left_open(records: list[Record], request: Request) -> list[str]:
    return next(filter(None, (_mechanisms(record, request) for record in records)))


def _stretches(logs: list[Record], request: Request, closed: bool) -> list[list[Record]]:
    """Return the logs without any ending against a hard stop.

    A flywheel has none, and stays whole.
    """
    return [logs if _left_open(logs, request) == ["flywheel"] else list(map(free_motion, logs))]


def _search(records: list[Record], request: Request, closed: bool) -> list[Fit]:
    names = _left_open(records, request)
    return candidates(working(records), names, request.bounds, request.start)


def _describe(estimate: Estimate) -> Description:
    fit, usual = estimate.final, described(estimate)
    family, plant = fit.family, fit.plant
    assert isinstance(family, MechanismFamily)
    constants, (least, most) = family.constants(fit.values), usual.input_range
    move = usual.move if usual.move_is_step else logged_move(max(fit.records, key=_travel))
    rest = constants["kg"], constants["horizontal"] if family.name == "arm" else 0.0
    if family.reads_speed:
        rest = float(constants["ks"] * np.sign(move[1] if move else 1.0)), 0.0
    later = replace(plant, delay=plant.delay + _BUS_LATENCY)
    # A mechanism's own tests are ramps and steps, and their logs hold no setpoint.
    first, experiment = estimate.records[0], _EXPERIMENT
    if estimate.feedback or any(record.setpoint is not None for record in estimate.records):
        experiment = setpoint_moves(first, first.duration / 4)
    return replace(
        usual,
        input_range=(min(least, 0.0), max(most, 0.0)),
        rest=rest,
        move=move,
        fixed={"creep_speed": float(family.scales["speed"] / 100)},
        held=dict(family.fixed),
        unseen={"later, by the bus's latency": later} if usual.machine else {},
        faults=[f"{fault} {experiment}" for fault in _faults(fit)],
        experiment=experiment,
        notices=list(_notes(estimate, family)),
    )


PROPOSAL = Proposal(
    suits=lambda record, request: record.is_one_pair and bool(_mechanisms(record, request)),
    search=_search,
    stretches=_stretches,
    describe=_describe,
)


def _travel(record: Record) -> float:
    output = record.output[record.kept]
    return float(output[-1] - output[0])


def _notes(estimate: Estimate, family: MechanismFamily) -> Iterator[Notice]:
    values = estimate.final.values
    for test, record in zip(estimate.logs, estimate.records, strict=True):
        if len(record.time) < len(test.time):
            text = f"{test.source} ends against a stop; the fit uses {record.duration:.3g} s of it."
            yield note("hard-stop", text, duration=record.duration)
    if len(estimate.fits) > 1:
        text = (
            f"It moves as {option('model', family.name)} does, and the file does not say what it "
            "is."
        )
        yield note("mechanism", text)
    if len(values) > family.shared:
        yield note(
            "moving-start",
            f"A test is taken to start in motion; {option('start', 'rest')} says otherwise.",
        )
    if family.name == "arm":
        *_, level, radians = family.constants(values).values()
        text = (
            f"The arm is level where {estimate.records[0].labels[1]} is {level:.3g}, and one unit "
            f"of that is {radians:.4g} rad. kg holds it there."
        )
        yield note("arm-angle", text, horizontal=level, radians=radians)


def _faults(fit: Fit) -> Iterator[str]:
    if "kg" in fit.parameters and "ks" in fit.parameters:
        steps = np.concatenate([np.diff(curve) for curve in fit.curves])
        up, down = steps.clip(min=0).sum(), -steps.clip(max=0).sum()
        if min(up, down) < _BOTH_WAYS * (up + down):
            yield "It moves only one way, where friction and gravity look alike."
