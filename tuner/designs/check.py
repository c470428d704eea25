"""Judging a controller that is already there."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from plants.machine import Machine
from tuner.choices import OWN_OPTIONS
from tuner.designs.base.lookup import own_gains, running, structure_of
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import Task
from tuner.designs.evaluation.edits import spoilt_feedforward
from tuner.designs.evaluation.evidence import responses
from tuner.designs.evaluation.goals import goal_named
from tuner.designs.evaluation.limits import LIMIT_ARGUMENTS
from tuner.designs.evaluation.metrics import measure
from tuner.designs.evaluation.recovery import about_recovery
from tuner.designs.evaluation.scenarios import timed
from tuner.designs.judging.verdict import unmet, verdict_on_figures
from tuner.designs.request.specify import specify
from tuner.designs.solving.current import without_disproved_rivals
from tuner.designs.solving.screening import first_horizon
from tuner.designs.solving.solve import solve
from tuner.errors import InfeasibleError, InputError, finite
from tuner.notices import Notice, told, warning, worded_errors
from tuner.progress import Progress
from tuner.results.check import Check
from tuner.results.design import Design
from tuner.results.metrics import Metrics
from tuner.results.model import Model
from tuner.results.plant import StoredPlant

_NOT_FOR_CHECK = *OWN_OPTIONS, "pareto", "objectives", "executor"
_REQUIREMENTS_OF_DESIGN = "ms", "tolerance", *LIMIT_ARGUMENTS
_CALM_LOOP = (
    "The log is of a calm loop. So if these gains ran during it, the model is wrong and they are "
    "not: log the loop again, with several setpoint steps."
)


@worded_errors()
def check(
    plant: Any,
    *,
    kp: float | None = None,
    ki: float = 0.0,
    kd: float = 0.0,
    tf: float | None = None,
    b: float | None = None,
    design: Design | None = None,
    optimizer: str = "auto",
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Check:
    """Judge gains in the `target` firmware's units, or a `design`, beside the best of their kind.

    `tf` and `b` belong to the native PID. `plant` and the `options` are those of `tune`. A design
    brings its own period, limits, target and requirements. With neither, the gains are those that
    the log holds.
    """
    if strangers := [name for name in _NOT_FOR_CHECK if name in options]:
        raise InputError(f"check takes no {strangers[0]}: it tunes the kind that you give.")
    options |= {"optimizer": optimizer, "seed": seed, "progress": progress}
    if isinstance(design, Design) and (kp, ki, kd, tf, b) == (None, 0, 0, None, None):
        asked, structure = design.requirements, structure_of(design)
        loop = {"period": design.controller.period, "limits": asked.limits, "target": asked.target}
        loop |= {"relay_period": asked.relay_period, "firmware_settings": asked.known_settings}
        loop |= {name: getattr(asked, name) for name in _REQUIREMENTS_OF_DESIGN}
        if design.current:  # They have set its goal and its limit on noise.
            loop |= {"current": design.pid_in_use, "goal": asked.goal}
        controller = structure.terms if design.current and structure.terms else structure
        task = specify(plant, controller=controller, **loop | options)
        if "ms" not in options:  # The design's limit holds as it did on the plausible models too.
            task = task._replace(spec=task.spec.requiring(rival_allowance=asked.rival_allowance))
        was, now = (each.law.recording for each in (structure, task.structure))
        if (was.measurements, was.outputs) != (now.measurements, now.outputs):
            raise InputError(
                f"The design reads {was.measurements} signals and drives {was.outputs}, and this "
                f"plant has {now.measurements} and {now.outputs}. Give it the same signals."
            )
        given = {
            "format": design.format,
            "own_gains": own_gains(design),
            "design": design,
        }
        given["controller"] = replace(design.controller, period=task.spec.period)
        return _compare(task, running(design, task.spec), given)
    machine = (isinstance(plant, Model) and plant.machine) or Machine()
    is_own = machine.target and options.get("target") in (None, machine.target)
    if is_own and machine.constants and (kp, ki, kd, design) == (None, 0, 0, None):
        return _check_constants(specify(plant, **options))
    logged = machine.gains if is_own else None
    if logged and (kp, ki, kd, design) == (None, 0, 0, None):
        kp, ki, kd = logged
    if kp is None or design is not None:
        raise InputError("Give either your gains, from --kp on, or a --design from tune.")
    own = finite("--kp", kp), finite("--ki", ki), finite("--kd", kd)
    if kp == 0:
        raise InputError("--kp is 0, which no PID here can have. Give a small one instead.")
    goal = options.get("goal")
    if not logged and (is_own or (goal and goal_named(goal).improves_move)):
        options["current"] = own
    terms = "p" + ("i" if ki else "") + ("d" if kd else "")
    task = specify(plant, controller=terms, **options)
    pid: Any = task.structure
    gains, assumed = pid.from_own_gains(problem := pid.problem(task.spec), own, tf, b)
    stored = StoredForm.of(pid).fields(gains, task.spec.period)
    given = {"own_gains": own, "controller": stored["controller"]}
    return _compare(task, Tuned(problem, np.array(gains)), given, *assumed)


def _check_constants(task: Task) -> Check:
    """Judge the constants of the firmware's MPC that the log gives, beside tuned ones."""
    if not (now := task.current):
        raise InputError(
            "The log does not give all of MPC's constants, so there are none to judge. For new "
            "ones, use tuner tune."
        )
    stored = StoredForm.of(task.structure).fields(now.tuned.values, task.spec.period)
    given = {"own_gains": now.own, "format": stored["format"], "controller": stored["controller"]}
    return _compare(task, now.tuned, given)


def _compare(task: Task, yours: Tuned, given: dict[str, Any], *assumed: Notice) -> Check:
    spec, structure, tuned = task.spec, task.structure, None
    if (now := task.current) and now.logged and np.allclose(now.own, given["own_gains"], atol=0):
        yours = without_disproved_rivals(yours)
    stable = np.isfinite(yours.problem.own_ms(yours.values))
    notices, rows = [*spec.notices, *assumed], {"yours": yours} if stable else {}
    try:
        found = solve(task)
        if (judged := verdict_on_figures(found)).withholds and not task.force:
            raise InfeasibleError(f'The best that were found have the verdict "{judged.grade}".')
        rows["tuned"] = running(tuned := found, spec)
    except InfeasibleError as error:
        notices.append(warning("none-tuned", f"There are no tuned gains to compare with. {error}"))
    if "yours" in rows:
        notices += about_recovery(*yours)
    elif spec.model and spec.model.calm_loop:
        notices.append(warning("calm-loop", _CALM_LOOP))

    # Both run for equally long, so that their figures compare.
    lengths = [
        timed(p, spec.scenarios, values, first_horizon(p, values)) for p, values in rows.values()
    ]
    scenarios = [max(same, key=lambda each: each.steps) for same in zip(*lengths, strict=True)]
    rows = {name: Tuned(problem.on(scenarios), values) for name, (problem, values) in rows.items()}
    metrics = {name: measure(*row) for name, row in rows.items()}
    if structure.follows and tuned:
        notices += spoilt_feedforward(spec.requirements, tuned.metrics, metrics.get("yours"))
    return Check(
        **given,
        metrics=(theirs := metrics.get("yours")),
        unmet=unmet(spec.requirements, theirs) if theirs else ["the loop is unstable"],
        **told(*notices),
        requirements=spec.requirements,
        plant=StoredPlant.of(spec.nominal.dynamics.name, spec.nominal.linear),
        responses=[each for name, row in rows.items() for each in responses(*row, name)],
        tuned_gains=StoredForm.of(structure).own_gains(tuned) if tuned else None,
        tuned=tuned and _with_times_of(tuned, metrics["tuned"] or tuned.metrics),
    )


def _with_times_of(design: Design, metrics: Metrics) -> Design:
    """Return the design with these metrics, but with its own Ms on the rival models.

    It has fewer of those where it holds the logged gains.
    """
    return replace(design, metrics=replace(metrics, rival_ms=design.metrics.rival_ms))
