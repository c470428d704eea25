"""The heater family's entry to the engine: which logs it suits, and what it reports of a fit."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import msgspec
import numpy as np

from plants.heater import NAME, Heater
from plants.linear import LinearPlant
from plants.machine import Machine
from plants.record import Record
from tuner.logs.printer import LEAST_RISE
from tuner.models.crossover import band
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.heater.calm_hold import agreeing_with_calm_holds
from tuner.models.families.heater.episodes import episodes, rise_of
from tuner.models.families.heater.family import HeaterFamily, heater_family
from tuner.models.families.heater.search import likeliest, with_terms
from tuner.models.families.heater.snapshots import snapshots_of
from tuner.models.families.heater.symptoms import sensor_noise, symptoms
from tuner.models.family import Fit
from tuner.models.limits import RIVAL_RMSE, SNAPSHOTS
from tuner.models.proposal import Proposal
from tuner.models.request import Request
from tuner.models.summary.described import described
from tuner.models.trust import plausible
from tuner.models.trust.experiment import HEAT_UP
from tuner.notices import Notice, note

_LEVELLED = 0.9
"""A heater at full power has levelled off, and so shown its losses, at this share of its rise."""

_UNSEEN_ROWS = 0.4
"""On simulated heaters, one fit in ten has too little dead time by this share of a row."""

_UNSEEN_DEGREES = 0.6
"""In °C. Two logs of one real bed differ in their lags by the time that it takes to gain this."""

_HALVINGS = 8
"""How often the step to the end of an interval is halved, before it counts as nothing."""

_STEADY_DOUBT = 1.1
"""The ratio between two gains that the log allows, from which the doubt is worth heeding."""

_RELAY_SWITCHES = 7
"""The fewest switches that hold a full cycle of the relay after the first overshoot."""


def is_heat_up(record: Record) -> bool:
    """Whether a record is a printer's log of a heater that warms by over LEAST_RISE."""
    machine = record.machine
    return bool(machine and machine.is_heater and machine.target and rise_of(record) > LEAST_RISE)


def _suits(record: Record, request: Request) -> bool:
    return request.model == "auto" and record.is_one_pair and is_heat_up(record)


def _episodes(logs: list[Record], request: Request, closed: bool) -> Iterable[list[Record]]:
    """Return the sets of episodes to try in turn, until one set fits well.

    All episodes come first. In case the heater was replaced between them, which also means new
    gains, those under the first one's gains come next, and then the first alone.
    """
    found = episodes(sorted(logs, key=is_heat_up, reverse=True))
    gains_ran = [bool(each.machine and each.machine.gains_ran) for each in found]
    alike = [each for each, ran in zip(found, gains_ran, strict=True) if ran == gains_ran[0]]
    return {len(some): some for some in (found, alike, found[:1])}.values()


def _chosen(estimate: Estimate) -> Estimate:
    fit = agreeing_with_calm_holds(estimate.chosen)
    return replace(estimate, chosen=fit, final=fit)


def _describe(estimate: Estimate) -> Description:
    fit, usual = estimate.final, described(estimate)
    family = heater_family(fit)
    heater, record, notices = family.heater(fit.values), family.log.record, []
    radiating = (
        fit if "radiation" in family.terms else with_terms(fit, family.terms | {"radiation"})
    )
    machine = record.machine
    assert machine
    if not machine.gains and (gains := _calibrated(record, machine)):
        text = "The gains to improve on are those that PID_CALIBRATE takes from this test."
        machine = msgspec.structs.replace(machine, gains=gains)
        notices.append(note("calibrated", text))
    return replace(
        usual,
        noise=sensor_noise(fit.records, family.filter(fit.records[0]).noise),
        rest=(heater.holding(family.log.target), family.log.target),
        move=(heater.ambient, machine.setpoint or round(family.log.target)),
        machine=machine,
        fixed={"ambient": heater.ambient},
        held={} if "radiation" in family.terms else {"radiation": 0.0},
        plausible=_plausible(radiating),
        faults=[f"{cause} {machine.fault or HEAT_UP}" for cause in _faults(fit, family)],
        unseen=_later(fit),
        assumed=_drooping(fit),
        standard=SNAPSHOTS,
        experiment=machine.fault or HEAT_UP,
        notices=[
            *_rows_used(estimate),
            *notices,
            *symptoms(fit.records),
            *_unsure_losses(fit, radiating),
        ],
    )


PROPOSAL = Proposal(
    suits=_suits,
    search=lambda records, request, closed: [likeliest(records)],
    stretches=_episodes,
    choose=_chosen,
    describe=_describe,
    may_saturate=False,  # The firmware would shut down first.
)


def _rows_used(estimate: Estimate) -> Iterator[Notice]:
    records, family = estimate.final.records, heater_family(estimate.final)
    duration = sum(record.duration for record in records)
    if len(records) > 1 or len(records[0].time) < len(estimate.logs[0].time):
        parts = f"{len(records)} stretches" if len(records) > 1 else "one stretch"
        text = f"The fit uses the heat-ups and a hold after each: {duration:.0f} s, in {parts}."
        yield note("heat-up", text, duration=duration)
    if any(len(family.known(record).times) > 1 for record in records):
        text = (
            "The cooling changes during the log, as it does with the fan or the filament. The "
            "figures are for the cooling during the heat-up."
        )
        yield note("cooling-changes", text)


def _plausible(radiating: Fit) -> dict[str, Fit]:
    """Return fits at the edges of the confidence region, with radiation as a free parameter.

    That region also holds the heaters that do not radiate.
    """
    edges = dict(plausible.edges(radiating, band(radiating.plant, radiating.step)))
    return {f"{NAME}, radiating": radiating} | (edges or _one_at_a_time(radiating))


def _later(fit: Fit) -> dict[str, LinearPlant]:
    """Return a rival plant with the extra dead time that the fitted lags may have absorbed.

    Snapshots do not show when in its row the drive changed, and a slow heater takes a while to move
    its reading at all.
    """
    family = heater_family(fit)
    if not family.log.is_of_snapshots:
        return {}
    steepest = family.log.first_guess[0] * family.log.span
    unseen = np.hypot(_UNSEEN_ROWS * fit.step, _UNSEEN_DEGREES / steepest)
    return {f"{NAME}, with more dead time": fit.plant.later(float(unseen))}


def _drooping(fit: Fit) -> dict[str, LinearPlant]:
    """Return a rival plant whose power falls as it warms, if the log allows but cannot prove that.

    It matters because less gain makes a loop with much integral action ring too.
    """
    terms = heater_family(fit).terms
    if "droop" in terms:
        return {}
    drooping = with_terms(fit, terms | {"droop"})
    heater, target = heater_family(drooping).heater(drooping.values), heater_family(fit).log.target
    is_weaker = heater.heating > _STEADY_DOUBT * heater.heating_at(target)
    return {f"{NAME}, with less power when hot": drooping.plant} if is_weaker else {}


def _unsure_losses(fit: Fit, radiating: Fit) -> Iterator[Notice]:
    """Yield a note if the split between radiation and convection leaves the steady gain in doubt.

    One temperature shows only the sum of the losses, and the steady gain depends on their slope.
    """
    family, gain = heater_family(radiating), fit.plant.gain
    ends = plausible.intervals(radiating)["radiation"]
    heater, target = family.heater(radiating.values), family.log.target
    gains = [gain, *(_split(heater, target, each).linear_at(target).gain for each in ends)]
    least, most = min(gains), max(gains)
    if most > _STEADY_DOUBT * least:
        text = (
            "The log hardly tells radiation from convection, so the steady gain at the target may "
            f"be from {least:.3g} to {most:.3g} °C per unit of drive. A hold at a second "
            "temperature narrows that."
        )
        yield note("unsure-losses", text, least_gain=least, most_gain=most)


def _split(heater: Heater, target: float, radiation: float) -> Heater:
    """Return the heater with this radiation, and the same total loss at the target."""
    loss, radiated = heater.loss_at(target), heater.radiated(target)
    radiation = min(radiation, loss / radiated)
    convection = (loss - radiation * radiated) / (target - heater.ambient)
    return heater._replace(convection=convection, radiation=radiation)


def _one_at_a_time(fit: Fit) -> dict[str, Fit]:
    """The fit with its heating, and with its dead time, as high as the log allows.

    Two equal lags trade freely with each other, and leave no confidence ellipse to take edges from.
    A short lag trades with the dead time too, so each is raised only while the fit stays good.
    """
    ends, found = plausible.intervals(fit), {}
    for name in ("heating", "delay"):
        index = fit.family.names.index(name)
        step = np.eye(len(fit.values))[index] * (ends[name][1] - fit.values[index])
        raised = (fit.at(fit.values + step / 2**halvings) for halvings in range(_HALVINGS))
        if edge := next((each for each in raised if each.error <= RIVAL_RMSE * fit.error), None):
            found[f"{NAME}, most {name}"] = edge
    return found


def _faults(fit: Fit, family: HeaterFamily) -> Iterator[str]:
    """Yield the reasons why a heat-up is not enough to tune on.

    The power must ease off, or else the temperature must level off at full power. The model must
    also be able to hold the temperature that the log reached.
    """
    heater, logs = family.heater(fit.values), [snapshots_of(record) for record in fit.records]
    level = heater.level_under(max(log.span for log in logs))
    hottest = float(np.nanmax(family.log.record.output))
    if all(log.at_full_power[np.argmax(log.record.input > 0) :].all() for log in logs):
        if hottest - heater.ambient < _LEVELLED * (level - heater.ambient):
            yield "The log ends while the heater is still at full power."
    elif level < family.log.target <= hottest:
        yield (
            "The model cannot explain its own log: on it, full power cannot hold the temperature "
            "that the log reached."
        )


def _calibrated(record: Record, machine: Machine) -> tuple[float, float, float] | None:
    """Return the gains that Klipper's PID_CALIBRATE would take from a relay test, or None.

    They are the Ziegler–Nichols gains for the ultimate gain and period of the median cycle. See
    Klipper's klippy/extras/pid_calibrate.py.
    """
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
