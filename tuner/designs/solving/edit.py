"""A design under gains that the user has typed. Nothing is searched."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from tuner.designs.base.lookup import own_gains, structure_for
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Structure, Tuned
from tuner.designs.base.task import Task
from tuner.designs.evaluation.edits import spoilt_feedforward
from tuner.designs.evaluation.evidence import evidence, responses
from tuner.designs.evaluation.scenarios import timed
from tuner.designs.promises.promise import with_promise
from tuner.errors import InputError, finite
from tuner.notices import note
from tuner.results.design import Design, Response
from tuner.results.plant import StoredPlant


class Edited(NamedTuple):
    """The result of typing gains: a `design`, or an unstable loop's `runaway` responses."""

    design: Design | None
    runaway: list[Response]


def edit(task: Task, design: Design, gains: Sequence[float]) -> Edited:
    """Measure the task's `design` again under typed `gains`, which are in its firmware's units."""
    if len(gains) != (count := len(own_gains(design))) or not count:
        raise InputError(f"{task.structure.title} has {count} gains to edit, not {len(gains)}.")
    structure, (problem, values) = _candidate(task, design, [finite("A gain", g) for g in gains])
    spec = problem.spec
    steps, main = round(design.search.horizon / spec.period), [s for s in spec.scenarios if s.main]
    found = None
    if np.isfinite(problem.own_ms(values)):
        found = evidence(problem.on(timed(problem, main, values, steps)), values)
    if not found:
        running = problem.on([each._replace(steps=each.steps or steps) for each in main])
        return Edited(None, list(responses(running, values, "", 0)))
    fields = StoredForm.of(structure).fields(values, spec.period) | found
    fields["requirements"] = spec.requirements
    fields["rivals"] = [StoredPlant.of(each.name, each.linear) for each in spec.alternatives]
    edited = msgspec.structs.replace(design, **fields, current=None, front=None)
    edited = with_promise(edited, task._replace(current=None))
    notices = [note("typed", "These gains were typed, and not tuned.")]
    if structure.follows:
        notices += spoilt_feedforward(spec.requirements, design.metrics, edited.metrics)
    return Edited(edited.adding(*notices), [])


def _candidate(task: Task, design: Design, gains: list[float]) -> tuple[Structure, Tuned]:
    asked, tuned = task.spec.requirements, design.controller
    if design.law:
        return task.structure, Tuned(task.structure.problem(task.spec), np.array(gains))
    if gains[0] == 0:
        raise InputError("Kp is 0, which no PID here can have. Give a small one instead.")
    terms = "p" + ("i" if gains[1] else "") + ("d" if gains[2] else "")
    pid: Any = structure_for(terms, asked.target, **asked.settings)
    problem = pid.problem(task.spec.requiring(controller=terms))
    shaping = (None, None) if asked.firmware.filter_time else (tuned.tf or None, tuned.b)
    return pid, Tuned(problem, np.array(pid.from_own_gains(problem, gains, *shaping)[0]))
