"""From a task to a design."""

from contextlib import suppress
from dataclasses import replace

import msgspec

from firmware_bridge.messages import option
from plants.network import Network
from tuner.designs.base.lookup import structure_for
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Tuned
from tuner.designs.base.task import Task
from tuner.designs.evaluation.evidence import evidence
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.evaluation.limits import breaches
from tuner.designs.evaluation.metrics import measure
from tuner.designs.evaluation.scenarios import widest_steps
from tuner.designs.evaluation.spec import Spec
from tuner.designs.judging.betterment import is_better
from tuner.designs.solving.current import beside_current, has_other_terms, worth_keeping
from tuner.designs.solving.optimum import Optimum, find_optimum
from tuner.designs.solving.present import explained_by_present
from tuner.errors import InfeasibleError
from tuner.notices import note, warning
from tuner.results.design import Design, SearchRecord
from tuner.results.plant import StoredNetwork, StoredPlant

_ABOUT_NEW_GAINS = "terms-chosen", "compensation"
"""The notices that do not hold where the gains in use are kept."""


def solve(task: Task) -> Design:
    """The best design, or the gains in use where none is better.

    Unless the task is forced, InfeasibleError is raised if the design misses a requirement.
    """
    with explained_by_present(task):
        optimum, asked = find_optimum(task), task.spec.requirements
    kept = worth_keeping(task, optimum.problem, optimum.values)
    if kept and (calmer := _without_added_overshoot(task, optimum, kept)):
        optimum, kept = calmer, None
    if kept and not (task.force and has_other_terms(task)):
        return _kept_design(task, optimum._replace(problem=kept.problem, values=kept.values))
    design = design_of(task, optimum)
    if kept:
        text = f"The best {task.structure.title} is no better than the gains in use."
        design = design.adding(warning("no-better", text))
    if _swings_on_large_steps(design):
        optimum, design = _for_large_steps(task, optimum, design)
    design = SearchPlan.of(task.structure).improved(design, optimum.problem, task)
    if design.metrics.settling_time is None:
        for ms in task.bolder:
            bolder = solve(task._replace(spec=task.spec.requiring(ms=ms), bolder=()))
            if bolder.metrics.settling_time:
                text = (
                    f"Within an Ms of {asked.ms:g} the output never arrives, so these gains have "
                    f"a limit of {ms:g}. That leaves less room for model error; {option('ms')} "
                    "insists."
                )
                return bolder.adding(warning("ms-raised", text, ms=ms))
    missed = breaches(asked, design.metrics)
    if missed and (relaxed := _with_measurable_overshoot(task.spec)):
        return solve(task._replace(spec=relaxed))
    if missed and not task.force:
        noise = f" and noise gain within {asked.max_noise_gain:.3g}" if asked.max_noise_gain else ""
        raise InfeasibleError(
            f"The requirements conflict. With Ms within {asked.ms:g}{noise}, the nearest "
            f"controller found misses: {'; '.join(missed)}. Relax one of these limits, or take "
            f"that controller with {option('force', True)}."
        )
    design = design.adding(*SearchPlan.of(task.structure).advice(optimum.problem, optimum.values))
    return beside_current(design, task, optimum.problem, kept=False)


def _without_added_overshoot(task: Task, optimum: Optimum, kept: Tuned) -> Optimum | None:
    """Tune again within the overshoot of the gains in use, if only that rules the optimum out.

    An error's integral hardly minds overshoot, so gains far quicker than those in use may lie
    between the two. Return None unless the new ones are clearly better.
    """
    asked = task.spec.requirements
    if goal_of(asked).own_cost or asked.max_overshoot is not None:
        return None
    ours, theirs = measure(optimum.problem, optimum.values), measure(*kept)
    if not (ours and theirs):
        return None
    as_calm = msgspec.structs.replace(ours, overshoot_percent=theirs.overshoot_percent)
    if is_better(asked, ours, theirs) or not is_better(asked, as_calm, theirs):
        return None
    unnoticed = 100 * asked.band(asked.step) / abs(asked.step)
    limited = task.spec.requiring(max_overshoot=max(theirs.overshoot_percent or 0.0, unnoticed))
    with suppress(InfeasibleError):
        calmer = find_optimum(task._replace(spec=limited))
        if not worth_keeping(task, calmer.problem, calmer.values):
            return calmer
    return None


def _kept_design(task: Task, current: Optimum) -> Design:
    """The gains in use as a design, with their own terms."""
    assert task.current
    asked, terms, notes = task.spec.requirements, task.current.controller, []
    if has_other_terms(task):
        text = f"The best {task.structure.title} is no better than your {terms.upper()}."
        notes.append(
            note("keep-terms", f"{text} To have it all the same, add {option('force', True)}.")
        )
    settings, spec = task.current.tuned.problem.spec.requirements.settings, current.problem.spec
    about_theirs = (each for each in spec.notices if each.code not in _ABOUT_NEW_GAINS)
    spec = replace(spec.requiring(controller=terms, settings=settings), notices=(*about_theirs,))
    if task.structure.present is None:
        structure = structure_for(terms, asked.target, asked.shape, **settings)
        design = design_of(task := task._replace(spec=spec, structure=structure), current)
    else:  # The user's own file gets the same closer look, whatever its values.
        plan = SearchPlan.of(task.structure)
        design = plan.improved(design_of(task, current), current.problem, task)
        notes += plan.advice(current.problem, current.values)
    return beside_current(design, task, current.problem, kept=True).adding(*notes)


def _with_measurable_overshoot(spec: Spec) -> Spec | None:
    """Return the spec with its overshoot limit raised to what the sensor can resolve.

    Return None if the limit needs no raising.
    """
    asked, grain = spec.requirements, max(map(spec.sensor_grain, spec.points))
    least = 100 * grain / abs(asked.step)
    if not spec.sized or asked.max_overshoot is None or asked.max_overshoot >= least:
        return None
    text = (
        f"The sensor's steps and noise alone can make the output stray by {grain:.2g}, so the "
        f"limit on overshoot is raised to that: {least:.2g}%."
    )
    notices = *spec.notices, note("overshoot-limit", text, percent=least)
    return replace(spec.requiring(max_overshoot=least), notices=notices)


def _swings_on_large_steps(design: Design) -> bool:
    return any(notice.code == "large-step" for notice in design.notices)


def _for_large_steps(task: Task, optimum: Optimum, design: Design) -> tuple[Optimum, Design]:
    """Tune again with the widest steps in the cost. The first result stands if that is no cure."""
    wide = widest_steps(optimum.problem, optimum.values)
    scenarios = [*task.spec.scenarios, *(each._replace(main=False, steps=0) for each in wide)]
    with suppress(InfeasibleError):
        calmer = find_optimum(task._replace(spec=replace(task.spec, scenarios=scenarios)))
        found = design_of(task, calmer)
        if not (_swings_on_large_steps(found) or breaches(found.requirements, found.metrics)):
            return calmer, found
    return optimum, design


def design_of(task: Task, optimum: Optimum) -> Design:
    spec, (problem, values, evaluations, history, _) = task.spec, optimum
    found = evidence(problem, values)
    assert found, "The search confirms that its winner is stable."
    plant, horizon = spec.nominal.dynamics, problem.horizon * spec.period
    return Design(
        **StoredForm.of(task.structure).fields(values, spec.period),
        **found,
        requirements=spec.requirements,
        plant=StoredPlant.of(plant.name, spec.nominal.linear),
        rivals=[StoredPlant.of(point.name, point.linear) for point in spec.alternatives],
        search=SearchRecord(task.optimizer, task.seed, evaluations, horizon, history),
        network=StoredNetwork.of(plant) if isinstance(plant, Network) else None,
    )
