"""From `tune`'s keywords to a task, with every default filled in and every argument checked."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from firmware_bridge import targets
from plants.dynamics import OperatingPoint
from plants.machine import Machine
from plants.network import Network
from tuner.choices import OBJECTIVES
from tuner.designs.base.lookup import names_plain_pid, structure_class, structure_for
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.structure import Structure
from tuner.designs.base.task import Task
from tuner.designs.evaluation import goals
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.own_cost import GivenCost, named_cost
from tuner.designs.evaluation.runs import Scenario
from tuner.designs.evaluation.scenarios import ScenarioMaker
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request import defaults
from tuner.designs.request.actuator import actuator_of
from tuner.designs.request.current import (
    BOLD_MS,
    BOLDEST_MS,
    USUAL_MS,
    limits_set_by,
    mpc_in_use,
    pid_in_use,
    with_room_for_derived_values,
)
from tuner.designs.request.firmware import (
    about_leaving_mpc,
    check_against_firmware,
    chosen_part,
    possible_settings,
    require_noise_reference,
    usual_controller,
)
from tuner.designs.request.moves import Ends, about_move
from tuner.designs.request.operation import Operation, operation_of
from tuner.designs.request.profiles import doubts_about, read_profile, start_of, trapezoid
from tuner.designs.request.shapes import asked_shape, crossover_limits, usual_levels
from tuner.designs.request.sources import Parameters, Plants, left_out, variants
from tuner.designs.request.uncertainty import alternatives_to
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.firmware import pid_target, runs_firmware_of, settings_for
from tuner.notices import Notice, note, only, warning
from tuner.progress import Progress
from tuner.results.model import Model
from tuner.results.requirements import Requirements, check_settings
from tuner.search import methods
from tuner.search.evaluation import check_executor

_FEEDBACK_FOR_LOADS = note(
    "goal-widened",
    "The feedforward holds each setpoint by itself, so --goal setpoint would leave next to no "
    "integral action against a load. The feedback is tuned for both, as by --goal balanced.",
)


def specify(
    plant: Any,
    *,
    delay: Any = 0.0,
    parameters: Parameters | None = None,
    equations: Any = None,
    force: bool = False,
    controller: Any = None,
    feedforward: bool = False,
    notch: Any = None,
    outer_period: float | None = None,
    inference: str = "sugeno",
    sets: int = 5,
    schedule: bool = True,
    target: str | None = None,
    firmware_settings: Mapping[str, float] | None = None,
    heater: str | None = None,
    relay_period: float | None = None,
    period: float | None = None,
    limits: tuple[float, float] | None = None,
    safe_output: float | None = None,
    goal: str | None = None,
    cost: GivenCost = "iae",
    from_: float | None = None,
    to: float | None = None,
    tolerance: float | None = None,
    current: Sequence[float] | None = None,
    current_band: Sequence[float] | None = None,
    step: float | None = None,
    load: float | None = None,
    setpoints: Sequence[float] | None = None,
    operating_input: float | None = None,
    profile: Any = None,
    motion: Sequence[float] | None = None,
    noise: float | None = None,
    ms: float | None = None,
    max_overshoot: float | None = None,
    max_settling_time: float | None = None,
    max_noise_gain: float | None = None,
    min_gain_margin: float | None = None,
    min_phase_margin: float | None = None,
    crossover: float | None = None,
    min_bandwidth: float | None = None,
    optimizer: str = "auto",
    seed: int = 0,
    pareto: bool = False,
    objectives: Sequence[str] = (),
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Task:
    """Find the controller of least cost among stable loops that meet every requirement.

    `plant` is a model from `fit`, text such as "exp(-0.5*s)/(s+1)^3", a catalog plant's name, or a
    python-control system with its dead time in `delay`, by output and input if it has several. For
    a list of them, and for `parameters`
    given as (low, high), the worst case is tuned. `controller` is a name, a `ControlLaw`, or a file
    that holds one. By default it is "pid", or "mpc" where the target or the log has that. The other
    arguments are the flags of `tuner tune`; times are in seconds. Bad
    input raises a ValueError. Requirements that no controller meets raise InfeasibleError, and so
    does a result whose `verdict` is "unsafe". With `force`, the design is returned all the same.

    A model of a firmware's own log brings its target, limits, period, move and current gains.
    With `pareto`, the design also holds its `front`, whose points an `executor` can share out.
    Two or more `objectives` take the place of its IAE, Ms and noise gain.
    """
    if check_executor(executor) and not pareto:
        raise InputError("An executor shares out the points of a front. Add pareto=True.")
    objectives = _checked_objectives(objectives, pareto)
    search = one_of("optimizer", optimizer, methods.NAMES), whole("--seed", seed, 0), progress
    ends, profile = Ends.checked(from_, to), read_profile(profile)
    if profile and motion is not None:
        raise InputError("--motion makes a profile. Give that or your own, not both.")
    given = Plants(plant, delay, parameters, equations, force, limits, setpoints)
    shape = asked_shape(feedforward, notch, outer_period)
    models = [each for each in given.each if isinstance(each, Model)]
    model = next(iter(models), None)
    machine = model.machine if model and model.machine else Machine()
    if controller is None:
        controller = "pid" if shape else usual_controller(target or machine.target or "native")
    is_pid = names_plain_pid(controller) and not shape
    is_mpc = structure_class(controller).is_plant_model
    has_law = is_pid or (list(shape), machine.target) == (["feedforward"], "wpilib")
    logged = machine.target or "native"
    target = target or (logged if is_mpc else pid_target(logged) if has_law else "native")
    is_own = runs_firmware_of(machine, one_of("target", target, targets.NAMES))
    is_own &= is_pid or is_mpc
    settings = settings_for(target, machine, check_settings(target, dict(firmware_settings or {})))
    period, part = (
        machine.period if period is None else period,
        chosen_part(heater, machine, target),
    )
    period = None if period is None else above("--period", period, 0)
    settings, other_laws = possible_settings(target, machine, settings, period, part)
    structure = structure_for(controller, target, shape, **settings)
    structure.check_target(target)
    if (inference, sets, schedule) != ("sugeno", 5, True):
        structure.configure(inference, sets, schedule)

    actuator = actuator_of(limits, models, force)
    limits = actuator.limits
    ends, setpoints = usual_levels(structure, model, ends, setpoints)
    given = given._replace(limits=limits, setpoints=setpoints, has_move=ends.stated)
    plants = [*map(structure.adapted, variants(given._replace(several=structure.takes_several)))]
    actuator = actuator._replace(clamp=plants[0].clamp)
    with actuator.explaining():
        job = operation_of(
            plants, model, actuator.reach, ends, setpoints, step, operating_input, profile
        )
    notices = [notice for each in models for notice in only("warning", each.notices)]
    notices += [warning("refused", each.refusal) for each in models if each.refusal]
    notices += [*actuator.notices, *about_move(job.move, job.start_input, model)]
    if period is None:
        period, chosen = defaults.usual_period(target, job.points, models)
        notices.append(chosen)
    notices += about_leaving_mpc(machine, target)

    has_gains = current is not None or current_band is not None
    if has_gains and not (is_pid or is_mpc):
        raise InputError("--current is compared with a PID. For others, use tuner check.")
    if is_own and not has_gains and machine.gains and machine.gains[0]:
        current, has_gains = machine.gains, True
    if is_own and not has_gains and max_noise_gain is None:
        require_noise_reference(target)
    cost_name, chosen_cost = named_cost(cost)
    if goal:
        aim = goals.goal_named(goal)
    elif usual_goal := SearchPlan.of(structure).usual_goal:
        aim = usual_goal
    elif profile or motion is not None:
        aim = goals.PROFILE
    elif (has_gains or is_own or is_mpc) and chosen_cost.is_iae:
        aim = goals.IMPROVE
    else:
        aim = goals.LOAD if crossover else goals.BALANCED
    if aim.own_cost and not chosen_cost.is_iae:
        raise InputError(f"--goal {aim.name} has a cost of its own. Leave --cost out.")

    span, noise, loudest = defaults.span_and_noise(
        limits, models, plants, job.nominal, job.step, noise
    )
    loudest.append(_number("--max-noise-gain", max_noise_gain))
    asked = Requirements(
        controller=structure.name,
        goal=goals.BALANCED.name,
        ms=USUAL_MS if ms is None else above("--ms", ms, 1),
        limits=limits,
        limits_assumed=actuator.assumed,
        safe_output=defaults.choose_safe_output(safe_output, limits, job.nominal, model),
        operating_input=job.start_input,
        step=job.step,
        noise=noise,
        max_noise_gain=min((gain for gain in loudest if gain is not None), default=None),
        target=target,
        cost=cost_name,
        max_overshoot=_number("--max-overshoot", max_overshoot),
        max_settling_time=_number("--max-settling-time", max_settling_time),
        min_gain_margin=_number("--min-gain-margin", min_gain_margin),
        min_phase_margin=_number("--min-phase-margin", min_phase_margin),
        min_bandwidth=_number("--min-bandwidth", min_bandwidth),
        **crossover_limits(crossover),
        move=job.move,
        tolerance=machine.tolerance if tolerance is None else finite("--tolerance", tolerance),
        settings=settings,
        options=machine.options,
        other_laws=other_laws,
        part=part,
        labels=(model.records[0].input_label, model.records[0].output_label) if model else None,
        **defaults.choose_relay(relay_period, model),
    )
    check_against_firmware(asked, period, safe_output is not None)

    is_placed = setpoints is not None or bool(job.move and job.move.stated)
    at_setpoints = job.nominal.is_nonlinear and is_placed
    firsts = job.rows[:: len(job.rows) // len(given.each)]
    alternatives = [
        point
        for source, row in zip(given.each, firsts, strict=True)
        if isinstance(source, Model)
        for point in alternatives_to(source, row[len(row) // 2], bool(parameters), at_setpoints)
    ]
    spec = Spec(
        requirements=asked,
        period=period,
        nominal=job.nominal,
        points=job.points,
        between=job.between,
        alternatives=alternatives,
        cost=aim.own_cost or chosen_cost,
        span=span,
        model=model,
        notices=(*notices, *_about_the_loop(model, job.points), *left_out(model, plants[0])),
    )
    structure = structure.suited(spec)
    plan = SearchPlan.of(structure)
    if aim.ignores_loads and plan.late_kind is Kind.PROFILE:
        aim, spec = goals.BALANCED, replace(spec, notices=(*spec.notices, _FEEDBACK_FOR_LOADS))
    ideal = (
        structure.is_linear and all(plant.is_ideal for plant in plants) and not asked.firmware.whole
    )
    if (
        not profile
        and (motion := plan.usual_motion(spec) if motion is None else motion) is not None
    ):
        profile = trapezoid(
            motion, *job.ends, None if job.nominal.is_nonlinear else job.start_input
        )
    usual_load = defaults.choose_load(load, span, not ideal, job.nominal)
    sized = {"load": usual_load, "shape": structure.shape}
    spec = _with_scenarios(spec.requiring(goal=aim.name, profile=profile, **sized), job, structure)
    _check_load(load, spec.scenarios)
    task = Task(spec, structure, *search, pareto, executor, objectives=objectives, force=force)
    now = pid_in_use(spec, machine, current, current_band) if has_gains else None
    if now := now or (mpc_in_use(spec, machine) if is_own else None):
        spec = replace(spec, notices=(*spec.notices, *now.notices), ms_is_current=ms is None)
        if now.run_under(asked):
            spec = spec.requiring(other_laws=now.tuned.problem.spec.requirements.other_laws)
        spec = spec.requiring(**limits_set_by(now, ms, max_noise_gain is not None))
    elif aim.improves_move and ms is None:
        task = task._replace(bolder=(BOLD_MS, BOLDEST_MS))
    if ms is None:
        spec = with_room_for_derived_values(spec, structure)
    return task._replace(spec=spec, current=now)


def _checked_objectives(given: Sequence[str], pareto: bool) -> tuple[str, ...]:
    listed: Any = given if isinstance(given, list | tuple) else [given]
    names = tuple(dict.fromkeys(one_of("--objective", name, OBJECTIVES) for name in listed))
    if names and not pareto:
        raise InputError("--objective picks what a front trades. Add --pareto.")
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
        notices += tuple(doubts_about(profile, starts[0], asked, is_used))
    if goal.improves_move:
        scenarios += maker.repeats(job.nominal, spec.alternatives)
    return replace(spec, scenarios=scenarios, sized=asked.load is not None, notices=notices)


def _about_the_loop(model: Model | None, points: list[OperatingPoint]) -> Iterator[Notice]:
    is_one = not isinstance(points[0].dynamics, Network)
    if is_one and model and sum(not link.disturbance for row in model.links for link in row) > 1:
        yield note(
            "one-pair",
            f"The loop runs from {model.links[0][0].input} to {model.links[0][0].output}, with "
            "any other input held. For another pair, name its --input and --output first. For "
            "all at once, add --controller cascade, multiloop or mimo.",
        )
    if kinked := [point.name for point in points if point.kinked]:
        text = f"The equations have a kink, such as friction, for {kinked[0]}."
        yield note("kink", f"{text} Ms is that of the plant in motion there.")


def _check_load(given: float | None, scenarios: list[Scenario]) -> None:
    for each in scenarios:
        if given and each.kind is Kind.LOAD and each.main and abs(each.size) < abs(given):
            raise InputError(
                f"--load {given:g} leaves the controller too little room to oppose it, for "
                f"{each.point.name}. Give at most {abs(each.size):.3g}."
            )


def _number(flag: str, value: float | None) -> float | None:
    return None if value is None else finite(flag, value)
