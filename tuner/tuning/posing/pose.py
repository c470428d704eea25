"""From a request to a study, with every default filled in and every argument checked."""

from collections.abc import Iterator
from typing import Any

from firmware_bridge import targets
from plants.dynamics import Dynamics
from tuner.errors import InputError, above, finite, one_of
from tuner.results.choices import FUZZY_CONTROLLERS
from tuner.results.model import Model
from tuner.results.requirements import Profile, Requirements, check_limits
from tuner.tuning.judging.own_cost import named_cost
from tuner.tuning.judging.study import Site, Study, Trial
from tuner.tuning.judging.trials import TrialMaker
from tuner.tuning.posing import defaults
from tuner.tuning.posing.profiles import doubts_about, read_profile, start_of
from tuner.tuning.posing.request import Request
from tuner.tuning.posing.rivals import rivals_of
from tuner.tuning.posing.sites import check_controllable, levels_between, setpoints_of, sites_of
from tuner.tuning.posing.sources import given_plants, variants

_PLAIN_LIMITS = "max_overshoot", "max_settling_time", "min_gain_margin", "min_phase_margin"


def pose(request: Request) -> Study:
    fuzzy = request.controller in FUZZY_CONTROLLERS
    if one_of("target", request.target, targets.NAMES) != "native" and fuzzy:
        raise InputError(f"{request.target} runs no fuzzy rules. Leave --target out.")
    given = given_plants(request)
    models = [plant for plant in given if isinstance(plant, Model)]
    plants, profile = variants(request), read_profile(request.profile)
    setpoints = setpoints_of(request, plants, profile)
    rows = [sites_of(request, plant, setpoints) for plant in plants]
    sites, nominal = [site for row in rows for site in row], rows[0][len(rows[0]) // 2]
    levels = levels_between(rows[0])
    between = [site for plant in plants if levels for site in sites_of(request, plant, levels)]
    check_controllable(sites + between)
    period, notes = _period(request, sites, models)
    warnings = [warning for model in models for warning in model.warnings]
    notes += [note for model in models[:1] for note in _about_the_loop(model)]

    if from_site_to_site := len(setpoints) > 1 and request.step is None:
        step = setpoints[1] - setpoints[0]
    else:
        step = defaults.choose_step(request.step, nominal, request.limits)
    cost, own_cost = named_cost(request.cost)
    asked, span = _requirements(request, plants, models, nominal, step, cost, profile)
    maker = TrialMaker(asked, period)
    trials = [trial for row in rows for trial in maker.usual(row, from_site_to_site, fuzzy)]
    _check_load(request.load, trials)
    if profile:
        starts = [start_of(row[0], profile, asked) for row in rows]
        trials += [maker.profile(start, profile) for start in starts]
        warnings += doubts_about(profile, starts[0], asked)
    if kinked := [site.name for site in sites if site.point.kinked]:
        notes.append(
            f"The equations have a kink, such as friction, for {kinked[0]}. Ms is that of the "
            "plant in motion there."
        )
    rivals = [
        rival
        for source, row in zip(given, rows[:: len(rows) // len(given)], strict=True)
        if isinstance(source, Model)
        for rival in rivals_of(
            source, row[len(row) // 2], bool(request.parameters), bool(setpoints)
        )
    ]
    return Study(
        requirements=asked,
        period=period,
        nominal=nominal,
        sites=sites,
        between=between,
        rivals=rivals,
        trials=trials,
        span=span,
        own_cost=own_cost,
        model=models[0] if models else None,
        notes=notes,
        warnings=list(dict.fromkeys(warnings)),
    )


def _requirements(
    request: Request,
    plants: list[Dynamics],
    models: list[Model],
    nominal: Site,
    step: float,
    cost: str,
    profile: Profile | None,
) -> tuple[Requirements, float]:
    """With the input's range, or else the logs' or a stand-in."""
    limits = None if request.limits is None else check_limits(request.limits)
    ranges = [limits] if limits else [model.input_range for model in models]
    known_span = max((high - low for low, high in ranges), default=None)
    span = known_span or abs(step) / defaults.STEP_SHARE / defaults.reach(nominal.point.linear)
    noise = max((m.noise for m in models), default=None) if request.noise is None else request.noise
    quantum = max(plant.effect("quantisation") for plant in plants) if request.noise != 0 else 0
    noise_gains = (
        defaults.noise_gain_limit(noise, known_span),
        defaults.noise_gain_limit(quantum, span),
        _number("max_noise_gain", request.max_noise_gain),
    )
    sized = request.controller in FUZZY_CONTROLLERS or not all(plant.is_ideal for plant in plants)
    return Requirements(
        controller=request.controller,
        goal=request.goal or ("profile" if profile else "balanced"),
        ms=above("--ms", request.ms, 1),
        limits=limits,
        safe_output=defaults.choose_safe_output(request.safe_output, limits),
        operating_input=nominal.point.input,
        step=step,
        noise=None if noise is None else float(noise),
        max_noise_gain=min((gain for gain in noise_gains if gain is not None), default=None),
        target=request.target,
        cost=cost,
        load=defaults.choose_load(request.load, span, needed=sized),
        profile=profile,
        **{name: _number(name, getattr(request, name)) for name in _PLAIN_LIMITS},
    ), span


def _about_the_loop(model: Model) -> Iterator[str]:
    if model.relay_period:
        yield f"The gains allow for a relay with a window of {model.relay_period:g} s."
    if sum(not link.disturbance for row in model.links for link in row) > 1:
        yield (
            f"The loop runs from {model.links[0][0].input} to {model.links[0][0].output}, with any "
            "other input held. For another pair, name its --input and --output first."
        )


def _check_load(given: float | None, trials: list[Trial]) -> None:
    for trial in trials:
        if given and trial.goal == "load" and trial.main and abs(trial.size) < abs(given):
            raise InputError(
                f"--load {given:g} leaves the controller too little room to oppose it, for "
                f"{trial.site.name}. Give at most {abs(trial.size):.3g}."
            )


def _number(name: str, value: float | None) -> Any:
    return None if value is None else finite(f"--{name.replace('_', '-')}", value)


def _period(request: Request, sites: list[Site], models: list[Model]) -> tuple[float, list[str]]:
    target, notes = targets.load(request.target), []
    if (period := request.period) is None:
        suggested = defaults.without_jitter(min(m.period for m in models)) if models else None
        suggested = suggested or min(defaults.choose_period(site.point.linear) for site in sites)
        period = target.period(suggested)
        origin = "the log's own" if models else "chosen from the plant"
        origin = origin if period == suggested else f"chosen for {request.target}"
        notes.append(f"The period of {period:g} s is {origin}; --period changes it.")
    target.check(above("--period", period, 0), *check_limits(request.limits))
    return float(period), notes
