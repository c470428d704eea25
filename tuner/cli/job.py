"""What `tune` and `check` share: from files and flags to a plant, and the arguments to tune it."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

import tuner
from firmware_bridge.messages import option
from tuner.cli import terminal
from tuner.errors import InputError
from tuner.options.command_line import CheckCommand, PlantFlags, TuneCommand
from tuner.options.controllers import FAMILIES
from tuner.options.fitting import FitOptions, FittingOptions
from tuner.options.loop import GainsInUse
from tuner.options.option import OptionGroup
from tuner.options.tuning import ControllerOptions, JudgedOptions

if TYPE_CHECKING:
    from tuner.storage.project import Project

sources = click.argument(
    "sources",
    nargs=-1,
    type=click.Path(path_type=Path),
    metavar="[LOG... | model.json... | project.toml]",
)


class Prepared(NamedTuple):
    """The plant and the arguments for `tune` or `check`, as read from files and flags.

    `model` is the one to report on, and `inputs` the files that must not be overwritten.
    """

    plant: Any
    arguments: dict[str, Any]
    model: "tuner.Model | None"
    name: str
    inputs: list[Path]


class Arguments(NamedTuple):
    """Those of `fit`, and of `tune` or `check`, with the export's name and the user's own files."""

    fitting: dict[str, Any]
    tuning: dict[str, Any]
    name: str
    files: list[Path]

    def tuning_for(self, model: "tuner.Model") -> dict[str, Any]:
        """Return the arguments for the model that was fitted under these."""
        from tuner.storage.project import for_tuning

        tuning = for_tuning(self.tuning, model)
        if "setpoints" in tuning and str(self.fitting.get("model")).endswith(".py"):
            return {"equations": self.fitting["model"]} | tuning
        return tuning


def prepare(
    paths: tuple[Path, ...], options: TuneCommand | CheckCommand, taken: type[OptionGroup]
) -> Prepared:
    """Read the files, and fit the logs among them.

    `taken` are the options of the function that the arguments are for.
    """
    project = project_in(paths, options.plant or [])
    arguments = arguments_for(project, options, taken)
    models, tuning = [_model(path) for path in project.models], arguments.tuning
    if project.logs:
        with terminal.progress_bar() as progress:
            models.insert(0, tuner.fit(*project.logs, progress=progress, **arguments.fitting))
        terminal.remark(models[0].notes)
        tuning = arguments.tuning_for(models[0])
    plants = [*models, *project.plants]
    plant = plants[0] if len(plants) == 1 else plants
    inputs = [*paths, *project.logs, *project.models, *arguments.files]
    return Prepared(plant, tuning, next(iter(models), None), arguments.name, inputs)


def arguments_for(
    project: "Project", options: TuneCommand | CheckCommand, taken: type[OptionGroup]
) -> Arguments:
    """Sort the options by the function that takes them. Flags override a project's keys."""
    from firmware_bridge.export.names import check_name

    given = project.options | options.given
    for name, declared in options.declared().items():
        if declared.type.is_named and name in project.options and name in options.given:
            given[name] = project.options[name] | options.given[name]
    given["parameters"] = _parameters(given.get("parameters", {}), options)
    given = with_design_loaded(given)
    check_name(prefix := given.get("name", "controller"))
    fitting, tuning = FitOptions.among(given), taken.among(given)
    if _chooses_another_controller(options.given, project.options.get("controller", "pid")):
        for unused in ControllerOptions.declared() | GainsInUse.declared():
            if unused not in options.given:
                tuning.pop(unused, None)
    if not project.logs and (for_logs := FittingOptions.among(given).keys() - tuning.keys()):
        raise InputError(
            f"{option(min(for_logs))} is for fitting a log. Leave it out, or give the log itself."
        )
    fitting.pop("optimizer", None)  # It is the tuning's.
    return Arguments(fitting, tuning, prefix, files_named(given, *project.plants))


def with_design_loaded(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with a design in place of its file's path."""
    from tuner.storage.files import load_design

    return given | {"design": load_design(path)} if (path := given.get("design")) else given


def _chooses_another_controller(flags: dict[str, Any], own: str) -> bool:
    """Whether the flags ask for a kind of controller with no use for a project's own options."""
    asked = flags.get("controller", own)
    is_given = bool(JudgedOptions.among(flags)) or "design" in flags
    return FAMILIES.get(asked, asked) != FAMILIES.get(own, own) or is_given


def _parameters(stored: dict[str, Any], flags: PlantFlags) -> dict[str, Any]:
    settings, ranges = flags.set or {}, flags.vary or {}
    if both := sorted(settings.keys() & ranges.keys()):
        raise InputError(f"{both[0]} has both --set and --vary. Give one of them.")
    return stored | settings | ranges


def files_named(arguments: dict[str, Any], *plants: str) -> list[Path]:
    """The user's own files that options name: a cost, a law, equations, or a validation log."""
    keys = "cost", "controller", "model", "equations", "validate"
    named = [*plants, *(arguments[key] for key in keys if arguments.get(key))]
    named += arguments.get("source", ())
    return [Path(name) for name in named if os.path.isfile(name)]  # noqa: PTH113  Text may be long.


def project_in(paths: tuple[Path, ...], plants: list[str]) -> "Project":
    from tuner.storage.project import Project, read_project

    kinds = set(map(kind_of, paths))
    if len(kinds) + bool(plants) != 1 or (kinds == {".toml"} and len(paths) > 1):
        raise InputError("Give either a log, or a model.json, or a project.toml, or --plant.")
    if kinds == {".toml"}:
        return read_project(paths[0])
    stored = list(paths) if kinds == {".json"} else []
    return Project([] if stored else list(paths), stored, plants, {})


def kind_of(path: Path) -> str:
    """Classify a file: ".json" for a stored result, ".toml" for a project, and "" for a log."""
    from tuner.logs.file import peek

    head, suffix = peek(path).lstrip(), path.suffix.lower()
    if head.startswith("{") and re.search(r'"format"\s*:\s*\d', head):
        return ".json"
    if suffix == ".json" and head:
        from tuner.logs import formats

        return ".json" if head.startswith("{") and not formats.is_known(path) else ""
    return suffix if suffix in (".json", ".toml") else ""


def _model(path: Path) -> "tuner.Model":
    loaded = tuner.load(path)
    if not isinstance(loaded, tuner.Model):
        raise InputError(f"{path} is a design. Give its model.json, or use tuner export.")
    return loaded
