"""Notes and warnings, each with a code for programs and a message for people."""

from collections.abc import Iterable
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import force_setattr

from firmware_bridge.messages import mentions, option, pieces, spelt, worded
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

    def is_worded_as(self, text: str) -> bool:
        """Return whether a text is this notice, as some surface has worded it."""
        if not self.options:
            return text == self.message
        return all(piece in text for piece in pieces(self.text) if isinstance(piece, str))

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

    A text that matches none of its notices gets the code "other".
    """
    unmatched = list(result.notices)

    def notice_for(text: str, severity: Severity) -> Notice:
        for at, notice in enumerate(unmatched):
            if notice.is_worded_as(text):
                return unmatched.pop(at)
        return Notice("other", severity, text)

    matched = [notice_for(text, "warning") for text in result.warnings]
    matched += [notice_for(text, "note") for text in result.notes]
    force_setattr(result, "notices", matched)
