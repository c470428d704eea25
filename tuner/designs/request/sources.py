"""From what the user gave as the plant, to every variant of it that the gains must suit."""

import difflib
import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants import catalog, friction, heater
from plants.dynamics import Dynamics, NonlinearDynamics
from plants.equations.effects import IDEAL, IDEAL_IN_A_LOOP
from plants.equations.files import load_plant
from plants.equations.system import System
from plants.expression import parameter_names, parse_plant
from plants.forms import STANDARD
from plants.interop import from_control, has_several_signals, is_nonlinear
from plants.linear import LinearPlant
from plants.machine import MECHANISMS
from plants.network import Network
from tuner.designs.request import networks
from tuner.errors import InputError, finite
from tuner.notices import Notice, warning
from tuner.results.model import Model, equation_values
from tuner.results.requirements import check_limits

MAX_VARIANTS = 33
"""The corners of five ranges, and their middle."""

Values = dict[str, float]
Parameters = Mapping[str, float | tuple[float, float]]


class PlantSource(NamedTuple):
    """A plant as a function of its parameters.

    `own` holds their default values, with None for one that the user must give. `build` makes a
    variant from its label and a value for every parameter.
    """

    name: str
    own: dict[str, float | None]
    build: Callable[[str, Values], Dynamics]


class Plants(NamedTuple):
    """The arguments of `tune` that define the plant."""

    plant: Any
    delay: Any
    parameters: Parameters | None
    equations: Any
    force: bool
    limits: tuple[float, float] | None
    setpoints: Any
    has_move: bool = False
    several: bool = False
    """Whether to take all of a model's signals, and not only its first pair."""

    @property
    def each(self) -> list[Any]:
        plants = list(self.plant) if isinstance(self.plant, list | tuple) else [self.plant]
        if not plants:
            raise InputError("The list of plants is empty. Give at least one.")
        return plants


def variants(asked: Plants) -> list[Dynamics]:
    """Build each plant at the middle of its parameters' ranges, and at every corner of them.

    The first in the list is the nominal plant.
    """
    if asked.equations is not None and not isinstance(asked.plant, Model):
        raise InputError(
            f"{option('equations')} belongs to one fitted model. Give them as the plant instead."
        )
    sources = [_source(plant, asked) for plant in asked.each]
    names = (name for source in sources for name in (*source.own, *IDEAL_IN_A_LOOP))
    known = {name: None for name in names if name != "delay"}
    known |= {name: None for source in sources for name in source.own}
    ranges = _ranges(asked.parameters or {}, known)
    varied = [name for name, (low, high) in ranges.items() if low < high]
    if len(sources) * (2 ** len(varied) + bool(varied)) > MAX_VARIANTS:
        raise InputError(
            f"Those plants and ranges make over {MAX_VARIANTS} variants, which is the limit. "
            "Vary only the parameters that matter most."
        )
    middle = {name: (low + high) / 2 for name, (low, high) in ranges.items()}
    corners = itertools.product(*([(name, end) for end in ranges[name]] for name in varied))
    found = []
    for source, changes in itertools.product(sources, [(), *corners] if varied else [()]):
        values = {**source.own, **middle, **dict(changes)}
        if missing := [name for name, value in values.items() if value is None]:
            raise _unnamed(source.name, missing[0])
        label = ", ".join([source.name, *(f"{name} {value:g}" for name, value in changes)])
        found.append(source.build(label, {k: v for k, v in values.items() if v is not None}))
    return found


def _unnamed(text: str, name: str) -> InputError:
    if name == text.strip():
        return InputError(
            f"There is no plant {name!r}. Give one of {', '.join(catalog.FILES)}, a .py file, or "
            "text such as exp(-0.5*s)/(s+1)^3."
        )
    return InputError(
        f"Cannot read the plant {text!r}: {name!r} is not s, exp or pi, and has no value. If it "
        f"is a parameter, add {option('parameters', {name: 'VALUE'})} or "
        f"{option('parameters', {name: ('LOW', 'HIGH')})}."
    )


def _ranges(parameters: Parameters, known: Collection[str]) -> dict[str, tuple[float, float]]:
    if not hasattr(parameters, "items"):
        raise InputError(f"The parameters are {parameters!r}. Give a dict of values or ranges.")
    ranges = {}
    for name, given in parameters.items():
        if name not in known:
            nearest = difflib.get_close_matches(str(name), known, 1) or known
            raise InputError(f"The plant has no parameter {name!r}. Use {' or '.join(nearest)}.")
        ends = [
            finite(name, end) for end in (given if isinstance(given, list | tuple) else [given] * 2)
        ]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"The range of {name} is {given}. Give two values, low first.")
        ideal = IDEAL_IN_A_LOOP.get(name)
        is_size = ideal is not None and not name.startswith("clamp")
        if is_size and (ends[0] < 0 or (ends[0] == 0 and ideal != 0)):
            raise InputError(f"{name} is {ends[0]:g}. Give a positive size, or leave it out.")
        ranges[name] = ends[0], ends[1]
    return ranges


def _source(plant: Any, asked: Plants) -> PlantSource:
    if isinstance(plant, os.PathLike):
        plant = os.fspath(plant)
    name = None
    if isinstance(plant, str) and (plant in catalog.FILES or plant.endswith(".py")):
        name, plant = Path(plant).name, load_plant(plant)[0]
    is_system = not isinstance(plant, Model | str)
    if is_system and not isinstance(plant, System) and has_several_signals(plant):
        return _several(networks.from_system(plant, asked.delay))
    if np.ndim(asked.delay):
        raise InputError("The plant has one input and one output. Give it one delay.")
    if isinstance(plant, str) and re.search(r"\.[A-Za-z]{3,5}$", plant):
        raise InputError(
            f"{plant} is a file, and no plant. Give it as the command's source, or in Python "
            "give tuner.fit(log) or tuner.load(model)."
        )
    if is_system:
        if isinstance(plant, System) or is_nonlinear(plant):
            return _nonlinear(name or "nlsys", plant, {"delay": asked.delay}, asked)
        system = from_control(plant, asked.delay)
        own = {"delay": system.delay}
        return _linear(
            name or "python-control system", own, lambda v: replace(system, delay=v["delay"])
        )
    if asked.delay != 0:
        raise InputError("A model or a text plant holds its own dead time. Leave `delay` out.")
    if isinstance(plant, str) and re.search("[,;]", plant) and _is_matrix(plant):
        names = {
            name: None for row in networks.cells(plant) for c in row for name in parameter_names(c)
        }
        return PlantSource(
            plant, dict(names), lambda label, v: _ideal(networks.from_text(label, plant, v), v)
        )
    if isinstance(plant, str):
        return _linear(
            plant, dict.fromkeys(parameter_names(plant)), lambda v: parse_plant(plant, v)
        )
    return _fitted(plant, asked)


def _fitted(model: Model, asked: Plants) -> PlantSource:
    if model.input_assumed:
        raise InputError(
            "The log has no input column, so the plant's gain is unknown. Give the log again, "
            f"with the size of its step as {option('input_step')}."
        )
    if model.refusal and not asked.force:
        raise _not_enough(model.refusal)
    if asked.several and _has_several(model):
        # The model's own refusal is that of its first output.
        refused = [notice for notice in model.notices if notice.code == "refused"]
        if refused and not asked.force:
            raise _not_enough(refused[0].text)
        return _several(networks.from_model(model))
    fitted = equation_values(model)
    # Equations may have a `current_limit` of their own, in other units.
    usual = IDEAL_IN_A_LOOP if model.fixed is None else IDEAL
    effects = {name: value for name, value in fitted.items() if name in usual}
    if structure := STANDARD.get(model.structure):
        own = {name: model.parameters[name] for name in structure.names}
        motor = {name: value for name, value in fitted.items() if name in friction.PARAMETERS}
        return _linear(
            model.plant.name,
            effects | motor | own,
            lambda v: structure.plant(np.array([v[k] for k in own])),
            friction.MotorDynamics if motor else Dynamics,
        )
    if model.structure == heater.NAME:
        limits = check_limits(asked.limits)
        return PlantSource(
            model.structure,
            {**heater.Heater._field_defaults, **fitted},
            lambda label, values: heater.HeaterDynamics.of(label, values, limits),
        )
    wanted = asked.setpoints is not None or asked.equations is not None
    wanted |= asked.has_move and model.structure in catalog.FILES
    wanted |= model.structure in catalog.NEVER_LINEAR
    if model.structure in ("tf", "unstable") or not wanted:
        stored = model.plant.linear()
        own = effects | {"delay": stored.delay}
        kind = Dynamics
        if MECHANISMS.get(model.structure) == "position" and fitted["ks"] > 0:
            lag = fitted["ka"] / fitted["kv"]
            own |= {"gain": stored.gain, "time_constant": lag, "friction": fitted["ks"]}
            kind = friction.MotorDynamics
        return _linear(model.plant.name, own, lambda v: replace(stored, delay=v["delay"]), kind)
    if model.fixed is None:
        raise InputError("This model lacks the parameters that were held fixed. Fit the log again.")
    if asked.equations is None and model.structure not in catalog.FILES:
        raise InputError(
            "A model stores its parameters, but not its equations. Add "
            f"{option('equations', model.structure)}."
        )
    known = None if asked.equations is None else model.fingerprint
    equations = model.structure if asked.equations is None else asked.equations
    name = "nlsys"
    if isinstance(equations, str | os.PathLike):
        name, equations = Path(equations).name, load_plant(os.fspath(equations))[0]
    return _nonlinear(name, equations, fitted, asked, known)


def left_out(model: Model | None, plant: Dynamics) -> Iterator[Notice]:
    """Yield a warning if tuning on a linear network ignores the model's nonlinear effects."""
    if not (model and isinstance(plant, Network)):
        return
    effects = {*IDEAL_IN_A_LOOP, "friction", "play"} - {"delay"}
    if names := [name for name in model.parameters if name in effects]:
        yield warning(
            "effects-left-out",
            "A controller for several signals is tuned on the small-signal plants, so its figures "
            f"leave out the fitted {', '.join(names)}. Ms holds, but moves may overshoot or hunt.",
        )


def refuse_if_it_falls(models: list[Model]) -> None:
    """Raise InputError if a log shows a machine that only state feedback can hold."""
    for notice in (notice for model in models for notice in model.notices):
        if notice.code == "needs-state-feedback":
            raise InputError(notice.text)


def _not_enough(refusal: str) -> InputError:
    return InputError(
        f"This log is not enough. {refusal} To tune anyway, add {option('force', True)}."
    )


def _is_matrix(text: str) -> bool:
    """Whether text with a comma or a semicolon is a transfer matrix, and has no decimal comma."""
    return not re.search(r"\d,\d", text) or ";" in text


def _has_several(model: Model) -> bool:
    return len(model.links) > 1 or any(link.plant for row in model.links for link in row[1:])


def _several(network: Network) -> PlantSource:
    return PlantSource(network.name, {}, lambda _, values: _ideal(network, values))


def _ideal(network: Network, values: Values) -> Network:
    if flaws := sorted(values.keys() & IDEAL_IN_A_LOOP.keys() - {"delay"}):
        raise InputError(f"A plant with several signals is linear. Leave {flaws[0]} out.")
    return network


def _linear(
    name: str, own: Any, plant: Callable[[Values], LinearPlant], kind: type[Dynamics] = Dynamics
) -> PlantSource:
    return PlantSource(name, own, lambda label, values: kind(label, plant(values), values))


def _nonlinear(
    name: str, system: Any, fitted: Values, asked: Plants, fingerprint: list[float] | None = None
) -> PlantSource:
    from plants.equations.compiled import Equations, own_parameters
    from tuner.loop.equations import recorded

    own = {**IDEAL, **own_parameters(system)}
    if strangers := sorted(fitted.keys() - own.keys()):
        raise InputError(f"The equations have no {strangers[0]!r}. Give those that were fitted.")
    own |= fitted
    if asked.limits is None:
        raise InputError(
            f"A nonlinear plant is tuned within its actuator's range. Give {option('limits')}."
        )
    limits, rng = asked.limits, np.random.default_rng(0)
    setpoints, usual = np.ravel(np.array(asked.setpoints, object)), np.array([*own.values()])
    sizes = [1.0, *(each for each in setpoints.tolist() if isinstance(each, float | int))] * 3
    probes = [
        (s * rng.uniform(-0.5, 1.5, system.nstates), rng.uniform(*limits), usual) for s in sizes
    ]
    equations = Equations(system, list(own), probes)
    found = equations.fingerprint(usual)
    if fingerprint and not (
        len(found) == len(fingerprint) and np.allclose(found, fingerprint, 1e-6, 0)
    ):
        raise InputError(
            "These are not the equations that the model was fitted with. Give those, or fit again."
        )
    if not recorded(equations) and equations.slow:
        raise InputError(
            f"The equations cannot be compiled ({equations.slow}), and in plain Python a tuning "
            "would take hours. Keep to arithmetic, math and NumPy, or tune on a linear model."
        )
    return PlantSource(
        name,
        dict(own),
        lambda label, values: NonlinearDynamics(label, equations, values, limits),
    )
