"""project.toml: a tuning's plant, controller, scenarios and requirements, to keep and to rerun."""

import difflib
import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import tomli_w

from plants import catalog
from tuner.errors import InputError
from tuner.logs.text import decode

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

_Pair = tuple[float, float]
_Three = tuple[float, float, float]
_Texts = str | list[str]
_Column = str | int
_Columns = _Column | list[_Column]

KEYS: dict[str, dict[str, Any]] = {
    "plant": {
        "log": _Texts,
        "model": _Texts,
        "expression": _Texts,
        "equations": str,
        "parameters": dict[str, float | _Pair],
        "force": bool,
    },
    "fit": {
        "time": _Column,
        "input": _Columns,
        "output": _Columns,
        "disturbance": _Columns,
        "reference": _Columns,
        "wrap": float,
        "relay_period": float,
        "time_unit": str | float,
        "sample_time": float,
        "input_before": float,
        "input_step": float,
        "decimal": str,
        "run": int,
        "heater": str,
        "window": _Pair,
        "model": str,
        "order": int,
        "zeros": int,
        "bounds": dict[str, _Pair],
        "start": str,
        "validate": str,
        "validate_input": _Column,
        "validate_output": _Column,
        "validate_window": _Pair,
    },
    "controller": {
        "type": str,
        "target": str,
        "period": float,
        "limits": _Pair,
        "safe_output": float,
        "feedforward": bool,
        "notch": str | float | list[float],
        "outer_period": float,
        "inference": str,
        "sets": int,
        "schedule": bool,
        "name": str,
        "firmware_settings": dict[str, float],
        "current": _Three,
        "current_band": _Three,
    },
    "scenarios": {
        "goal": str,
        "cost": str,
        "from": float,
        "to": float,
        "tolerance": float,
        "motion": _Pair,
        "step": float,
        "load": float,
        "setpoints": list[float],
        "operating_input": float,
        "noise": float,
        "profile": dict[str, list[float] | float],
    },
    "requirements": {
        "ms": float,
        "max_overshoot": float,
        "max_settling_time": float,
        "max_noise_gain": float,
        "min_gain_margin": float,
        "min_phase_margin": float,
        "crossover": float,
        "min_bandwidth": float,
    },
    "search": {"optimizer": str, "seed": int},
}
GAINS_KEYS = "current", "current_band"
LAW_KEYS = *GAINS_KEYS, "limits", "target", "period", "firmware_settings"
"""They describe the loop that was logged as well as the one to tune, so `fit` takes them too."""

_ARGUMENTS = {"type": "controller", "from": "from_"}
_PROFILE_KEYS = "time", "setpoint", "load", "start_input", "acceleration"


class Project(NamedTuple):
    """Logs to fit, stored models, or other plants; and the arguments of `fit` and of `tune`."""

    logs: list[Path]
    models: list[Path]
    plants: list[str]
    fitting: dict[str, Any]
    tuning: dict[str, Any]


def read_project(path: Path) -> Project:
    """Its paths count from its own folder."""
    tables = _checked(path, _parse(path))
    plant, fitting = tables.pop("plant"), tables.pop("fit")

    def beside(name: str) -> Path:
        if "\0" in name:
            raise InputError(f"{path}: the path {name!r} holds a NUL. Write paths with /.")
        return path.parent / name.replace("\\", "/")

    def if_file(name: str) -> str:
        return str(beside(name)) if name.endswith(".py") else name

    logs, models, plants = (_listed(plant.pop(key, [])) for key in ("log", "model", "expression"))
    if "equations" in plant:
        plant["equations"] = if_file(plant["equations"])
        if not (plant["equations"] in catalog.FILES or plant["equations"].endswith(".py")):
            raise InputError(
                f"{path}: there are no equations {plant['equations']!r}. Name a .py file, or one "
                f"of: {', '.join(catalog.FILES)}."
            )
        if logs:
            fitting.setdefault("model", plant.pop("equations"))
        elif not models:
            plants.append(plant.pop("equations"))
    if not (logs or models or plants):
        raise InputError(
            f"{path} names no plant. Under [plant], set log, model, expression or equations."
        )
    tuning = plant | {key: value for table in tables.values() for key, value in table.items()}
    tuning = {_ARGUMENTS.get(key, key): value for key, value in tuning.items()}
    for arguments, key in ((tuning, "cost"), (tuning, "controller"), (fitting, "model")):
        if key in arguments:
            arguments[key] = if_file(arguments[key])
    if "validate" in fitting:
        fitting["validate"] = beside(fitting["validate"])
    return Project([*map(beside, logs)], [*map(beside, models)], plants, fitting, tuning)


def for_tuning(arguments: dict[str, Any], model: "Model") -> dict[str, Any]:
    """Less the gains in use, if they rebuilt the model's drive. It then brings them itself."""
    from tuner.logs.read import REBUILT

    if model.records[0].input_label != REBUILT:
        return arguments
    return {key: value for key, value in arguments.items() if key not in GAINS_KEYS}


def template(log: str | None, limits: _Pair | None) -> str:
    """A commented project. Without a log, it tunes an example plant as it stands."""
    text = files("tuner.storage").joinpath("project.toml").read_text("utf-8")
    if log:
        text = text.replace('# log = "log.csv"', tomli_w.dumps({"log": log}).rstrip(), 1)
        text = text.replace("\nexpression =", "\n# expression =", 1)
    if limits:
        text = text.replace("# limits = [0, 255]", "limits = [{!r}, {!r}]".format(*limits), 1)
    return text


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
    elsewhere = f", under [{homes[nearest]}]" * (homes[nearest] != table)
    return InputError(
        f"{path}: there is no key {key!r} {place}. Did you mean {nearest}{elsewhere}?"
    )


def _listed(given: str | list[str]) -> list[str]:
    return [given] if isinstance(given, str) else given
