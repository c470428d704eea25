"""Judging the gains that a firmware already has."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from tuner.errors import InfeasibleError, InputError, finite, one_of, whole
from tuner.results.check import Check, Gains
from tuner.results.design import Controller, Design
from tuner.results.plant import StoredPlant
from tuner.search import methods
from tuner.tuning.judging.evidence import judge_pid
from tuner.tuning.judging.limits import breaches
from tuner.tuning.judging.study import Study
from tuner.tuning.judging.trials import timed
from tuner.tuning.pid.descent import Progress
from tuner.tuning.pid.objectives import first_horizon
from tuner.tuning.pid.optimum import find_best_pid
from tuner.tuning.pid.rules import parallel_gains
from tuner.tuning.posing.pose import pose
from tuner.tuning.posing.request import Request
from tuner.tuning.recovery import about_recovery
from tuner.tuning.tune import check_met, pid_design, tune

_NOT_FOR_CHECK = "controller", "inference", "sets", "schedule", "pareto", "executor"


def check(
    plant: Any,
    *,
    kp: float,
    ki: float = 0.0,
    kd: float = 0.0,
    tf: float | None = None,
    b: float | None = None,
    optimizer: str = "auto",
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Check:
    """Judge gains given in the `target` firmware's own units, beside the best of their kind.

    `tf` and `b` belong to the native PID. `plant` and the `options` are those of `tune`.
    """
    own = finite("--kp", kp), finite("--ki", ki), finite("--kd", kd)
    if kp == 0:
        raise InputError("--kp is 0, which no PID here can have. Give a small one instead.")
    if strangers := [name for name in _NOT_FOR_CHECK if name in options]:
        raise InputError(f"check takes no {strangers[0]}: it tunes the kind of PID that you give.")
    one_of("optimizer", optimizer, methods.NAMES)
    terms = "p" + "i" * bool(ki) + "d" * bool(kd)
    study = pose(Request.of(tune, plant, controller=terms, **options))
    gains, notes = _design_gains(study, own, tf, b)

    tuned: Design | None = None
    warnings = list(study.warnings)
    try:
        tuned = pid_design(
            study,
            find_best_pid(study, optimizer, whole("--seed", seed, 0), progress),
            optimizer,
            seed,
        )
        check_met(tuned)
    except InfeasibleError as error:
        tuned = None
        warnings.append(f"There are no tuned gains to compare with. {error}")

    # Both run for equally long, so that their figures compare.
    rows = {"yours": gains} if _stable(study, gains) else {}
    if not rows and study.model and study.model.calm_loop:
        warnings.append(
            "The log is of a calm loop. So if these gains ran during it, the model is wrong and "
            "they are not: log the loop again, with several setpoint steps."
        )
    rows |= {"tuned": np.array(tuned.controller.gains)} if tuned else {}
    lengths = [
        timed(study, study.trials, row, first_horizon(study.problem, row)) for row in rows.values()
    ]
    trials = [max(same, key=lambda trial: trial.steps) for same in zip(*lengths, strict=True)]
    found = {name: judge_pid(study, row, trials, 0, name) for name, row in rows.items()}
    yours, theirs = found.get("yours"), found.get("tuned")
    return Check(
        own_gains=own,
        controller=Controller.of(gains, study.period),
        metrics=yours.metrics if yours else None,
        unmet=breaches(study.requirements, yours.metrics) if yours else ["the loop is unstable"],
        warnings=warnings,
        notes=study.notes
        + notes
        + (about_recovery(study, study.problem.law, gains) if yours else []),
        requirements=study.requirements,
        plant=StoredPlant.of(study.nominal.dynamics.name, study.nominal.point.linear),
        responses=[response for each in (yours, theirs) if each for response in each.responses],
        tuned_gains=tuned.controller.in_units_of(study.requirements) if tuned else None,
        tuned=replace(tuned, metrics=theirs.metrics) if tuned and theirs else None,
    )


def _design_gains(
    study: Study, own: Gains, tf: float | None, b: float | None
) -> tuple[np.ndarray, list[str]]:
    firmware, period, target = study.requirements.firmware, study.period, study.requirements.target
    sign = 1.0 if firmware.signed else study.problem.plant.direction
    if min(own) < 0 and (max(own) > 0 or not firmware.signed):
        kind = "of one sign" if firmware.signed else f"of 0 or more, as {target} takes them"
        raise InputError(f"The gains are {', '.join(f'{g:g}' for g in own)}. Give gains {kind}.")
    kp, ki, kd = sign * np.array(own) / firmware.units(study.problem.law)
    gains = parallel_gains((kp, kp / ki if ki else math.inf, kd / kp, 1.0), period)
    if firmware.filter_time:
        if (tf, b) != (None, None):
            raise InputError(f"--tf and --b belong to the native PID, and {target} has its own.")
        gains[3] = firmware.filter_time(period)
        return gains, [firmware.assumes] * bool(firmware.assumes)
    gains[3] = gains[3] if tf is None else finite("--tf", tf)
    gains[4] = 1.0 if b is None else finite("--b", b)
    if gains[3] < 0:
        raise InputError(f"--tf is {tf:g}. Give 0 seconds or more.")
    assumed = f"The derivative's filter is taken as {gains[3]:.3g} s; --tf changes it."
    return gains, [assumed] * bool(tf is None and kd)


def _stable(study: Study, gains: np.ndarray) -> bool:
    problem = study.problem
    return all(math.isfinite(problem.fine[at].ms(gains[None])[0]) for at in problem.own_models)
