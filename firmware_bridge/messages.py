"""Messages that name an option, without knowing where they will be shown.

The same remedy is a flag in a terminal, a keyword in Python, and a field's label on the page. So a
message holds each option as a field, which `option` makes, and whoever shows the message words it.
This module is in the lowest package that has such messages.
"""

import json
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

# Unicode keeps these two "noncharacters" for a program's own use, so no real text holds them.
_OPENS, _CLOSES = "\ufdd0", "\ufdd1"


class Mention(NamedTuple):
    """An option that a message names, by its Python keyword, with any value that it advises.

    A value in capitals, such as "LO", stands for one that the user will choose.
    """

    name: str
    value: Any = None


def option(name: str, value: Any = None) -> str:
    """Return a field for a message, as in `f"Tune with {option('period', 0.1)}."`."""
    field = json.dumps([name, value], default=lambda number: number.item())
    return f"{_OPENS}{quote(field)}{_CLOSES}"  # Quoted, it can pass through `str.format`.


def pieces(message: str) -> Iterator[str | Mention]:
    """Split a message into its plain text and the options that it names, in order."""
    text, *rest = message.split(_OPENS)
    yield text
    for piece in rest:
        field, _, text = piece.partition(_CLOSES)
        try:
            name, value = json.loads(unquote(field))
        except (ValueError, TypeError):
            yield piece  # It is the user's own text.
        else:
            yield from (Mention(str(name), value), text)


def mentions(message: str) -> list[Mention]:
    return [piece for piece in pieces(message) if isinstance(piece, Mention)]


def spelt(message: str, spell: Callable[[Mention], str]) -> str:
    """Return the message as plain text, with each option as `spell` writes it."""
    return "".join(each if isinstance(each, str) else spell(each) for each in pieces(message))


def as_keyword(mention: Mention) -> str:
    """Write an option as a Python argument."""
    name, value = mention
    return name if value is None else f"{name}={_literal(value)}"


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_literal(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"({', '.join(map(_literal, value))})"
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) and value.isupper() else repr(value)


wording: ContextVar[Callable[[str], str] | None] = ContextVar("wording", default=None)
"""How the command, the function or the page that is now running words a message."""


def worded(message: str) -> str:
    """Return a message as plain text for whoever is asking now; by default, for Python."""
    words = wording.get()
    return words(message) if words else spelt(message, as_keyword)


class ExplainedError(Exception):
    """An error whose text names the cause and the remedy, worded for where it was raised.

    `options` are those that it names.
    """

    def __init__(self, message: str) -> None:
        super().__init__(worded(message))
        self.options = mentions(message)
