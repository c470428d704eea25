"""Judging a controller that is already there."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.messages import option
from plants.machine import Machine
from tuner.designs.base.in_log import as_logged
from tuner.designs.base.lookup import own_gains, reviewed, running, structure_of
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import Task
from tuner.designs.evaluation.edits import far_slower, spoilt_feedforward
from tuner.designs.evaluation.evidence import responses
from tuner.designs.evaluation.goals import PROFILE, goal_named, goal_of
from tuner.designs.evaluation.metrics import measure
from tuner.designs.evaluation.recovery import about_recovery
from tuner.designs.evaluation.scenarios import timed
from tuner.designs.judging.verdict import unmet, verdict_on_figures
from tuner.designs.promises.after import compare
from tuner.designs.promises.curves import before_and_after
from tuner.designs.promises.ranges import expected_ranges, spread_of
from tuner.designs.promises.unfitted import as_designed, refusal_of, unjudged
from tuner.designs.request.earlier import REQUIREMENTS, loop_of
from tuner.designs.request.specify import specify
from tuner.designs.solving.current import without_disproved_rivals
from tuner.designs.solving.present import about_present, present_for_check
from tuner.designs.solving.screening import first_horizon
from tuner.designs.solving.solve import solve
from tuner.errors import InfeasibleError, InputError
from tuner.measuring.measure import within
from tuner.notices import Notice, note, only, told, warning
from tuner.options.controllers import home_of_file
from tuner.options.keywords import takes
from tuner.options.tuning import CheckOptions, JudgedFileOptions, JudgedOptions, ProblemOptions
from tuner.results.check import Check
from tuner.results.design import Design
from tuner.results.measured import HUNTING, Measured
from tuner.results.metrics import Metrics
from tuner.results.model import Model
from tuner.results.plant import StoredPlant

_HUNTS = "These gains are seen to oscillate on the machine."
_CALM_LOOP = (
    "The log is of a calm loop. So if these gains ran during it, the model is wrong and they are "
    "not: log the loop again, with several setpoint steps."
)


@takes(CheckOptions)
def check(plant: Any, options: CheckOptions) -> Check:
    """Judge a controller that you already have, beside the best of its kind.

    Give either its gains, in the `target` firmware's own units, or a `design`. With the model of a
    log in which that design ran, it says whether the machine did as promised.

    Parameters
    ----------
    plant : Model, str, python-control system, or a list of them
        As for `tune`.
    (The declared options follow.)

    Returns
    -------
    Check
        The figures of your controller and of a tuned one. `verdict` grades it. Its `measured` has
        what a closed-loop log shows by itself, even one that is too poor to fit.

    Raises
    ------
    ValueError
        If the plant or an option cannot be used, or there is nothing to judge.
    """
    judged = options.changed(JudgedOptions)
    # The gains in use ran during the log. They are judged only if no others are given.
    asked = options.replace(current=None, current_band=None).of(ProblemOptions)
    asked = {name: value for name, value in asked.items() if value is not None}
    asked["compensation"] = False  # A design brings its own, among its settings.
    model = plant if isinstance(plant, Model) else None
    log = model.measured[-1] if model and model.measured else None
    if isinstance(options.design, Design) and not judged:
        if model and log:
            return _check_promise(model, log, reviewed(options.design), asked)
        return _check_design(plant, options.design, asked)
    if home_of_file(options.controller) and not judged:
        task = specify(plant, **asked, **options.of(JudgedFileOptions))
        return _compare(task, *present_for_check(task), *about_present(task))
    machine = (model and model.machine) or Machine()
    is_own = machine.target and options.target in (None, machine.target)
    logged = machine.gains if is_own else None
    if options.kp is not None and options.design is None:
        own = options.kp, options.ki, options.kd
    elif options.current_band and options.design is None:
        raise InputError(
            f"To check a band, give its gains as {option('kp')}, {option('ki')} and {option('kd')}."
        )
    elif options.current and options.design is None:
        kp, ki, kd = options.current
        own = kp, judged.get("ki", ki), judged.get("kd", kd)
    elif options.design is None and is_own and machine.constants and judged.keys() <= {"tf", "b"}:
        return _check_constants(specify(plant, **asked))
    elif options.design is None and logged and judged.keys() <= {"tf", "b"}:
        own = logged
    else:
        raise InputError(
            f"Give either your gains, from {option('kp')} on, or a {option('design')} from tune."
        )
    if own[0] == 0:
        raise InputError(
            f"{option('kp')} is 0, which no PID here can have. Give a small one instead."
        )
    if model and model.refusal and log and not options.force:
        found = unjudged(model, own, options)
        return _with_log(
            found, within(log, found.requirements.tolerance), *only("warning", log.symptoms)
        )
    if not logged and (is_own or (options.goal and goal_named(options.goal).improves_move)):
        asked["current"] = own
    terms = "p" + ("i" if own[1] else "") + ("d" if own[2] else "")
    task = specify(plant, controller=terms, **asked)
    pid: Any = task.structure
    problem = pid.problem(task.spec)
    gains, assumed = pid.from_own_gains(problem, own, options.tf, options.b)
    stored = StoredForm.of(pid).fields(gains, task.spec.period)
    given = {"own_gains": own, "controller": stored["controller"]}
    yours, ran, shown = as_logged(Tuned(problem, np.array(gains)), own)
    return _compare(task, yours, given | {"gains_ran": bool(ran)}, *assumed, *shown)


def _check_promise(model: Model, log: Measured, design: Design, options: dict[str, Any]) -> Check:
    """Set a log beside what a design promised, and judge the design on the best model at hand.

    That is the design's own if it ran with no fault, if other gains ran, perhaps in other units, or
    if the log is too poor to fit. Else it is the log's.
    """
    outcome = compare(design, log)
    held, is_refused = outcome.measured.as_predicted, model.refusal and not options.get("force")
    has_run, cause = outcome.has_run, outcome.measured.cause
    if (cause == "other-gains" or (has_run and not cause)) and not options.keys() & {*REQUIREMENTS}:
        found = as_designed(design)
    elif is_refused:
        text = "This log is too poor to fit, so the simulated figures are the design's own."
        found = as_designed(design, refusal_of(model) if held is None else note("own-model", text))
    else:
        found = _check_design(model, design, options, has_run)
    found = replace(found, gains_ran=has_run, before_and_after=before_and_after(design, outcome))
    return _with_log(found, outcome.measured, *outcome.notices, *only("warning", log.symptoms))


def _with_log(found: Check, log: Measured, *notices: Notice) -> Check:
    """Return a check with its log's measurement, and with those notices whose kind it lacks."""
    codes = {each.code for each in found.notices}
    new = [each for each in notices if each.code not in codes]
    return replace(found, measured=log, **told(*new, *found.notices))


def _check_design(
    plant: Any, design: Design, options: dict[str, Any], has_run: bool = False
) -> Check:
    """Judge a design on a plant, in its own loop and to its own requirements but for `options`."""
    asked, structure = design.requirements, structure_of(design)
    loop = loop_of(design)
    if design.current:  # They have set its goal and its limit on noise.
        loop |= {"current": design.pid_in_use, "goal": asked.goal}
        if goal_of(asked) is PROFILE:  # This plant's log may have no profile.
            del loop["goal"]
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
    given = {"format": design.format, "own_gains": own_gains(design), "design": design}
    given["controller"] = replace(design.controller, period=task.spec.period)
    yours = running(design, task.spec)
    return _compare(task, without_disproved_rivals(yours) if has_run else yours, given)


def _check_constants(task: Task) -> Check:
    """Judge the constants of the firmware's MPC that the log gives, beside tuned ones."""
    if not (now := task.current):
        raise InputError(
            "The log does not give all of MPC's constants, so there are none to judge. For new "
            "ones, use tuner tune."
        )
    stored = StoredForm.of(task.structure).fields(now.tuned.values, task.spec.period)
    given = {"own_gains": now.own, "format": stored["format"], "controller": stored["controller"]}
    return _compare(task, now.tuned, given | {"gains_ran": bool(now.measured)})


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
    if tuned:
        notices += far_slower(spec.requirements, tuned.metrics, metrics.get("yours"))
    if structure.follows and tuned:
        notices += spoilt_feedforward(spec.requirements, tuned.metrics, metrics.get("yours"))
    log = spec.model.measured[-1] if spec.model and spec.model.measured else None
    if given.get("gains_ran") and any(each.code == HUNTING for each in notices):
        notices.append(warning("gains-hunt", _HUNTS))
    theirs, spread = metrics.get("yours"), spread_of(spec.model)
    return Check(
        **given,
        metrics=theirs,
        ranges=expected_ranges(rows["yours"], theirs, spread) if theirs else {},
        measured=log and within(log, spec.requirements.tolerance),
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
