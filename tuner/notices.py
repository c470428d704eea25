"""Notes and warnings, each with a code for programs and a message for people."""

from collections.abc import Iterable
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import force_setattr

from firmware_bridge.messages import mentions, option, spelt, worded
from tuner.options.wording import as_any_flag

Severity = Literal["note", "warning"]


class NamedOption(Struct, frozen=True):
    """An option that a notice names: its keyword, any value advised, and its `flag` as written."""

    name: str
    value: Any
    flag: str


class Notice(Struct, frozen=True):
    """A note or a warning. Act on the `code` and the `fields`, which stay in later releases.

    The `message` may be reworded, and names its `options` by their flags. `str(notice)` names them
    as the caller would give them.
    """

    code: str
    severity: Severity
    message: str
    fields: dict[str, float] = {}
    options: list[NamedOption] = []

    @classmethod
    def of(cls, code: str, severity: Severity, text: str, fields: dict[str, float]) -> "Notice":
        named = [NamedOption(*each, as_any_flag(each)) for each in mentions(text)]
        figures = {name: float(value) for name, value in fields.items()}
        return cls(code, severity, spelt(text, as_any_flag), figures, named)

    @property
    def text(self) -> str:
        """The message with its options as fields again, for use within another message."""
        text, rest = "", self.message
        for name, value, flag in ((each.name, each.value, each.flag) for each in self.options):
            if flag and flag in rest:  # Its file may have been edited.
                before, _, rest = rest.partition(flag)
                text += before + option(name, value)
        return text + rest

    def saying(self, text: str) -> "Notice":
        """Return the same notice in other words."""
        return self.of(self.code, self.severity, text, self.fields)

    def __str__(self) -> str:
        return worded(self.text)


def note(code: str, message: str, **fields: float) -> Notice:
    return Notice.of(code, "note", message, fields)


def warning(code: str, message: str, **fields: float) -> Notice:
    return Notice.of(code, "warning", message, fields)


def only(severity: Severity, notices: Iterable[Notice]) -> list[Notice]:
    return [notice for notice in notices if notice.severity == severity]


def texts(severity: Severity, notices: Iterable[Notice]) -> list[str]:
    """Return the notices of one severity, worded for whoever is asking now."""
    return [str(notice) for notice in only(severity, notices)]


def told(*notices: Notice) -> dict[str, Any]:
    """Return the `notices`, `warnings` and `notes` that a result holds, without repeats."""
    distinct = list({notice.message: notice for notice in notices}.values())
    worded_now = {"warnings": texts("warning", distinct), "notes": texts("note", distinct)}
    return {"notices": distinct, **worded_now}


def match_notices(result: Any) -> None:
    """Rebuild a result's `notices` from its `warnings` and `notes`, which may have been replaced.

    Texts depend on the surface that worded them, so where there is one for each notice, they are
    paired in order. Otherwise, a text that is no notice's gets the code "other".
    """
    matched: list[Notice] = []
    groups: dict[Severity, list[str]] = {"warning": result.warnings, "note": result.notes}
    for severity, shown in groups.items():
        own = only(severity, result.notices)
        if len(own) != len(shown):
            known = {text: each for each in own for text in (each.message, str(each))}
            own = [known.get(text) or Notice("other", severity, text) for text in shown]
        matched += own
    force_setattr(result, "notices", matched)
