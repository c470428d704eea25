"""What `tune` and `check` share: from files and flags to a plant, and the arguments to tune it."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

import tuner
from tuner.choices import FAMILIES, OWN_OPTIONS
from tuner.cli import options, terminal
from tuner.errors import InputError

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


def prepare(paths: tuple[Path, ...], flags: dict[str, Any]) -> Prepared:
    """Read the files, and fit the logs among them. Flags override a project's keys."""
    from firmware_bridge.export.names import check_name
    from tuner.storage.project import KEYS, LAW_KEYS, for_tuning

    flags = options.given(flags)
    job = job_in(paths, list(flags.pop("plants", ())))
    settings = dict(flags.pop("settings", ()))
    ranges = {name: (low, high) for name, low, high in flags.pop("ranges", ())}
    if both := sorted(settings.keys() & ranges.keys()):
        raise InputError(f"{both[0]} has both --set and --vary. Give one of them.")
    parameters = job.tuning.get("parameters", {}) | settings | ranges
    shared = {k: v for k, v in (job.tuning | flags).items() if k in ("seed", *LAW_KEYS)}
    asked, own = flags.get("controller"), job.tuning.get("controller", "pid")
    # A controller of another family has no use for the options of the project's own.
    if flags.keys() & {"kp", "design"} or FAMILIES.get(asked or own, asked or own) != FAMILIES.get(
        own, own
    ):
        for key in OWN_OPTIONS:
            job.tuning.pop(key, None)
    fitting = job.fitting | {k: v for k, v in flags.items() if k in KEYS["fit"]}
    tuning = job.tuning | {k: v for k, v in flags.items() if k not in fitting}
    for key in fitting.keys() & {"heater", "relay_period"} if not job.logs else ():
        tuning[key] = fitting.pop(key)  # They describe the loop too.
    tuning["parameters"] = parameters
    check_name(name := tuning.pop("name", "controller"))
    if fitting and not job.logs:
        flag = next(iter(fitting)).replace("bounds", "parameter").replace("_", "-")
        raise InputError(f"--{flag} is for fitting a log. Leave it out, or give the log itself.")

    models = [_model(path) for path in job.models]
    if job.logs:
        with terminal.progress_bar() as progress:
            models.insert(0, tuner.fit(*job.logs, progress=progress, **shared, **fitting))
        terminal.remark(models[0].notes)
        tuning = for_tuning(tuning, models[0])
        if "setpoints" in tuning and str(fitting.get("model")).endswith(".py"):
            tuning.setdefault("equations", fitting["model"])
    plants = [*models, *job.plants]
    plant = plants[0] if len(plants) == 1 else plants
    inputs = [*paths, *job.logs, *job.models, *files_named(fitting | tuning, *job.plants)]
    return Prepared(plant, tuning, next(iter(models), None), name, inputs)


def files_named(arguments: dict[str, Any], *plants: str) -> list[Path]:
    """The user's own files that options name: a cost, a law, equations, or a validation log."""
    keys = "cost", "controller", "model", "equations", "validate"
    named = [*plants, *(arguments[key] for key in keys if arguments.get(key))]
    return [Path(name) for name in named if os.path.isfile(name)]  # noqa: PTH113  Text may be long.


def job_in(paths: tuple[Path, ...], plants: list[str]) -> "Project":
    from tuner.storage.project import Project, read_project

    kinds = set(map(_kind, paths))
    if len(kinds) + bool(plants) != 1 or (kinds == {".toml"} and len(paths) > 1):
        raise InputError("Give either a log, or a model.json, or a project.toml, or --plant.")
    if kinds == {".toml"}:
        return read_project(paths[0])
    stored = list(paths) if kinds == {".json"} else []
    return Project([] if stored else list(paths), stored, plants, {}, {})


def _kind(path: Path) -> str:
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
