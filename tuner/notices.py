"""Notes, warnings and errors, worded for where they are shown.

A message names an option by its flag. Outside the command line, that is shown as the argument.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import force_setattr

from firmware_bridge import targets
from firmware_bridge.errors import RigError
from plants import catalog
from tuner import choices
from tuner.errors import InfeasibleError

on_command_line = ContextVar("on_command_line", default=False)
_on_a_rig = ContextVar("on_a_rig", default=False)

_WORDS = *choices.CONTROLLERS, *choices.GOALS, *choices.MODELS, *choices.STARTS, *choices.INFERENCES
_WORDS += *targets.NAMES, *catalog.FILES, "cacm", "tclab", "comma", "point", "s", "min", r"\S+\.py"
_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]\d+)?|[A-Z]{2,})"
_FLAG = re.compile(
    r"(?<![^\s(])--(?:(set|vary|parameter) (\w+)(?= [A-Z\d-])|([a-z][a-z-]*+)(?!\.\w))"
    rf"((?: (?:{_NUMBER}|{'|'.join(_WORDS)})(?![\w-]))*)"
)
_ARGUMENTS = {
    **dict.fromkeys(("set", "vary"), "parameters"),
    "objective": "objectives",
    **{flag: f"{flag.replace('-', '_')}=True" for flag in ("force", "pareto", "fixed-point")},
    **{"no-schedule": "schedule=False", "parameter": "bounds", "setpoint": "setpoints"},
    **{"from": "from_", "firmware-setting": "firmware_settings"},
    **{"out": "directory", "pick": "The point's number"},
}
_RIG_ARGUMENTS = _ARGUMENTS | {
    "setpoint": "setpoint",
    "out": "out",
    "parameter": "parameters",
    "accept-no-timeout": "accept_no_timeout=True",
}
"""`connect` and `emulate` spell some flags otherwise than `fit`, `tune` and `save` do."""


class Notice(Struct, frozen=True):
    """Act on the `code` and the `fields`, which stay. The `message` may be reworded."""

    code: str
    severity: Literal["note", "warning"]
    message: str
    fields: dict[str, float] = {}

    def __str__(self) -> str:
        return worded(self.message)


def note(code: str, message: str, **fields: float) -> Notice:
    return Notice(code, "note", message, {name: float(value) for name, value in fields.items()})


def warning(code: str, message: str, **fields: float) -> Notice:
    return Notice(code, "warning", message, note(code, message, **fields).fields)


def only(severity: str, notices: Iterable[Notice]) -> list[Notice]:
    return [notice for notice in notices if notice.severity == severity]


def told(*notices: Notice) -> dict[str, Any]:
    """The fields in which a result holds them, without repeats."""
    distinct = list({notice.message: notice for notice in notices}.values())
    texts = {f"{kind}s": list(map(str, only(kind, distinct))) for kind in ("warning", "note")}
    return {"notices": distinct, **texts}


def match_notices(result: Any) -> None:
    """Rebuild a result's `notices` from its `warnings` and `notes`, which may have been replaced.

    A text that matches none of its notices gets the code "other".
    """
    known = {notice.message: notice for notice in result.notices}
    for arguments in (_ARGUMENTS, _RIG_ARGUMENTS):
        known |= {_for_python(notice.message, arguments): notice for notice in result.notices}
    texts = [(warning, text) for text in result.warnings] + [(note, text) for text in result.notes]
    force_setattr(
        result, "notices", [known.get(text) or kind("other", text) for kind, text in texts]
    )


def worded(message: str) -> str:
    return wording(_on_a_rig.get())(message)


def wording(on_a_rig: bool) -> Callable[[str], str]:
    """How messages are worded here and now, for use on any thread."""
    if on_command_line.get():
        return str
    return partial(_for_python, arguments=_RIG_ARGUMENTS if on_a_rig else _ARGUMENTS)


def flags_in(message: str) -> list[str]:
    return [f"--{found[1] or found[3]}" for found in _FLAG.finditer(message)]


@contextmanager
def worded_errors(on_a_rig: bool = False) -> Iterator[None]:
    """For the public functions. Those that a rig calls leave the wording to it."""
    if _on_a_rig.get():
        yield
        return
    before = _on_a_rig.set(on_a_rig)
    try:
        yield
    except (ValueError, InfeasibleError, RigError) as error:
        if (text := worded(str(error))) != str(error):
            error.args = (text,)
        raise
    finally:
        _on_a_rig.reset(before)


def _for_python(message: str, arguments: dict[str, str]) -> str:
    return _FLAG.sub(lambda found: _argument(found, arguments), message)


def _argument(found: re.Match[str], arguments: dict[str, str]) -> str:
    flag, key = found[1] or found[3], found[2]
    values = [word if re.fullmatch(_NUMBER, word) else repr(word) for word in found[4].split()]
    value = f"({', '.join(values)})" if len(values) > 1 else "".join(values)
    value = f"{{{key!r}: {value}}}" if key else value
    name = arguments.get(flag, flag.replace("-", "_"))
    return f"{name}={value}" if value else name
