"""A command's flags, from its declared options."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from tuner.cli import terminal
from tuner.options.commands import COMMANDS
from tuner.options.option import Option
from tuner.options.wording import negation, on_command_line


def command(name: str) -> Callable[[Callable[..., None]], click.Command]:
    """Make a function into the command of this name, with a flag for each of its options.

    The function gets them as its last argument, `options`, where `given` holds only those that the
    user gave. Messages name options by their flags, and an expected error ends the program.
    """
    group = COMMANDS[name]

    def decorate(function: Callable[..., None]) -> click.Command:
        flagged = {name: option for name, option in group.declared().items() if option.flag}

        @wraps(function)
        def run(**arguments: Any) -> None:
            parsed = {name: arguments.pop(name) for name in flagged}
            given = {
                name: _value(flagged[name], words)
                for name, words in parsed.items()
                if words is not None and words != ()
            }
            with on_command_line(group).in_force(), terminal.plain_errors():
                function(**arguments, options=group(**given))

        made = click.command(name.split()[-1])(run)
        made.params += map(_flag, flagged.values())
        return made

    return decorate


def _flag(option: Option) -> click.Option:
    kind, names, help = option.type, [str(option.flag), option.name], option.description
    if not kind.words:
        names[0] += f"/{negation(option)}" if option.default else ""
        return click.Option(names, is_flag=True, default=None, help=help)
    if kind.choices and kind.takes_file:
        help += f" One of {', '.join(kind.choices)}, or your own {kind.files}."
    help += " Repeatable." if kind.repeats else ""
    help += f" [default: {option.default}]" if option.default not in (None, ()) else ""
    if kind.choices and not kind.takes_file:
        return click.Option(
            names, type=click.Choice(kind.choices), multiple=kind.repeats, help=help
        )
    types = [click.Path(path_type=Path) if each is Path else each for _, each in kind.words]
    parsed: Any = tuple(types) if len(types) > 1 else types[0]
    return click.Option(
        names, type=parsed, metavar=kind.placeholders, multiple=kind.repeats, help=help
    )


def _value(option: Option, words: Any) -> Any:
    """Return a flag's parsed words as its keyword takes them."""
    if not option.type.is_named:
        return words
    return {name: rest[0] if len(rest) == 1 else tuple(rest) for name, *rest in words}
