"""From `tune`'s keywords to a task, with every default filled in and every argument checked."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from firmware_bridge.messages import option
from plants.dynamics import OperatingPoint
from plants.machine import Machine
from plants.network import Network
from tuner.designs.base.lookup import structure_for
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.structure import Structure
from tuner.designs.base.task import InUse, Task
from tuner.designs.evaluation import goals
from tuner.designs.evaluation.costs import Cost
from tuner.designs.evaluation.goals import Goal
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.own_cost import named_cost
from tuner.designs.evaluation.runs import Scenario
from tuner.designs.evaluation.scenarios import ScenarioMaker
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request import defaults, positions
from tuner.designs.request.actuator import actuator_of
from tuner.designs.request.current import (
    BOLD_MS,
    BOLDEST_MS,
    USUAL_MS,
    limits_set_by,
    mpc_in_use,
    pid_in_use,
    values_in_use,
    with_room_for_derived_values,
)
from tuner.designs.request.firmware import (
    about_leaving_mpc,
    check_against_firmware,
    require_noise_reference,
)
from tuner.designs.request.loop import ChosenLoop, choose_loop
from tuner.designs.request.moves import Ends, about_move
from tuner.designs.request.operation import Operation, operation_of
from tuner.designs.request.profiles import (
    about_logged,
    doubts_about,
    from_rest,
    read_profile,
    start_of,
    trapezoid,
    usual_profile,
)
from tuner.designs.request.shapes import crossover_limits, usual_levels
from tuner.designs.request.sources import Plants, left_out, refuse_if_it_falls, variants
from tuner.designs.request.uncertainty import alternatives_to
from tuner.errors import InputError
from tuner.notices import Notice, note, only, warning
from tuner.options.tuning import FrontOptions, TuneOptions
from tuner.results.model import Model
from tuner.results.requirements import Requirements
from tuner.search.evaluation import check_executor

_FEEDBACK_FOR_LOADS = note(
    "goal-widened",
    f"The feedforward holds each setpoint by itself, so {option('goal', 'setpoint')} would leave "
    "next to no integral action against a load. The feedback is tuned for both, as by "
    f"{option('goal', 'balanced')}.",
)


def specify(plant: Any, **keywords: Any) -> Task:
    """Return the task of tuning a plant, from the keywords of `tune`."""
    options = TuneOptions(**keywords)
    objectives = _checked_front(options)
    ends, profile = Ends(options.from_, options.to), read_profile(options.profile)
    if profile and options.motion:
        raise InputError(f"{option('motion')} makes a profile. Give that or your own, not both.")
    given = Plants(
        plant,
        options.delay,
        options.parameters,
        options.equations,
        options.force,
        options.limits,
        options.setpoints,
    )
    models = [each for each in given.each if isinstance(each, Model)]
    model = next(iter(models), None)
    machine = model.machine if model and model.machine else Machine()
    loop = choose_loop(options, machine)
    structure, target = loop.structure, loop.target
    if options.pareto:
        structure.check_small_signal("A front")

    actuator = actuator_of(options.limits, models, options.force)
    limits = actuator.limits
    ends, setpoints = usual_levels(structure, model, ends, options.setpoints)
    needs_move = structure.follows and setpoints is None and bool(model and model.move)
    given = given._replace(limits=limits, setpoints=setpoints, has_move=ends.stated or needs_move)
    if not (structure.holds_every_state or options.force):
        refuse_if_it_falls(models)
    plants = [*map(structure.adapted, variants(given._replace(several=structure.takes_several)))]
    actuator = actuator._replace(clamp=plants[0].clamp)
    with actuator.explaining():
        placed = setpoints, options.step, options.operating_input, profile, needs_move
        job = operation_of(plants, model, actuator.reach, ends, *placed)
    notices = [notice for each in models for notice in only("warning", each.notices)]
    if structure.holds_every_state:
        notices = [notice for notice in notices if notice.code != "needs-state-feedback"]
    notices += [warning("refused", each.refusal) for each in models if each.refusal]
    notices += [*actuator.notices, *about_move(job.move, job.start_input, model)]
    if (period := loop.period) is None:
        period, chosen = defaults.usual_period(target, job.points, models)
        notices.append(chosen)
    notices += about_leaving_mpc(machine, target)
    if not profile and (profile := usual_profile(options, structure, model, job.nominal, period)):
        notices.append(about_logged(profile))
    if profile and model and options.operating_input is None:
        profile = from_rest(profile, job, model, limits)

    current, has_gains = _gains_in_use(options, loop, machine)
    cost_name, cost = named_cost(options.cost)
    is_position = positions.is_position(job.nominal, job.step, model, limits)
    is_running = has_gains or loop.is_machines_own or structure.present is not None
    usual = goals.IMPROVE if is_running else None
    if is_position and structure.is_plain_pid and not options.crossover:
        gains = current or options.current_band
        usual = positions.usual_goal(job.nominal, has_integral=bool(gains and gains[1]))
    aim = _goal(options, structure, cost, bool(profile), usual)
    span, noise, loudest = defaults.span_and_noise(
        limits, models, plants, job.nominal, job.step, options.noise
    )
    loudest.append(options.max_noise_gain)
    asked = Requirements(
        controller=structure.name,
        goal=goals.BALANCED.name,
        ms=options.ms or USUAL_MS,
        limits=limits,
        limits_assumed=actuator.assumed,
        safe_output=defaults.choose_safe_output(options.safe_output, limits, job.nominal, model),
        operating_input=job.start_input,
        step=job.step,
        noise=noise,
        max_noise_gain=min((gain for gain in loudest if gain is not None), default=None),
        target=target,
        cost=cost_name,
        max_overshoot=options.max_overshoot,
        max_settling_time=options.max_settling_time,
        min_gain_margin=options.min_gain_margin,
        min_phase_margin=options.min_phase_margin,
        min_bandwidth=options.min_bandwidth,
        **crossover_limits(options.crossover),
        move=job.move,
        tolerance=options.tolerance or machine.tolerance,
        settings=loop.settings,
        options=machine.options,
        other_laws=loop.other_laws,
        part=loop.part,
        labels=(model.records[0].input_label, model.records[0].output_label) if model else None,
        **defaults.choose_relay(options.relay_period, model),
    )
    check_against_firmware(asked, period, options.safe_output is not None)

    is_placed = setpoints is not None or bool(job.move and (job.move.stated or needs_move))
    spec = Spec(
        requirements=asked,
        period=period,
        nominal=job.nominal,
        points=job.points,
        between=job.between,
        alternatives=_alternatives(given, job, job.nominal.is_nonlinear and is_placed),
        cost=aim.own_cost or cost,
        span=span,
        model=model,
        notices=(*notices, *_about_the_loop(model, job.points), *left_out(model, plants[0])),
    )
    if structure.is_plain_pid:
        spec, structure = _fitted_pid(spec, options, aim, is_position)
    plan = SearchPlan.of(structure := structure.suited(spec))
    if aim.ignores_loads and plan.late_kind is Kind.PROFILE:
        aim, spec = goals.BALANCED, replace(spec, notices=(*spec.notices, _FEEDBACK_FOR_LOADS))
    ideal = (
        structure.is_linear
        and all(plant.is_ideal for plant in plants)
        and not spec.requirements.firmware.whole
    )
    if not profile and (motion := options.motion or plan.usual_motion(spec)):
        profile = trapezoid(
            motion, *job.ends, None if job.nominal.is_nonlinear else job.start_input
        )
    usual_load = defaults.choose_load(options.load, span, not ideal, job.nominal)
    sized = {"load": usual_load, "shape": structure.shape}
    spec = _with_scenarios(spec.requiring(goal=aim.name, profile=profile, **sized), job, structure)
    _check_load(options.load, spec.scenarios)

    search = options.optimizer, options.seed, options.progress, options.pareto, options.executor
    task = Task(spec, structure, *search, objectives=objectives, force=options.force)
    now = pid_in_use(spec, machine, current, options.current_band) if has_gains else None
    now = now or (mpc_in_use(spec, machine) if loop.is_machines_own else None)
    return _against(now or values_in_use(spec, structure), task, options)


def _fitted_pid(
    spec: Spec, options: TuneOptions, goal: Goal, is_position: bool
) -> tuple[Spec, Structure]:
    """Return the PID with the terms and the compensation that the user has left to the plant."""
    asked, notices = spec.requirements, list[Notice]()
    terms, settings = asked.controller, asked.settings
    if goal is goals.POSITION and (options.controller, options.load) == (None, None):
        terms, notices = positions.usual_terms(spec)
    if goal is goals.POSITION and options.ms is None and positions.friction_of(spec):
        spec = spec.requiring(ms=positions.MS_WITH_FRICTION)
    if options.compensation and asked.firmware.compensation:
        settings = positions.compensation(spec, is_position) | settings
        notices += positions.about_compensation(spec, settings)
    spec = replace(spec, notices=(*spec.notices, *notices))
    structure = structure_for(terms, asked.target, **settings)
    return spec.requiring(controller=terms, settings=settings), structure


def _against(now: InUse | None, task: Task, options: TuneOptions) -> Task:
    """Return the task with the gains in use, and with the limits that the user leaves to them."""
    spec, ms = task.spec, options.ms
    if now:
        spec = replace(spec, notices=(*spec.notices, *now.notices), ms_is_current=ms is None)
        if now.run_under(spec.requirements):
            spec = spec.requiring(other_laws=now.tuned.problem.spec.requirements.other_laws)
        spec = spec.requiring(**limits_set_by(now, ms, options.max_noise_gain is not None))
    elif goals.goal_of(spec.requirements).improves_move and ms is None:
        task = task._replace(bolder=(BOLD_MS, BOLDEST_MS))
    if ms is None:
        spec = spec.requiring(ms=SearchPlan.of(task.structure).usual_ms(spec))
        spec = with_room_for_derived_values(spec, task.structure)
    return task._replace(spec=spec, current=now)


def _gains_in_use(options: TuneOptions, loop: ChosenLoop, machine: Machine) -> tuple[Any, bool]:
    """Return the user's or the log's kp, ki and kd, and whether there are gains in either form."""
    if options.current or options.current_band:
        if not loop.has_firmware_law:
            raise InputError(
                f"{option('current')} is compared with a PID. For others, use tuner check."
            )
        return options.current, True
    if loop.is_machines_own and machine.gains and machine.gains[0]:
        return machine.gains, True
    if loop.is_machines_own and options.max_noise_gain is None:
        require_noise_reference(loop.target)
    return None, False


def _goal(
    options: TuneOptions, structure: Structure, cost: Cost, has_profile: bool, usual: Goal | None
) -> Goal:
    """Return the user's goal, or the one that suits. `usual` is the machine's, if any."""
    own, has_path = SearchPlan.of(structure).usual_goal, has_profile or options.motion
    if options.goal:
        aim = goals.goal_named(options.goal)
    elif own and not (has_path and own.adds_errors):
        aim = own
    elif has_path:
        aim = goals.PROFILE
    elif (usual or structure.is_plant_model) and cost.is_iae:
        aim = usual or goals.IMPROVE
    else:
        aim = goals.LOAD if options.crossover else goals.BALANCED
    if aim.own_cost and not cost.is_iae:
        raise InputError(
            f"{option('goal', aim.name)} has a cost of its own. Leave {option('cost')} out."
        )
    return aim


def _alternatives(given: Plants, job: Operation, at_setpoints: bool) -> list[OperatingPoint]:
    """Return the other models that each log allows."""
    firsts = job.rows[:: len(job.rows) // len(given.each)]
    is_varied = bool(given.parameters)
    return [
        point
        for source, row in zip(given.each, firsts, strict=True)
        if isinstance(source, Model)
        for point in alternatives_to(source, row[len(row) // 2], is_varied, at_setpoints)
    ]


def _checked_front(options: FrontOptions) -> tuple[str, ...]:
    """Check that the options of a Pareto front go together, and return its objectives."""
    if check_executor(options.executor) and not options.pareto:
        raise InputError(
            f"{option('executor')} shares out the points of a front. Add {option('pareto', True)}."
        )
    names = tuple(dict.fromkeys(options.objectives))
    if names and not options.pareto:
        raise InputError(
            f"{option('objectives')} picks what a front trades. Add {option('pareto', True)}."
        )
    if len(names) == 1:
        raise InputError(f"A front trades two objectives or more. Add another to {names[0]}.")
    return names


def _with_scenarios(spec: Spec, job: Operation, structure: Structure) -> Spec:
    asked, notices, goal = spec.requirements, spec.notices, goals.goal_of(spec.requirements)
    maker, varied = ScenarioMaker(asked, spec.period), not (structure.is_linear or structure.shape)
    scenarios = [each for row in job.rows for each in maker.usual(row, job.across, varied)]
    if profile := asked.profile:
        starts = [start_of(row[0], profile, asked) for row in job.rows]
        scenarios += [maker.profile(start, profile) for start in starts]
        is_used = Kind.PROFILE in (*goal.weighed, SearchPlan.of(structure).late_kind)
        notices += tuple(doubts_about(profile, starts[0], spec, is_used))
    if goal.smaller_steps:
        for point in spec.points:
            scenarios += maker.smaller_steps(point, goal.smaller_steps, spec.resolution)
    if goal.improves_move:
        scenarios += maker.repeats(job.nominal, spec.alternatives)
    return replace(spec, scenarios=scenarios, sized=asked.load is not None, notices=notices)


def _about_the_loop(model: Model | None, points: list[OperatingPoint]) -> Iterator[Notice]:
    is_one = not isinstance(points[0].dynamics, Network)
    if is_one and model and sum(not link.disturbance for row in model.links for link in row) > 1:
        yield note(
            "one-pair",
            f"The loop runs from {model.links[0][0].input} to {model.links[0][0].output}, with "
            f"any other input held. For another pair, name its {option('input')} and "
            f"{option('output')} first. For all at once, add {option('controller', 'cascade')}, "
            "multiloop or mimo.",
        )
    if kinked := [point.name for point in points if point.kinked]:
        text = f"The equations have a kink, such as friction, for {kinked[0]}."
        yield note("kink", f"{text} Ms is that of the plant in motion there.")


def _check_load(given: float | None, scenarios: list[Scenario]) -> None:
    for each in scenarios:
        if given and each.kind is Kind.LOAD and each.main and abs(each.size) < abs(given):
            raise InputError(
                f"{option('load', given)} leaves the controller too little room to oppose it, for "
                f"{each.point.name}. Give at most {abs(each.size):.3g}."
            )
