"""From a request to a study, with every default filled in and every argument checked."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from firmware_bridge import targets
from plants.dynamics import Dynamics, NonlinearDynamics
from plants.errors import PlantError
from tuner.errors import InputError, above, finite, one_of
from tuner.results.choices import FUZZY_CONTROLLERS
from tuner.results.model import Model
from tuner.results.requirements import Profile, Requirements, check_limits
from tuner.tuning.judging.own_cost import named_cost
from tuner.tuning.judging.study import Site, Study
from tuner.tuning.judging.trials import TrialMaker
from tuner.tuning.posing import defaults
from tuner.tuning.posing.request import Request
from tuner.tuning.posing.sources import given_plants, variants

MAX_SETPOINTS = 5


def pose(request: Request) -> Study:
    limits, (low, high) = request.limits, check_limits(request.limits)
    fuzzy = request.controller in FUZZY_CONTROLLERS
    if one_of("target", request.target, targets.NAMES) != "native" and fuzzy:
        raise InputError(f"{request.target} runs no fuzzy rules. Leave --target out.")
    models = [plant for plant in given_plants(request) if isinstance(plant, Model)]
    plants, profile = variants(request), _profile(request.profile)
    setpoints = _setpoints(request, plants, profile)
    rows = [_sites(request, plant, setpoints) for plant in plants]
    halfway = [(lower + upper) / 2 for lower, upper in pairwise(setpoints)]
    sites, nominal = [site for row in rows for site in row], rows[0][len(rows[0]) // 2]
    _check_controllable(sites)
    linear, operating = nominal.point.linear, nominal.point.input

    period, notes = _period(request, sites, models)
    from_site_to_site = len(setpoints) > 1 and request.step is None
    if from_site_to_site:
        step = setpoints[1] - setpoints[0]
    else:
        step = defaults.choose_step(request.step, nominal, limits)
    known_span = high - low if limits is not None else None
    known_span = known_span or max((float(np.ptp(m.input_range)) for m in models), default=None)
    span = known_span or abs(step) / defaults.STEP_SHARE / defaults.reach(linear)
    noise = max((m.noise for m in models), default=None) if request.noise is None else request.noise
    quantum = max(plant.effect("quantisation") for plant in plants) if request.noise != 0 else 0
    noise_gains = [defaults.noise_gain_limit(noise, known_span), request.max_noise_gain]
    noise_gains.append(defaults.noise_gain_limit(quantum, span))
    sized = fuzzy or not all(plant.is_ideal for plant in plants)
    cost, own_cost = named_cost(request.cost)
    asked = Requirements(
        controller=request.controller,
        goal=request.goal or ("profile" if profile else "balanced"),
        ms=above("--ms", request.ms, 1),
        limits=None if limits is None else (low, high),
        safe_output=defaults.choose_safe_output(request.safe_output, limits),
        operating_input=operating,
        step=step,
        noise=None if noise is None else float(noise),
        max_noise_gain=min(
            (finite("--max-noise-gain", n) for n in noise_gains if n is not None), default=None
        ),
        target=request.target,
        cost=cost,
        load=defaults.choose_load(request.load, span, needed=sized),
        profile=profile,
        **{name: _number(name, getattr(request, name)) for name in _PLAIN_LIMITS},
    )

    maker = TrialMaker(asked, period)
    trials = [trial for row in rows for trial in maker.usual(row, from_site_to_site, fuzzy)]
    if profile:
        trials += [maker.profile(_profile_start(row[0], profile, asked), profile) for row in rows]
    if kinked := [site.name for site in sites if site.point.kinked]:
        notes.append(
            f"The equations have a kink, such as friction, for {kinked[0]}. Ms is that of the "
            "plant in motion there."
        )
    # A model's own low and high levels give way to the setpoints.
    rivals = [r for m in models for r in m.rivals if not (setpoints and r.name.endswith(" level"))]
    return Study(
        requirements=asked,
        period=period,
        nominal=nominal,
        sites=sites,
        between=[site for plant in plants if halfway for site in _sites(request, plant, halfway)],
        rivals=rivals,
        trials=trials,
        span=span,
        own_cost=own_cost,
        model=models[0] if models else None,
        notes=notes,
        warnings=list(dict.fromkeys(warning for model in models for warning in model.warnings)),
    )


_PLAIN_LIMITS = "max_overshoot", "max_settling_time", "min_gain_margin", "min_phase_margin"


def _number(name: str, value: float | None) -> Any:
    return None if value is None else finite(f"--{name.replace('_', '-')}", value)


def _profile(given: Any) -> Profile | None:
    if given is None:
        return None
    remedy = "Give a dict of time, setpoint and perhaps load"
    if not isinstance(given, Mapping | Profile):
        raise InputError(f"The profile is a {type(given).__name__}. {remedy}.")
    try:
        return msgspec.convert(msgspec.to_builtins(given, enc_hook=_listed), Profile)
    except (msgspec.ValidationError, TypeError) as error:
        raise InputError(f"The profile cannot be used: {error}. {remedy}.") from None


def _listed(values: Any) -> Any:
    return np.asarray(values, float).tolist()


def _setpoints(request: Request, plants: list[Dynamics], profile: Profile | None) -> list[float]:
    """The outputs at which a nonlinear plant works. None stand for its operating input."""
    kinds = {isinstance(plant, NonlinearDynamics) for plant in plants}
    if len(kinds) > 1:
        raise InputError("The plants must be all linear or all nonlinear. Tune on one kind.")
    if request.setpoints is None:
        if profile and True in kinds and request.operating_input is None:
            least, most = min(profile.setpoint), max(profile.setpoint)
            return sorted({least + share * (most - least) for share in (0.1, 0.55, 1.0)})
        return []
    if False in kinds:
        raise InputError(
            "A linear plant is the same at every setpoint. Leave --setpoint out, or give "
            "nonlinear equations."
        )
    if request.operating_input is not None:
        raise InputError("Give either --setpoint or --operating-input: each fixes the other.")
    setpoints = sorted({finite("--setpoint", s) for s in np.ravel(request.setpoints).tolist()})
    if not 1 <= len(setpoints) <= MAX_SETPOINTS:
        raise InputError(f"There are {len(setpoints)} setpoints. Give from 1 to {MAX_SETPOINTS}.")
    return setpoints


def _sites(request: Request, plant: Dynamics, setpoints: list[float]) -> list[Site]:
    if setpoints and isinstance(plant, NonlinearDynamics):
        return [Site(plant, plant.holding(setpoint)) for setpoint in setpoints]
    operating = defaults.choose_operating_input(request.operating_input, request.limits)
    return [Site(plant, plant.under(operating))]


def _profile_start(site: Site, profile: Profile, asked: Requirements) -> Site:
    plant, (low, high) = site.dynamics, check_limits(asked.limits)
    if isinstance(plant, NonlinearDynamics):
        return Site(plant, plant.holding(profile.setpoint[0]))
    start = site.point.input if profile.start_input is None else profile.start_input
    if not low <= start <= high:
        raise InputError(f"The profile's start_input is {start:g}. Give one within the limits.")
    return Site(plant, plant.under(start))


def _period(request: Request, sites: list[Site], models: list[Model]) -> tuple[float, list[str]]:
    target, notes = targets.load(request.target), []
    if (period := request.period) is None:
        suggested = min(m.period for m in models) if models else None
        suggested = suggested or min(defaults.choose_period(site.point.linear) for site in sites)
        period = target.period(suggested)
        origin = "the log's own" if models else "chosen from the plant"
        origin = origin if period == suggested else f"chosen for {request.target}"
        notes.append(f"The period of {period:g} s is {origin}; --period changes it.")
    target.check(above("--period", period, 0), *check_limits(request.limits))
    return float(period), notes


def _check_controllable(sites: list[Site]) -> None:
    for site in sites:
        plant, which = site.point.linear, f" ({site.name})" * (len(sites) > 1)
        if (plant.zeros == 0).any() or plant.gain == 0:
            raise PlantError(
                f"The plant's steady gain is zero{which}, so no input can hold a setpoint. Remove "
                "the factor s from its numerator, or control the integral of this output."
            )
        if not 1e-30 < abs(plant.gain) < 1e30:
            raise PlantError(
                f"The plant's gain is {plant.gain:g}{which}. Choose units that bring it nearer 1."
            )
        if plant.direction != sites[0].point.linear.direction:
            raise PlantError(
                f"{site.name} answers its input the opposite way to {sites[0].name}, so no one "
                "controller suits both. Narrow the ranges, or tune them apart."
            )
