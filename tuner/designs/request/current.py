"""The gains in use, and the limits that they set for better ones."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from firmware_bridge.export.target import Target
from firmware_bridge.laws.mpc import CONSTANTS
from plants.machine import Machine
from tuner.designs.base.lookup import structure_for
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.structure import Structure, Tuned
from tuner.designs.base.task import InUse
from tuner.designs.evaluation.metrics import frequency_figures
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.defaults import Limits
from tuner.designs.request.firmware import pid_target, possible_settings, settings_for
from tuner.errors import InputError, above, finite
from tuner.notices import Notice, note, warning
from tuner.results.requirements import FRAGILE_MS, RIVAL_ALLOWANCE

Three = tuple[float, float, float]

USUAL_MS, BOLD_MS, BOLDEST_MS = 1.4, 2.0, 2.5
LOUDER = 1.5
"""New gains may pass on this many times the noise that the current ones do."""

_WIDEST_ALLOWANCE = 1.3
"""Even if the worst plausible model is the true one, Ms is then not harmfully over its limit."""

_SHORT_OF_FRAGILE = 0.95
"""Tuned gains lie on their limit, so one at the edge of the unsafe would leave no room to round."""

_UNSTABLE = (
    "Your current gains are unstable on the model. If they work on the machine, then the model or "
    "the period is wrong, or the gains are not in the firmware's own units, and any new gains "
    "would be wrong too."
)


def own_gains(
    gains: Any,
    as_band: Any,
    firmware: Target,
    period: float,
    limits: Limits,
    direction: float = 1.0,
) -> Three:
    """The gains in use, in the firmware's own numbers. A band takes the plant's `direction`."""
    if gains is not None and as_band is not None:
        raise InputError("Give the gains in use once: as --current, or as --current-band.")
    if gains is None:
        return _from_band(as_band, firmware, period, limits, direction)
    own = _three("--current", gains)
    if own[0] == 0:
        raise InputError("The current kp is 0, which no PID here can have. Give a small one.")
    if min(own) < 0 < max(own):
        raise InputError("The gains are {:g}, {:g}, {:g}. Give gains of one sign.".format(*own))
    return own


def pid_in_use(spec: Spec, machine: Machine, gains: Any, as_band: Any) -> InUse:
    """The gains in use, under the PID of the spec's firmware."""
    target = pid_target(spec.requirements.target)
    settings, others = spec.requirements.settings, spec.requirements.other_laws
    if target != spec.requirements.target:
        settings, part = settings_for(target, machine, settings), spec.requirements.part
        settings, others = possible_settings(target, machine, settings, spec.period, part)
    there = spec.requiring(target=target, settings=settings, other_laws=others)
    asked, direction = there.requirements, spec.nominal.linear.direction
    own = own_gains(gains, as_band, asked.firmware, spec.period, asked.known_limits, direction)
    terms = "p" + "i" * bool(own[1]) + "d" * bool(own[2])
    pid: Any = structure_for(terms, target, **settings)
    gains, notices = pid.from_own_gains(problem := pid.problem(there), own, None, None)
    tuned = Tuned(problem, np.array(gains))
    is_set = (machine.target, machine.gains) == (target, own)
    is_logged = is_set and machine.gains_ran
    tuned = _without_disproved_laws(tuned) if is_logged else tuned
    return InUse(
        own, tuned, terms, is_logged, (*notices, *_if_unstable(tuned, is_set and not is_logged))
    )


def _without_disproved_laws(logged: Tuned) -> Tuned:
    """Gains that ran, and are stable under the likeliest law, rule out any where they are not."""
    (problem, values), asked = logged, logged.problem.spec.requirements
    if not problem.other_laws or math.isinf(problem.under(asked.firmware).own_ms(values)):
        return logged
    holds = [math.isfinite(problem.under(other).own_ms(values)) for other in problem.other_laws]
    settings = tuple(compress(asked.other_laws, holds))
    laws = list(compress(problem.other_laws, holds))
    return Tuned(replace(problem.requiring(other_laws=settings), other_laws=laws), values)


def mpc_in_use(spec: Spec, machine: Machine) -> InUse | None:
    """The constants of the firmware's MPC, if the log shows them all."""
    target, power = machine.target, machine.settings.get("heater_power")
    capacity, responsiveness, transfer = (machine.constants.get(name, 0.0) for name in CONSTANTS)
    if not (target and power and min(own := (capacity, responsiveness, transfer)) > 0):
        return None
    settings = settings_for(target, machine, {**spec.requirements.settings, "heater_power": power})
    problem = structure_for("mpc", target).problem(
        spec.requiring(target=target, settings=settings, other_laws=())
    )
    tuned = Tuned(problem, np.array(own))
    return InUse(
        own, tuned, "mpc", machine.gains_ran, tuple(_if_unstable(tuned, not machine.gains_ran))
    )


def _if_unstable(now: Tuned, is_untried: bool) -> Iterator[Notice]:
    """Gains that are unstable on the model refute it, unless the log shows them oscillating.

    Nor do gains that are `untried`: set in the firmware, but only after the logged rows.
    """
    if math.isinf(now.problem.own_ms(now.values)):
        model = now.problem.spec.model
        if is_untried:
            text = "The gains that you saved after this heat-up are unstable on the model."
            yield warning("saved-unstable", f"{text} Replace them before you heat again.")
        elif model and any(notice.code == "measured-hunting" for notice in model.notices):
            yield note("current-hunts", "Your gains are unstable on the model, as in the log.")
        else:
            yield warning("current-unstable", _UNSTABLE)


def with_room_for_derived_values(spec: Spec, structure: Structure) -> Spec:
    """With an Ms limit that admits the values which the plant itself gives, if there are any.

    A search can hardly leave those. But where they are too bold, it must.
    """
    if (values := SearchPlan.of(structure).derived_values(spec)) is None:
        return spec
    problem = structure.problem(spec)
    needed = float(problem.needed_ms(problem.feedback(values[None]))[0])
    limit = math.ceil(100 * min(needed, BOLD_MS)) / 100
    return spec.requiring(ms=max(limit, spec.requirements.ms))


def limits_set_by(now: InUse, ms: float | None, own_noise_limit: bool) -> dict[str, float]:
    """New gains may be as bold and as noisy as those in use, where the user has set no limit.

    Gains that are close to instability vouch for no boldness, unless the log shows them at work.
    """
    (problem, values), found = now.tuned, dict[str, float]()
    theirs, most = problem.own_ms(values), problem.spec.requirements.max_noise_gain
    if math.isinf(theirs):
        return {"ms": BOLD_MS} if ms is None and now.logged else found
    if ms is None and (now.logged or theirs <= FRAGILE_MS):
        found["ms"] = min(max(math.ceil(1000 * theirs) / 1000, USUAL_MS), BOLDEST_MS)
    if ms is None and now.logged:
        needed = _rival_ms(now.tuned) / found["ms"]
        found["rival_allowance"] = min(max(needed, RIVAL_ALLOWANCE), _WIDEST_ALLOWANCE)
    if most and not own_noise_limit:
        loudness = float(problem.noise_gain(problem.feedback(values[None])[0]).max())
        usual = 0.0 if problem.spec.requirements.firmware.heats_with_noise else most
        found["max_noise_gain"] = max(usual, LOUDER * loudness)
    return found


def _rival_ms(now: Tuned) -> float:
    """Their worst Ms on the log's other plausible models, but short of what would be unsafe.

    New gains that had to do better there would have to answer a load more weakly than these.
    """
    peaks = frequency_figures(*now)[0][1 : 1 + len(now.problem.spec.alternatives)]
    return min(max(peaks, default=0.0), _SHORT_OF_FRAGILE * FRAGILE_MS)


def _from_band(
    given: Any, firmware: Target, period: float, limits: Limits, direction: float
) -> Three:
    """The band is the error that takes the drive across its limits. A Ti of 0 is no integral."""
    band, ti, td = _three("--current-band", given)
    if limits is None:
        raise InputError("A band spans the drive's whole range. Give --limits too.")
    if min(ti, td) < 0:
        raise InputError("Ti and Td are times. Give seconds, or 0 for none.")
    kp = (limits[1] - limits[0]) / above("The band", band, 0)
    kp *= direction if firmware.signed else 1
    units = firmware.units(firmware.law.at(period, *limits))
    return kp * units[0], kp / ti * units[1] if ti else 0.0, kp * td * units[2]


def _three(flag: str, given: Any) -> Three:
    if np.shape(given) != (3,):
        raise InputError(f"{flag} is {given!r}. Give three numbers.")
    first, second, third = (finite(f"A value of {flag}", value) for value in given)
    return first, second, third
