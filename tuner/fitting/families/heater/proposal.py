"""A printer's log proposes the heater's own equations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import msgspec
import numpy as np

from plants.logs.machine import Machine
from plants.logs.record import Record
from tuner.fitting.crossover import band
from tuner.fitting.estimate import Estimate
from tuner.fitting.families.heater.family import NAME, HeaterFamily, heater_family
from tuner.fitting.families.heater.search import HOLDS, heat_up, likeliest, rise_of, with_radiation
from tuner.fitting.fitted import Fit
from tuner.fitting.proposal import Proposal
from tuner.fitting.request import Request
from tuner.fitting.summary.description import Description, described
from tuner.fitting.summary.levels import logged_move
from tuner.fitting.trust import plausible
from tuner.fitting.trust.experiment import HEAT_UP
from tuner.notices import Notice, note

LEAST_RISE = 10.0
"""In °C. A smaller rise does not show the heater's losses."""

_FULL_POWER = 0.9
"""As a share of the most that the log holds."""

_STEADY_DOUBT = 1.1
"""The ratio between the most and the least steady gain, from which a note gives both."""

_RELAY_SWITCHES = 7
"""The fewest switches that hold a full cycle of the relay after the first overshoot."""


def is_heat_up(record: Record) -> bool:
    """Whether it is a printer's log of a heater that warms. Any other is fitted as any log is."""
    machine = record.machine
    return bool(machine and machine.is_heater and machine.target and rise_of(record) > LEAST_RISE)


def _suits(record: Record, request: Request) -> bool:
    return request.model == "auto" and record.is_one_pair and is_heat_up(record)


def _before_any_print(logs: list[Record], request: Request, closed: bool) -> Iterable[list[Record]]:
    """Each distinct way to cut the logs, from the longest on."""
    cuts = ([heat_up(log, *hold) for log in logs] for hold in HOLDS)
    return {sum(len(record.time) for record in cut): cut for cut in cuts}.values()


def _describe(estimate: Estimate) -> Description:
    fit, usual = estimate.final, described(estimate)
    family, radiating = heater_family(fit), with_radiation(fit)
    record, notices = family.log.record, []
    for log, part in zip(estimate.logs, estimate.records, strict=True):
        if len(part.time) < len(log.time):
            text = f"The fit uses the heat-up: the first {part.duration:.0f} s."
            notices.append(note("heat-up", text, duration=part.duration))
    machine = record.machine
    assert machine
    if not machine.gains and (gains := _calibrated(record, machine)):
        text = "The gains to improve on are those that PID_CALIBRATE takes from this test."
        machine = msgspec.structs.replace(machine, gains=gains)
        notices.append(note("calibrated", text))
    return replace(
        usual,
        noise=family.log.sensor_noise,
        rest=(family.holding(fit.values), family.log.target),
        move=logged_move(record),
        machine=machine,
        fixed={"ambient": family.log.ambient},
        held={} if family.radiates else {"radiation": 0.0},
        plausible=_plausible(radiating),
        faults=list(_faults(fit, family)),
        experiment=HEAT_UP,
        notices=[*notices, *_unsure_losses(fit, radiating)],
    )


PROPOSAL = Proposal(
    suits=_suits,
    search=lambda records, request, closed: [likeliest(records)],
    stretches=_before_any_print,
    describe=_describe,
)


def _plausible(radiating: Fit) -> dict[str, Fit]:
    """The confidence region with the losses free to split, which holds the linear heaters too."""
    edges = dict(plausible.edges(radiating, band(radiating.plant, radiating.step)))
    return {f"{NAME}, radiating": radiating} | (edges or _one_at_a_time(radiating))


def _unsure_losses(fit: Fit, radiating: Fit) -> Iterator[Notice]:
    """One temperature shows only the sum of the losses, and the steady gain is their slope."""
    family, gain = heater_family(radiating), fit.plant.gain
    ends = plausible.intervals(radiating)["radiation"]
    gains = [gain, *(family.gain_with(radiating.values, radiation) for radiation in ends)]
    least, most = min(gains), max(gains)
    if most > _STEADY_DOUBT * least:
        text = (
            "The log hardly tells radiation from convection, so the steady gain at the target may "
            f"be from {least:.3g} to {most:.3g}. A hold at a second temperature narrows that."
        )
        yield note("unsure-losses", text, least_gain=least, most_gain=most)


def _one_at_a_time(fit: Fit) -> dict[str, Fit]:
    """The fit with its heating, and with its dead time, at the top of their intervals.

    Two equal lags trade freely with each other, and leave no confidence ellipse to take edges from.
    """
    ends, at = plausible.intervals(fit), fit.family.names.index
    own = np.arange(len(fit.values))
    return {
        f"{NAME}, most {name}": fit.at(np.where(own == at(name), ends[name][1], fit.values))
        for name in ("heating", "delay")
    }


def _faults(fit: Fit, family: HeaterFamily) -> Iterator[str]:
    record, span = family.log.record, family.log.span
    if record.input[record.moves[0] :].min() > _FULL_POWER * span:
        yield f"The log ends while the heater is still at full power. {HEAT_UP}"
    if family.holding(fit.values) >= span:
        yield (
            "The temperature does not follow the drive as a heater's does: on the model, full "
            f"power cannot hold the temperature that the log reached. {HEAT_UP}"
        )


def _calibrated(record: Record, machine: Machine) -> tuple[float, float, float] | None:
    """Ziegler and Nichols's gains, from the relay's median cycle, as Klipper measures it."""
    if (
        machine.target != "klipper"
        or record.setpoint is not None
        or len(record.moves) < _RELAY_SWITCHES
    ):
        return None
    power, peaks = record.input.max(), []
    for begin, end in zip(record.moves[1:], [*record.moves[2:], len(record.time)], strict=True):
        way = -1 if record.input[begin] else 1
        peaks.append(begin + np.nanargmax(way * record.output[begin:end]))
    times, heights = record.time[peaks], record.output[peaks]
    cycles = sorted((times[at] - times[at - 2], at) for at in range(3, min(len(peaks), 11)))
    cycle, at = cycles[len(cycles) // 2]
    kp = 0.6 * 255 * 4 * power / (np.pi * abs(heights[at] - heights[at - 1]) / 2)
    return round(float(kp), 3), round(float(2 * kp / cycle), 3), round(float(kp * cycle / 8), 3)
