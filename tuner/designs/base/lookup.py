"""From the controller that the user names, or from a stored design, to its structure."""

import functools
import importlib
import os
from pathlib import Path
from typing import Any

import msgspec

from firmware_bridge.laws.law import ControlLaw, Recording, record_law
from firmware_bridge.messages import option
from plants.user_files import run_file
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Structure, Tuned
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError, one_of
from tuner.options.controllers import (
    ADDITIONS,
    CONTROLLERS,
    FAMILIES,
    FILES,
    OWN_FILES,
    OWN_OPTIONS,
    home_of_file,
)
from tuner.results.design import Design
from tuner.results.own_file import OwnFiles
from tuner.results.requirements import Shape


def structure_for(
    controller: Any, target: str = "native", shape: Shape | None = None, /, **settings: float
) -> Structure:
    """Return the structure for a controller's name, a law or its class, or a file with a law.

    `settings` are those of the `target` firmware.
    """
    if isinstance(controller, Structure):
        return controller
    named, shape = controller if isinstance(controller, str) else "", shape or {}
    added = next((name for name in ADDITIONS if name in shape), None)
    if file := added or FILES.get(named):
        home = importlib.import_module(f"tuner.controllers.{file}")
        if hasattr(home, "STRUCTURE"):
            return home.STRUCTURE(named, target, shape)
        controller = home.__file__
    if isinstance(controller, str) and controller in FAMILIES:
        home = importlib.import_module(f"tuner.controllers.{FAMILIES[controller]}.structure")
        return home.STRUCTURE(controller, target, **settings)
    name, law = None, controller
    if isinstance(controller, str | os.PathLike):
        if not str(controller).endswith(".py"):
            one_of("controller", str(controller), [*CONTROLLERS, "a .py file"])
        name, law = named if file else Path(controller).name, _law_in(Path(controller))
    if isinstance(law, type) and issubclass(law, ControlLaw):
        law = law()
    if not isinstance(law, ControlLaw):
        raise InputError(f"The controller is {law!r}. Give a name, a .py file or a ControlLaw.")
    return _own(name or type(law).__name__, law, record_law(law))


def configured_structure(
    controller: Any, target: str, options: dict[str, Any], settings: dict[str, float]
) -> Structure:
    """Return a controller's structure with the user's values for its own `options`.

    An option of another controller raises InputError.
    """
    named, reader = controller if isinstance(controller, str) else "", home_of_file(controller)
    homes = FAMILIES | FILES | {f"FILE{end}": OWN_FILES[end] for end in (".c", ".fll")}
    for home, own in OWN_OPTIONS.items():
        for name in own.keys() & options.keys():
            if home in ADDITIONS and homes.get(named) != "pid":
                plain = option("controller", "pid")
                raise InputError(f"{option(name)} adds to a PID. Use {plain}, pi, pd or p.")
            if home not in (*ADDITIONS, homes.get(named), reader):
                owner = option("controller", next(n for n in homes if homes[n] == home))
                raise InputError(f"{option(name)} is for another controller. Add {owner}.")
    if reader:
        return _structure_in(reader).read(Path(controller), options)
    added = {name: 1 for name in ADDITIONS if name in options}
    return structure_for(controller, target, added, **settings).configured(options)


def structure_class(controller: Any) -> type[Structure]:
    """Return the class of a controller's structure, for use before its firmware is chosen."""
    if isinstance(controller, Structure):
        return type(controller)
    if not isinstance(controller, str) or controller not in CONTROLLERS:
        return Structure
    home = FILES.get(controller) or f"{FAMILIES[controller]}.structure"
    return getattr(importlib.import_module(f"tuner.controllers.{home}"), "STRUCTURE", Structure)


def names_plain_pid(controller: Any) -> bool:
    """Return whether this is the name of a P, PI, PD or PID controller."""
    return isinstance(controller, str) and structure_class(controller).is_plain_pid


def structure_of(design: Design) -> Structure:
    """Return a stored design's structure.

    It runs no code of the user's: a design holds their law as a recording, and their C is compiled
    only for a simulation.
    """
    asked = design.requirements
    if design.format == 4:
        return _read_again(msgspec.json.encode(design.own))
    if design.format == 3:
        return _built(asked.controller, asked.target, msgspec.json.encode(asked.shape))
    if recording := getattr(design, "law", None):
        return _own(asked.controller, ControlLaw(), recording)
    return structure_for(asked.controller, asked.target, **asked.settings)


@functools.lru_cache(32)
def _built(name: str, target: str, shape: bytes) -> Structure:
    """Build a structure from its shape in JSON.

    It is cached, as recording its law takes a while and a report asks for it often.
    """
    one_of("controller", name, CONTROLLERS)
    return structure_for(name, target, msgspec.json.decode(shape))


@functools.lru_cache(8)
def _read_again(stored: bytes) -> Structure:
    """Build the structure of the user's own files, from a design's copy of them in JSON."""
    own = msgspec.json.decode(stored, type=OwnFiles)
    if not (reader := home_of_file(own.files[0].name)):
        raise InputError(f"{own.files[0].name} is neither C nor a fuzzy system.")
    return _structure_in(reader)(own)


def _structure_in(home: str) -> Any:
    return importlib.import_module(f"tuner.controllers.{home}").STRUCTURE


def baseline(design: Design) -> Tuned:
    """Return the problem and the parameter values of `design.controller`."""
    return _form_of(design).baseline(design)


def running(design: Design, spec: Spec | None = None) -> Tuned:
    """Return the problem and values of the exported controller, on a spec or the design's own."""
    return _form_of(design).running(design, spec)


def reduced(design: Design) -> Design:
    """Return the design without what a second search added, such as fuzzy rules."""
    return _form_of(design).reduced(design)


def reviewed(design: Design) -> Design:
    """Return the design, with new figures and a notice if its controller was edited."""
    return _form_of(design).reviewed(design)


def own_gains(design: Design) -> tuple[float, ...]:
    """Return the design's gains in the firmware's own form and units."""
    return _form_of(design).own_gains(design)


def _form_of(design: Design) -> StoredForm:
    return StoredForm.of(structure_of(design))


def _own(name: str, law: ControlLaw, recording: Recording) -> Structure:
    if (signals := (recording.setpoints, recording.measurements, recording.outputs)) != (1, 1, 1):
        raise InputError(
            "{} has {} setpoints, {} measurements and {} outputs, and the plant is tuned as one "
            "loop. Give a law with one of each.".format(recording.name, *signals)
        )
    if not recording.parameters or recording.settings != len(ControlLaw.shared):
        raise InputError(
            f"{recording.name} has nothing to tune. Give it parameters = (Gain('k'),)."
        )
    return Structure(name, law.having(recording=recording, parameters=recording.parameters))


def _law_in(path: Path) -> Any:
    defined = run_file(path, InputError)
    classes = [c for c in defined.values() if isinstance(c, type) and issubclass(c, ControlLaw)]
    own = [each for each in classes if each.__module__ == defined["__name__"]]
    if "law" not in defined and len(own) != 1:
        raise InputError(
            f"{path} defines {len(own)} subclasses of tuner.ControlLaw. Define one, or say which "
            "to tune with: law = MyLaw()."
        )
    return defined["law"] if "law" in defined else own[0]
