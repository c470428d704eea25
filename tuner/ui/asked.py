"""What the page asks for, and the same request as a command and as a project.

Its options are a project's keys. None of them may name a file, since a plant, a law or a cost in a
file is code.
"""

import shlex
from typing import Any, Literal

import msgspec
import tomli_w

from tuner.errors import InputError, one_of
from tuner.options.command_line import RigTuneCommand
from tuner.options.commands import COMMANDS
from tuner.options.fitting import FitOptions
from tuner.options.loop import GainsInUse, LoopOptions
from tuner.options.rigs import IdentifyOptions
from tuner.options.tuning import TuneOptions
from tuner.options.wording import flag_words
from tuner.storage import project

_NAMING_FILES = "equations", "validate", "source"
OPTIONS = {
    str(each.key): each for each in project.OPTIONS if each.flag and each.name not in _NAMING_FILES
}
"""Those that the page takes, by their keys. Each has a flag, so that a command can repeat it."""


_FOR_A_RIG = RigTuneCommand.declared() | IdentifyOptions.declared()
RIG_OPTIONS = {name: each for name, each in _FOR_A_RIG.items() if each.label}
"""The options that the rig's form has fields for, by their keywords."""


class RigAsked(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A run, with `options` of `connect` and of its command.

    `address` is Moonraker's, and `accepted` is the hazard that the user has read and accepted.
    """

    action: Literal["identify", "try", "tune"]
    port: str
    address: str = ""
    accepted: str = ""
    options: dict[str, Any] = {}

    @property
    def arguments(self) -> dict[str, Any]:
        """The options, each checked as its declaration says. None may name a file."""
        for name in self.options.keys() - RIG_OPTIONS.keys():
            raise InputError(f"The page cannot take this {name[:40]}. Use tuner rig for it.")
        return {name: RIG_OPTIONS[name].checked(value) for name, value in self.options.items()}


class Asked(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`logs` are on the desk, like the log from `after` the tuning and an `earlier` design.

    So is a `controller_file`, which holds the user's own fuzzy rules.
    `gains` replace the tuned ones. `view` is the time in sight, of `every_column` or of those that
    are used. `pin` is a request whose gains are to be shown for this one's move.
    """

    logs: list[str] = []
    after: str | None = None
    earlier: str | None = None
    controller_file: str | None = None
    options: dict[str, Any] = {}
    gains: list[float] | None = None
    view: tuple[float, float] | None = None
    every_column: bool = False
    rig: RigAsked | None = None
    pin: "Asked | None" = None

    def __post_init__(self) -> None:
        self.options.update({key: _checked(key, value) for key, value in self.options.items()})

    @property
    def arguments(self) -> dict[str, Any]:
        """The options, by their Python keywords."""
        return {OPTIONS[key].name: value for key, value in self.options.items()}

    @property
    def fitting(self) -> dict[str, Any]:
        """The arguments of `fit`.

        The loop bears on a fit only with gains in use, so without them a change to it redoes none.
        """
        given = FitOptions.among(self.arguments)
        unused = ["optimizer", *([] if GainsInUse.among(given) else LoopOptions.declared())]
        return {name: value for name, value in given.items() if name not in unused}

    @property
    def tuning(self) -> dict[str, Any]:
        return TuneOptions.among(self.arguments)

    @property
    def name(self) -> str:
        return self.options.get("name", "controller")

    @property
    def force(self) -> bool:
        return self.options.get("force", False)

    def command(self, files: list[str], verb: str = "tune", **changes: Any) -> str:
        """Return the command that does the same, with `changes` by keyword. None leaves one out."""
        declared = COMMANDS[verb].declared()
        paths = [f"./{name}" if name.startswith("-") else name for name in files]
        flags = [
            word
            for name, value in (self.arguments | changes | {"out": "out"}).items()
            if value is not None and name in declared
            for word in flag_words(declared[name], value)
        ]
        return shlex.join(["tuner", verb, *paths, *flags])

    def project(self, files: list[str], kind: str, rules: str | None = None) -> str:
        """Return the same request as a project. `kind` is the files' key: "log" or "model".

        `rules` names the file of the user's fuzzy system.
        """
        tables: dict[str, dict[str, Any]] = {"plant": {kind: files}}
        for key, value in (self.options | ({"type": rules} if rules else {})).items():
            tables.setdefault(str(OPTIONS[key].table), {})[key] = value
        rerun = "# To rerun, beside the files named: tuner tune project.toml --out out\n"
        return rerun + tomli_w.dumps({"format": project.FORMAT, **tables})


def options_of(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return a project's options, which are given by keyword, as the page holds them."""
    keys = {each.name: key for key, each in OPTIONS.items()}
    return Asked(options={keys.get(k, k): v for k, v in arguments.items() if v != {}}).options


def _checked(key: str, value: Any) -> Any:
    """Return a value in its option's type. The stage that uses it checks its size."""
    refusal = InputError(f"The page cannot take this {key[:40]}. Use tuner tune for it.")
    if not (declared := OPTIONS.get(key)):
        raise refusal
    try:
        value = msgspec.convert(value, declared.type.stored)
    except (msgspec.ValidationError, TypeError):
        raise refusal from None
    return one_of(declared.name, value, declared.type.choices) if declared.type.choices else value
