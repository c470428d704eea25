"""What the page asks for, and the same request as a command and as a project.

Its options are a project's keys. None of them may name a file, since a plant, a law or a cost in a
file is code.
"""

import shlex
from collections.abc import Collection, Iterator
from typing import Any, Literal

import msgspec
import tomli_w

from firmware_bridge import targets
from plants import catalog
from tuner import choices
from tuner.errors import InputError, one_of
from tuner.search import methods
from tuner.storage.project import FORMAT, GAINS_KEYS, KEYS, LAW_KEYS

CHOICES: dict[str, Collection[str]] = {
    "model": (*choices.MODELS, *catalog.FILES),
    "start": choices.STARTS,
    "type": choices.CONTROLLERS,
    "target": targets.NAMES,
    "inference": choices.INFERENCES,
    "goal": choices.GOALS,
    "cost": choices.COSTS,
    "optimizer": methods.NAMES,
}
_COLUMNS = "time", "input", "output", "disturbance", "reference"
_FREE_TEXT = *_COLUMNS, "time_unit", "decimal", "heater", "name"
_TABLES = {key: table for table in KEYS for key in KEYS[table]}  # "model" is the fit's.
_ARGUMENTS = {"type": "controller", "from": "from_"}
_FLAGS = {"type": "controller", "setpoints": "setpoint"}
_FLAGS |= {"bounds": "parameter", "firmware_settings": "firmware-setting"}


class RigAsked(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A run. After `trials` come arguments of `connect`, which None leaves to it.

    `address` is Moonraker's, and `accepted` is the hazard that the user has read and accepted.
    """

    action: Literal["identify", "try", "tune"]
    port: str
    board: str | None = None
    address: str = ""
    accepted: str = ""
    trials: int = 15
    safe_range: tuple[float, float] | None = None
    setpoint: float | None = None
    period: float | None = None
    limits: tuple[float, float] | None = None
    baud: int | None = None
    heater: str | None = None
    motor: str | None = None
    loop: str | None = None

    @property
    def settings(self) -> dict[str, Any]:
        if self.safe_range is None:
            raise InputError("Give --safe-range: a reading beyond it stops everything.")
        names = self.__struct_fields__[self.__struct_fields__.index("trials") + 1 :]
        return {name: value for name in names if (value := getattr(self, name)) is not None}


class Asked(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`logs` are on the desk. `gains` replace the tuned ones, and `view` is the time in sight."""

    logs: list[str] = []
    options: dict[str, Any] = {}
    gains: list[float] | None = None
    view: tuple[float, float] | None = None
    rig: RigAsked | None = None

    def __post_init__(self) -> None:
        self.options.update({key: _checked(key, value) for key, value in self.options.items()})

    @property
    def fitting(self) -> dict[str, Any]:
        """The loop bears on a fit only with gains in use, so that without them none is redone."""
        shared = "seed", *(LAW_KEYS if self.options.keys() & GAINS_KEYS else ())
        return {k: v for k, v in self.options.items() if _TABLES[k] == "fit" or k in shared}

    @property
    def tuning(self) -> dict[str, Any]:
        own = {k: v for k, v in self.options.items() if _TABLES[k] != "fit" and k != "name"}
        return {_ARGUMENTS.get(key, key): value for key, value in own.items()}

    @property
    def name(self) -> str:
        return self.options.get("name", "controller")

    @property
    def force(self) -> bool:
        return self.options.get("force", False)

    def command(self, files: list[str], verb: str = "tune", **changes: Any) -> str:
        """A change to None leaves that option out."""
        given = [
            (key, value) for key, value in (self.options | changes).items() if value is not None
        ]
        paths = [f"./{name}" if name.startswith("-") else name for name in files]
        flags = (word for key, value in given for word in _flag(key, value))
        return shlex.join(["tuner", verb, *paths, *flags, "--out", "out"])

    def project(self, files: list[str], kind: str) -> str:
        """`kind` is the key for the files: "log" or "model"."""
        tables: dict[str, dict[str, Any]] = {"plant": {kind: files}}
        for key, value in self.options.items():
            tables.setdefault(_TABLES[key], {})[key] = value
        rerun = "# To rerun, beside the files named: tuner tune project.toml --out out\n"
        return rerun + tomli_w.dumps({"format": FORMAT, **tables})


def options_of(arguments: dict[str, Any]) -> dict[str, Any]:
    """From the arguments of `fit` and `tune`, as a project gives them."""
    keys = {argument: key for key, argument in _ARGUMENTS.items()}
    return Asked(options={keys.get(k, k): v for k, v in arguments.items() if v != {}}).options


def _checked(key: str, value: Any) -> Any:
    refusal = InputError(f"The page cannot take this {key[:40]}. Use tuner tune for it.")
    if key not in _TABLES or (_TABLES[key] == "plant" and key != "force"):
        raise refusal
    try:
        value = msgspec.convert(value, KEYS[_TABLES[key]][key])
    except (msgspec.ValidationError, TypeError):
        raise refusal from None
    if isinstance(value, dict) and key in _FLAGS:  # Numbers, by name.
        return value
    for part in value if isinstance(value, list | tuple) else [value]:
        if key in CHOICES:
            one_of(_FLAGS.get(key, key), part, CHOICES[key])
        elif not (isinstance(part, int | float) or part == "auto" or key in _FREE_TEXT):
            raise refusal
    return value


def _flag(key: str, value: Any) -> Iterator[str]:
    name = _FLAGS.get(key, key).replace("_", "-")
    if isinstance(value, bool):
        if value:
            yield f"--{name}"
        elif key == "schedule":
            yield "--no-schedule"
        return
    if isinstance(value, dict):
        value = [(k, *v) if isinstance(v, tuple) else (k, v) for k, v in value.items()]
    for each in value if isinstance(value, list) else [value]:
        yield f"--{name}"
        for part in each if isinstance(each, tuple) else [each]:
            yield repr(part).removesuffix(".0") if isinstance(part, float) else str(part)
