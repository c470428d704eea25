"""How each surface words the options that a message names."""

import shlex
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from firmware_bridge import messages
from firmware_bridge.messages import Mention, as_keyword
from tuner.options.commands import COMMANDS, FUNCTIONS
from tuner.options.option import Option, OptionGroup
from tuner.options.values import AUTOMATIC

Spelling = Callable[[Mention], str | None]
"""Writes an option as one command, function or page has it; or gives None if that has none."""


class Surface(NamedTuple):
    """A command, a function or the page, as a place where messages are shown.

    Work is shared, so a message may name an option that this surface lacks: a rig calls `tune`,
    for one. That option is written as the first of the `others` that has it would, and the message
    then ends by saying whose it is.
    """

    spell: Spelling
    others: dict[str, Spelling]

    def words(self, message: str) -> str:
        elsewhere: dict[str, dict[str, None]] = {}

        def spell(mention: Mention) -> str:
            if own := self.spell(mention):
                return own
            for owner, theirs in self.others.items():
                # A switch that is turned off has a flag of its own.
                if name := theirs(mention if mention.value is False else Mention(mention.name)):
                    elsewhere.setdefault(owner, {})[name] = None
                    return theirs(mention) or name
            return mention.name  # A later release has stored it.

        text = messages.spelt(message, spell)
        endings = [
            f"({' and '.join(names)} {'belong' if len(names) > 1 else 'belongs'} to {owner}.)"
            for owner, names in elsewhere.items()
            if owner not in text
        ]
        return " ".join([text, *endings])

    @contextmanager
    def in_force(self, overriding: bool = False) -> Iterator[None]:
        """Word messages for this surface within the block. An outer one wins, unless overridden."""
        outer = None if overriding else messages.wording.get()
        before = messages.wording.set(outer or self.words)
        try:
            yield
        finally:
            messages.wording.reset(before)


def on_command_line(group: type[OptionGroup]) -> Surface:
    """Return the surface of the command that takes these options."""
    return Surface(_as_flags(group), _COMMANDS)


def in_python(groups: Iterable[type[OptionGroup]], arguments: Collection[str] = ()) -> Surface:
    """Return the surface of a function that takes these options, and these other `arguments`."""
    return Surface(_as_keywords(_options_of(groups), arguments), _FUNCTIONS | _COMMANDS)


def on_the_page(fields: Collection[Option]) -> Surface:
    """Return the page's surface. It quotes a field's label, which the page makes into a link."""

    def spell(mention: Mention) -> str | None:
        if not (option := _meant(mention, fields)):
            return None
        label, words = short_label(option), _words(mention.value)
        if words and option.type.choices:
            return f"“{label}: {words[0]}”"
        return " ".join([f"“{label}”", *([] if words == [AUTOMATIC] else words)])

    return Surface(spell, _COMMANDS)


def short_label(option: Option) -> str:
    return option.label.partition(",")[0]


def as_any_flag(mention: Mention) -> str:
    """Write an option as the first command that has it would, for a file that is kept."""
    return next(filter(None, (spell(mention) for spell in _COMMANDS.values())), mention.name)


def flag_words(option: Option, value: Any) -> list[str]:
    """Return the words of a command that give an option this value. True is the flag alone."""
    assert option.flag
    if value is False:
        return [negation(option)] if option.default else []
    rows = list(value.items()) if isinstance(value, dict) else [value]
    if option.type.repeats and isinstance(value, list):
        rows = value
    return [word for row in rows for word in (option.flag, *_words(row, repr))]


def negation(option: Option) -> str:
    """Return the flag that turns off a switch that is on by default."""
    return f"--no-{str(option.flag).removeprefix('--')}"


def _as_flags(group: type[OptionGroup]) -> Spelling:
    flagged = [option for option in group.declared().values() if option.flag]

    def spell(mention: Mention) -> str | None:
        if not (option := _meant(mention, flagged)):
            return None
        if mention.value is False:
            return negation(option)
        return shlex.join([str(option.flag), *_words(mention.value)])

    return spell


def _as_keywords(options: Collection[Option], arguments: Collection[str] = ()) -> Spelling:
    def spell(mention: Mention) -> str | None:
        if option := _meant(mention, options):
            return as_keyword(mention._replace(name=option.name))
        return as_keyword(mention) if mention.name in arguments else None

    return spell


def _meant(mention: Mention, options: Collection[Option]) -> Option | None:
    """Return the option that a mention means. Of several, it is the one that its value fits."""
    count = len(_words(mention.value))
    found = [option for option in options if option.name == mention.name]
    found = found or [option for option in options if mention.name in option.stands_for]
    return max(found, key=lambda option: len(option.type.words) == count, default=None)


def _words(value: Any, number: Callable[[float], str] = "{:g}".format) -> list[str]:
    if value is None or isinstance(value, bool):
        return []
    if isinstance(value, dict | list | tuple):
        parts = value.items() if isinstance(value, dict) else value
        return [word for part in parts for word in _words(part, number)]
    return [number(value).removesuffix(".0") if isinstance(value, float) else str(value)]


def _options_of(groups: Iterable[type[OptionGroup]]) -> list[Option]:
    return [option for group in groups for option in group.declared().values()]


_COMMANDS = {f"tuner {name}": _as_flags(group) for name, group in COMMANDS.items()}
_FUNCTIONS = {name: _as_keywords(_options_of([group])) for name, group in FUNCTIONS.items()}
