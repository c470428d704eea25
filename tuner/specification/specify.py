"""From `tune`'s keywords to a task, with every default filled in and every argument checked."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

from firmware_bridge import targets
from plants.dynamics import OperatingPoint
from tuner.analysis.own_cost import Cost, named_cost
from tuner.analysis.scenarios import ScenarioMaker
from tuner.analysis.spec import Scenario, Spec
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.notices import Notice, note, only
from tuner.results.model import Model
from tuner.results.requirements import Requirements, check_limits
from tuner.search import methods
from tuner.search.evaluation import check_executor
from tuner.specification import defaults
from tuner.specification.operating_points import operating_points, setpoints_of
from tuner.specification.profiles import doubts_about, read_profile, start_of
from tuner.specification.sources import Parameters, Plants, variants
from tuner.specification.uncertainty import alternatives_to
from tuner.structures.lookup import structure_for
from tuner.structures.task import Progress, Task


def specify(
    plant: Any,
    *,
    delay: float = 0.0,
    parameters: Parameters | None = None,
    equations: Any = None,
    force: bool = False,
    controller: Any = "pid",
    inference: str = "sugeno",
    sets: int = 5,
    schedule: bool = True,
    target: str = "native",
    period: float | None = None,
    limits: tuple[float, float] | None = None,
    safe_output: float | None = None,
    goal: str | None = None,
    cost: Cost = "iae",
    step: float | None = None,
    load: float | None = None,
    setpoints: Sequence[float] | None = None,
    operating_input: float | None = None,
    profile: Any = None,
    noise: float | None = None,
    ms: float = 1.4,
    max_overshoot: float | None = None,
    max_settling_time: float | None = None,
    max_noise_gain: float | None = None,
    min_gain_margin: float | None = None,
    min_phase_margin: float | None = None,
    optimizer: str = "auto",
    seed: int = 0,
    pareto: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Task:
    """Find the controller of least cost among stable loops that meet every requirement.

    `plant` is a model from `fit`, text such as "exp(-0.5*s)/(s+1)^3", a catalog plant's name, or a
    python-control system with its dead time in `delay`. For a list of them, and for `parameters`
    given as (low, high), the worst case is tuned. `controller` is a name, a `ControlLaw`, or a file
    that holds one. The other arguments are the flags of `tuner tune`; times are in seconds. Bad
    input raises a ValueError, and requirements that no controller meets InfeasibleError.

    With `pareto`, the design also holds its `front`, whose points an `executor` can share out.
    """
    if check_executor(executor) and not pareto:
        raise InputError("An executor shares out the points of a front. Add pareto=True.")
    search = one_of("optimizer", optimizer, methods.NAMES), whole("--seed", seed, 0), progress
    structure = structure_for(controller, one_of("target", target, targets.NAMES))
    structure.check_target(target)
    if (inference, sets, schedule) != ("sugeno", 5, True):
        structure.configure(inference, sets, schedule)

    limits, profile = None if limits is None else check_limits(limits), read_profile(profile)
    given = Plants(plant, delay, parameters, equations, force, limits, setpoints)
    plants, models = variants(given), [each for each in given.each if isinstance(each, Model)]
    levels = setpoints_of(setpoints, operating_input, plants, profile)
    rows, between = operating_points(plants, levels, operating_input, limits)
    points, nominal = [point for row in rows for point in row], rows[0][len(rows[0]) // 2]
    notices = [notice for model in models for notice in only("warning", model.notices)]
    if period is None:
        period, chosen = defaults.usual_period(target, points, models)
        notices.append(chosen)
    targets.load(target).check(above("--period", period, 0), *check_limits(limits))

    across = len(levels) > 1 and step is None
    step = levels[1] - levels[0] if across else defaults.choose_step(step, nominal, limits)
    span, noise, loudest = defaults.span_and_noise(limits, models, plants, nominal, step, noise)
    loudest.append(_number("--max-noise-gain", max_noise_gain))
    sized = not (structure.is_linear and all(plant.is_ideal for plant in plants))
    cost_name, cost = named_cost(cost)
    asked = Requirements(
        controller=structure.name,
        goal=goal or ("profile" if profile else "balanced"),
        ms=above("--ms", ms, 1),
        limits=limits,
        safe_output=defaults.choose_safe_output(safe_output, limits),
        operating_input=nominal.input,
        step=step,
        noise=noise,
        max_noise_gain=min((gain for gain in loudest if gain is not None), default=None),
        target=target,
        cost=cost_name,
        load=defaults.choose_load(load, span, needed=sized),
        profile=profile,
        max_overshoot=_number("--max-overshoot", max_overshoot),
        max_settling_time=_number("--max-settling-time", max_settling_time),
        min_gain_margin=_number("--min-gain-margin", min_gain_margin),
        min_phase_margin=_number("--min-phase-margin", min_phase_margin),
    )

    maker = ScenarioMaker(asked, period)
    scenarios = [each for row in rows for each in maker.usual(row, across, not structure.is_linear)]
    _check_load(load, scenarios)
    if profile:
        starts = [start_of(row[0], profile, asked) for row in rows]
        scenarios += [maker.profile(start, profile) for start in starts]
        notices += doubts_about(profile, starts[0], asked)
    spec = Spec(
        requirements=asked,
        period=float(period),
        nominal=nominal,
        points=points,
        between=between,
        alternatives=[
            point
            for source, row in zip(given.each, rows[:: len(rows) // len(given.each)], strict=True)
            if isinstance(source, Model)
            for point in alternatives_to(source, row[len(row) // 2], bool(parameters), bool(levels))
        ],
        scenarios=scenarios,
        cost=cost,
        sized=asked.load is not None,
        span=span,
        model=models[0] if models else None,
        notices=(*notices, *_about_the_loop(models[:1], points)),
    )
    return Task(spec, structure, *search, pareto, executor)


def _about_the_loop(models: list[Model], points: list[OperatingPoint]) -> Iterator[Notice]:
    for model in models:
        if model.relay_period:
            text = f"The gains allow for a relay with a window of {model.relay_period:g} s."
            yield note("relay", text, window=model.relay_period)
        if sum(not link.disturbance for row in model.links for link in row) > 1:
            yield note(
                "one-pair",
                f"The loop runs from {model.links[0][0].input} to {model.links[0][0].output}, with "
                "any other input held. For another pair, name its --input and --output first.",
            )
    if kinked := [point.name for point in points if point.kinked]:
        text = f"The equations have a kink, such as friction, for {kinked[0]}."
        yield note("kink", f"{text} Ms is that of the plant in motion there.")


def _check_load(given: float | None, scenarios: list[Scenario]) -> None:
    for each in scenarios:
        if given and each.goal == "load" and each.main and abs(each.size) < abs(given):
            raise InputError(
                f"--load {given:g} leaves the controller too little room to oppose it, for "
                f"{each.point.name}. Give at most {abs(each.size):.3g}."
            )


def _number(flag: str, value: float | None) -> float | None:
    return None if value is None else finite(flag, value)
