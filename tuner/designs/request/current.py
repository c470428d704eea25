"""The user's current gains, and the default limits on Ms and noise that follow from them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from firmware_bridge.laws.mpc import CONSTANTS
from plants.machine import Machine
from tuner.designs.base.in_log import as_logged
from tuner.designs.base.lookup import structure_for
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.structure import Structure, Tuned
from tuner.designs.base.task import InUse
from tuner.designs.evaluation.metrics import frequency_figures
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.firmware import possible_settings
from tuner.firmware import Three, own_gains, pid_target, settings_for
from tuner.notices import Notice, note, warning
from tuner.results.measured import HUNTING
from tuner.results.requirements import FRAGILE_MS, RIVAL_ALLOWANCE

USUAL_MS, BOLD_MS, BOLDEST_MS = 1.4, 2.0, 2.5
LOUDER = 1.5
"""New gains may pass on this many times the noise that the current ones do."""

_WIDEST_ALLOWANCE = 1.3
"""Even if the worst plausible model is the true one, Ms is then not harmfully over its limit."""

SHORT_OF_FRAGILE = 0.95
"""Tuned gains lie on their limit, so one at the edge of the unsafe would leave no room to round."""

_UNSTABLE = (
    "Your current gains are unstable on the model. If they work on the machine, then the model or "
    "the period is wrong, or the gains are not in the firmware's own units, and any new gains "
    "would be wrong too."
)


def pid_in_use(spec: Spec, machine: Machine, gains: Any, as_band: Any) -> InUse:
    """Build the loop of the user's current gains, under the PID law of the spec's firmware."""
    target = pid_target(spec.requirements.target)
    settings, others = spec.requirements.firmwares_own_settings, spec.requirements.other_laws
    if target != spec.requirements.target:
        settings, part = settings_for(target, machine, settings), spec.requirements.part
        settings, others = possible_settings(target, machine, settings, spec.period, part)
    there = spec.requiring(target=target, settings=settings, other_laws=others)
    asked, direction = there.requirements, spec.nominal.linear.direction
    own = own_gains(gains, as_band, asked.firmware, spec.period, asked.known_limits, direction)
    terms, tuned, notices = pid_of(there, own)
    is_set = (machine.target, machine.gains) == (target, own)
    is_logged = is_set and machine.gains_ran
    tuned, log, shown = as_logged(_without_disproved_laws(tuned) if is_logged else tuned, own)
    notices += [*shown, *_if_unstable(tuned, is_set and not is_logged)]
    return InUse(own, tuned, terms, is_logged, tuple(notices), log)


def pid_of(
    spec: Spec, own: Three, tf: float | None = None, b: float | None = None
) -> tuple[str, Tuned, list[Notice]]:
    """Return the terms and the loop of gains in the firmware's units, and what was assumed."""
    terms, settings = (
        "p" + "".join(compress("id", own[1:])),
        spec.requirements.firmwares_own_settings,
    )
    pid: Any = structure_for(terms, spec.requirements.target, **settings)
    gains, notices = pid.from_own_gains(
        problem := pid.problem(spec.requiring(settings=settings)), own, tf, b
    )
    return terms, Tuned(problem, np.array(gains)), notices


def _without_disproved_laws(logged: Tuned) -> Tuned:
    """Drop each possible firmware law under which the logged gains would be unstable.

    The gains did run, so such a law is not the real one. None is dropped if they are also unstable
    under the likeliest law, since the model is then in doubt.
    """
    (problem, values), asked = logged, logged.problem.spec.requirements
    if not problem.other_laws or math.isinf(problem.under(asked.firmware).own_ms(values)):
        return logged
    holds = [math.isfinite(problem.under(other).own_ms(values)) for other in problem.other_laws]
    settings = tuple(compress(asked.other_laws, holds))
    laws = list(compress(problem.other_laws, holds))
    return Tuned(replace(problem.requiring(other_laws=settings), other_laws=laws), values)


def mpc_in_use(spec: Spec, machine: Machine) -> InUse | None:
    """Build the loop of the firmware's current MPC, or return None if the log lacks a constant."""
    target, power = machine.target, machine.settings.get("heater_power")
    capacity, responsiveness, transfer = (machine.constants.get(name, 0.0) for name in CONSTANTS)
    if not (target and power and min(own := (capacity, responsiveness, transfer)) > 0):
        return None
    settings = settings_for(target, machine, {**spec.requirements.settings, "heater_power": power})
    problem = structure_for("mpc", target).problem(
        spec.requiring(target=target, settings=settings, other_laws=())
    )
    tuned = Tuned(problem, np.array(own))
    notices = tuple(_if_unstable(tuned, not machine.gains_ran))
    return InUse(own, tuned, "mpc", machine.gains_ran, notices, as_logged(tuned, own).measured)


def values_in_use(spec: Spec, structure: Structure) -> InUse | None:
    """Build the loop of the values that the user's own file has now, if the controller is one."""
    if structure.present is None:
        return None
    tuned, notices = Tuned(structure.problem(spec), structure.present), []
    if math.isinf(tuned.problem.own_ms(tuned.values)):
        text = (
            f"With its present values, {structure.title} is unstable on the model, or finds no "
            "rest within the limits. If they work on the machine, then the model, the period or "
            "the units are wrong, and the new values would be wrong too."
        )
        notices.append(warning("present-unstable", text))
    return InUse(tuple(tuned.values.tolist()), tuned, structure.name, False, tuple(notices))


def _if_unstable(now: Tuned, is_untried: bool) -> Iterator[Notice]:
    """Yield a notice if the current gains are unstable on the model.

    That casts doubt on the model, unless the log shows them oscillating, or they are untried: set
    in the firmware only after the logged rows.
    """
    if math.isinf(now.problem.own_ms(now.values)):
        model = now.problem.spec.model
        if is_untried:
            text = "The gains that you saved after this heat-up are unstable on the model."
            yield warning("saved-unstable", f"{text} Replace them before you heat again.")
        elif model and any(notice.code == HUNTING for notice in model.notices):
            yield note("current-hunts", "Your gains are unstable on the model, as in the log.")
        else:
            yield warning("current-unstable", _UNSTABLE)


def with_room_for_derived_values(spec: Spec, structure: Structure) -> Spec:
    """Raise the spec's Ms limit, up to BOLD_MS, to admit values that follow from the plant.

    An MPC's constants are such values, and a search should leave them only if they are too bold.
    """
    if (values := SearchPlan.of(structure).derived_values(spec)) is None:
        return spec
    problem = structure.problem(spec)
    needed = float(problem.needed_ms(problem.feedback(values[None]))[0])
    limit = math.ceil(100 * min(needed, BOLD_MS)) / 100
    return spec.requiring(ms=max(limit, spec.requirements.ms))


def limits_set_by(now: InUse, ms: float | None, own_noise_limit: bool) -> dict[str, float]:
    """Return the limits on Ms and noise gain that let new gains be as bold as those in use.

    They apply only where the user has set no limit. Gains that are close to instability do not
    raise the Ms limit, unless the log shows them at work.
    """
    (problem, values), found = now.tuned, dict[str, float]()
    theirs, most = problem.own_ms(values), problem.spec.requirements.max_noise_gain
    if math.isinf(theirs):
        return {"ms": BOLD_MS} if ms is None and now.logged else found
    if ms is None and (now.logged or theirs <= FRAGILE_MS):
        usual = problem.spec.requirements.ms
        found["ms"] = min(max(math.ceil(1000 * theirs) / 1000, usual), BOLDEST_MS)
    if ms is None and now.logged:
        needed = _rival_ms(now.tuned) / found["ms"]
        found["rival_allowance"] = min(max(needed, RIVAL_ALLOWANCE), _WIDEST_ALLOWANCE)
    if most and not own_noise_limit:
        loudness = float(problem.noise_gain(problem.feedback(values[None])[0]).max())
        usual = 0.0 if problem.spec.requirements.firmware.heats_with_noise else most
        found["max_noise_gain"] = max(usual, LOUDER * loudness)
    return found


def _rival_ms(now: Tuned) -> float:
    """Return the current gains' worst Ms on the other plausible models, capped short of unsafe.

    New gains that had to do better there would have to reject a load more weakly than these.
    """
    peaks = frequency_figures(*now)[0][1 : 1 + len(now.problem.spec.alternatives)]
    return min(max(peaks, default=0.0), SHORT_OF_FRAGILE * FRAGILE_MS)
