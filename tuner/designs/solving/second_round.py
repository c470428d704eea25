"""A tuning that follows an earlier one, with a log of what those gains did on the machine."""

from dataclasses import replace
from typing import Any

import numpy as np

from tuner.designs.base.in_log import ran_in
from tuner.designs.base.lookup import own_gains, running, structure_of
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import InUse, Task
from tuner.designs.evaluation.goals import POSITION, PROFILE, goal_of
from tuner.designs.evaluation.spec import Spec, stored_point
from tuner.designs.promises.after import compare
from tuner.designs.request.current import pid_of
from tuner.designs.request.earlier import loop_of
from tuner.designs.request.specify import specify
from tuner.designs.solving.current import without_disproved_rivals
from tuner.notices import Notice, note
from tuner.results.design import Design
from tuner.results.measured import Measured
from tuner.results.plant import StoredPlant

_READ_EXACTLY = 0.05
"""Gains that are read from a log stand for those in use if they miss its drive by less."""


def task_for(plant: Any, design: Design | None = None, **options: Any) -> Task:
    """Return the task of `tune`, with what the last of its logs shows of an earlier round.

    That round is the `design`, if one is given. Else it shows as a log under other gains than the
    first log's.
    """
    task = specify(plant, **(_asked_of(design) if design else {}) | options)
    logs = task.spec.model.measured if task.spec.model else []
    if design and logs:
        return _after(design, logs[-1], task)
    if logs and logs[-1].controller.is_unlike(logs[0].controller):
        task = task._replace(is_confirmed=True)
        return task if task.current else _with_gains_in_use(_read_from(logs[-1], task), task)
    return task


def _asked_of(design: Design) -> dict[str, Any]:
    """Return the keywords of `tune` that ask for the same again.

    The terms of a position loop and its compensation are chosen anew, as they may be what hunts.
    """
    asked, structure = design.requirements, structure_of(design)
    again = loop_of(design) | {"max_noise_gain": asked.max_noise_gain}
    again["firmware_settings"] = {
        name: value
        for name, value in asked.known_settings.items()
        if name not in asked.compensation
    }
    if goal_of(asked) is not PROFILE:  # These logs may have no profile.
        again["goal"] = asked.goal
    if asked.move and asked.move.stated:
        again |= {"from_": asked.move.start, "to": asked.move.end}
    if not (structure.is_plain_pid and goal_of(asked) is POSITION):
        in_use = structure.starting_from(own_gains(design))
        again["controller"] = structure.terms if structure.is_plain_pid else in_use
    return again


def _after(design: Design, log: Measured, task: Task) -> Task:
    """Return the task after a design has run: bolder if its promise held, and warier if not."""
    outcome = compare(design, log)
    said = " ".join(each.text for each in outcome.notices)
    task = _telling(
        task, note("last-round", f"{log.source} was checked against the earlier design. {said}")
    )
    if outcome.measured.cause == "other-gains":
        return task if task.current else _with_gains_in_use(_read_from(log, task), task)
    task = _with_gains_in_use(_of_design(design, log, task), task)
    if outcome.measured.cause:
        return _with_earlier_plant(design, task)
    if not outcome.measured.as_predicted:
        return task
    if task.current:
        there = Tuned(
            replace(task.current.tuned.problem, spec=task.spec), task.current.tuned.values
        )
        task = task._replace(spec=without_disproved_rivals(there).problem.spec)
    return task._replace(is_confirmed=True)


def _with_earlier_plant(design: Design, task: Task) -> Task:
    """Hold Ms on the earlier design's plant too, unless the user has left that log out."""
    spec, earlier = task.spec, design.promise.logs if design.promise else []
    assert spec.model
    if design.network or not any(log.excerpt.digest in earlier for log in spec.model.measured):
        return task
    plant = StoredPlant.of("the earlier design's model", design.plant.linear())
    point = stored_point(plant, spec.nominal.output, spec.nominal.input)
    return task._replace(spec=replace(spec, alternatives=[*spec.alternatives, point]))


def _of_design(design: Design, log: Measured, task: Task) -> InUse | None:
    """Return a design's PID as the gains in use, if the task is for the same loop."""
    asked, spec = design.requirements, task.spec
    is_same = (asked.target, design.controller.period) == (spec.requirements.target, spec.period)
    if not (is_same and structure_of(design).is_plain_pid and task.structure.is_plain_pid):
        return None
    tuned = running(design, spec.requiring(controller=asked.controller, settings=asked.settings))
    own: Any = own_gains(design)
    if not ran_in(log, tuned, own):
        return None
    return InUse(own, tuned, asked.controller, True, (), log, is_last_round=True)


def _read_from(log: Measured, task: Task) -> InUse | None:
    """Return the PID that a log's drive shows, if that gives the drive all but exactly."""
    if not (log.controller.nearest_pid and task.structure.is_plain_pid):
        return None
    *gains, tf, b = log.controller.nearest_pid
    own = _in_firmwares_units(np.array(gains), task.spec)
    shaping = (None, None) if task.spec.requirements.firmware.filter_time else (tf, min(b, 1.0))
    terms, tuned, _ = pid_of(task.spec, own, *shaping)
    if not ran_in(log, tuned, own, _READ_EXACTLY):
        return None
    text = f"The gains in use are read from the drive in {log.source}."
    return InUse(own, tuned, terms, True, (note("gains-read", text),), log, is_last_round=True)


def _in_firmwares_units(gains: np.ndarray, spec: Spec) -> Any:
    firmware = spec.requirements.firmware
    law = firmware.law.at(spec.period, *spec.requirements.limits or ())
    own = gains * firmware.units(law)
    return tuple(float(f"{gain:.4g}") for gain in (own if firmware.signed else np.abs(own)))


def _with_gains_in_use(now: InUse | None, task: Task) -> Task:
    return _telling(task._replace(current=now), *now.notices) if now else task


def _telling(task: Task, *notices: Notice) -> Task:
    return task._replace(spec=replace(task.spec, notices=(*task.spec.notices, *notices)))
