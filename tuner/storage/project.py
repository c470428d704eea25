"""project.toml: a tuning's plant, controller, scenarios and requirements, to keep and to rerun."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from plants import catalog
from tuner.errors import InputError
from tuner.logs.text import decode
from tuner.options.command_line import TuneCommand
from tuner.options.fitting import MachineOptions
from tuner.options.loop import GainsInUse

if TYPE_CHECKING:
    from tuner.results.model import Model

FORMAT = 1
MAX_BYTES = 5_000_000
# The parser's memory grows with the square of a key's parts, and by a kilobyte for each table.
MAX_KEY_PARTS = 8
MAX_KEYS = 10_000

_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{MAX_KEY_PARTS}}}", re.MULTILINE)
_LONGEST_SHOWN = 60

_Texts = str | list[str]
_SOURCES = {"log": _Texts, "model": _Texts, "expression": _Texts}
"""The keys under [plant] that say what to tune, as a command's own arguments do."""

OPTIONS = [option for option in TuneCommand.declared().values() if option.key]
TABLES = "plant", "fit", "controller", "scenarios", "requirements", "search"
KEYS: dict[str, dict[str, Any]] = {
    table: {str(option.key): option.type.stored for option in OPTIONS if option.table == table}
    for table in TABLES
}
KEYS["plant"] = _SOURCES | KEYS["plant"]

_PROFILE_KEYS = "time", "setpoint", "load", "start_input", "acceleration"


class Project(NamedTuple):
    """Logs to fit, stored models, or other plants; and `options` by their Python keywords."""

    logs: list[Path]
    models: list[Path]
    plants: list[str]
    options: dict[str, Any]


def read_project(path: Path) -> Project:
    """Read a project file. The paths in it count from its own folder."""
    tables = _checked(path, _parse(path))

    def beside(name: str) -> Path:
        if "\0" in name:
            raise InputError(f"{path}: the path {name!r} holds a NUL. Write paths with /.")
        return path.parent / name.replace("\\", "/")

    options: dict[str, Any] = {}
    for option in OPTIONS:
        if (value := tables[str(option.table)].get(str(option.key))) is not None:
            options[option.name] = str(beside(value)) if option.type.names_file(value) else value
    if "source" in options:
        options["source"] = [str(beside(name)) for name in options["source"]]
    if "validate" in options:
        options["validate"] = beside(options["validate"])
    logs, models, plants = (_listed(tables["plant"].get(key, [])) for key in _SOURCES)
    if equations := options.get("equations"):
        if not (equations in catalog.FILES or equations.endswith(".py")):
            raise InputError(
                f"{path}: there are no equations {equations!r}. Name a .py file, or one of: "
                f"{', '.join(catalog.FILES)}."
            )
        if logs:
            options.setdefault("model", options.pop("equations"))
        elif not models:
            plants.append(options.pop("equations"))
    if not (logs or models or plants):
        raise InputError(
            f"{path} names no plant. Under [plant], set log, model, expression or equations."
        )
    return Project([*map(beside, logs)], [*map(beside, models)], plants, options)


def for_tuning(arguments: dict[str, Any], model: "Model") -> dict[str, Any]:
    """Return the arguments of `tune`, less those that a model which was just fitted brings itself.

    Those are its heater and its relay, and the gains in use if they rebuilt its drive.
    """
    from tuner.logs.read import REBUILT

    brought = MachineOptions.declared()
    if model.records[0].input_label == REBUILT:
        brought = brought | GainsInUse.declared()
    return {name: value for name, value in arguments.items() if name not in brought}


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB. Shorten it.")
    text = "\n".join(decode(data).replace("\xa0", " ").splitlines())
    code = re.sub(r"(?m)^[ \t]*#.*", "", text)
    if _DEEP_KEY.search(code) or sum(map(code.count, "=[{")) > MAX_KEYS:
        raise InputError(
            f"{path} has a key of over {MAX_KEY_PARTS} dotted parts, or over {MAX_KEYS:,} keys, "
            "tables and lists. The file that tuner init writes shows each key's form."
        )
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, and write numbers "
            "with a point and paths with /."
        ) from None
    if (stated := fields.pop("format", FORMAT)) not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"{path} has format {stated!r}, and this release reads format {FORMAT}. "
            "Upgrade loop-tuner."
        )
    return fields


def _checked(path: Path, fields: dict[str, Any]) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {name: {} for name in KEYS}
    for name, table in fields.items():
        if name not in KEYS or not isinstance(table, dict):
            raise _unknown(path, name, None, is_table=isinstance(table, dict))
        for key, value in table.items():
            if key not in KEYS[name]:
                raise _unknown(path, key, name)
            try:
                tables[name][key] = msgspec.convert(value, KEYS[name][key])
            except msgspec.ValidationError as error:
                raise InputError(
                    f"{path}: {key} under [{name}] cannot be used. {error}. "
                    "The file that tuner init writes shows each key's form."
                ) from None
    for key in tables["scenarios"].get("profile", {}):
        if key not in _PROFILE_KEYS:
            key = key[:_LONGEST_SHOWN]
            (nearest,) = difflib.get_close_matches(key, _PROFILE_KEYS, 1, 0)
            raise InputError(f"{path}: a profile has no key {key!r}. Did you mean {nearest}?")
    return tables


def _unknown(path: Path, key: str, table: str | None, is_table: bool = False) -> InputError:
    key = key[:_LONGEST_SHOWN]
    if is_table and key not in KEYS["plant"] | KEYS["scenarios"]:
        (nearest,) = difflib.get_close_matches(key.lower(), KEYS, 1, 0)
        return InputError(f"{path}: there is no table [{key}]. Did you mean [{nearest}]?")
    # A key of the same table wins a tie.
    homes = {known: name for name in (*KEYS, table) if name for known in KEYS[name]}
    (nearest,) = difflib.get_close_matches(key.lower(), homes, 1, 0)
    place = f"under [{table}]" if table else "outside a table"
    elsewhere = "" if homes[nearest] == table else f", under [{homes[nearest]}]"
    return InputError(
        f"{path}: there is no key {key!r} {place}. Did you mean {nearest}{elsewhere}?"
    )


def _listed(given: str | list[str]) -> list[str]:
    return [given] if isinstance(given, str) else given
