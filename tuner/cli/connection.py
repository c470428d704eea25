"""A command's connection to a rig, which ends safely on any signal."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import click

from tuner.cli import terminal
from tuner.errors import InputError
from tuner.options.command_line import RigCommand
from tuner.options.rigs import ConnectOptions

if TYPE_CHECKING:
    from tuner.rigs.connection import Connection


@contextmanager
def connected(options: RigCommand, resume: bool = False) -> Iterator["Connection"]:
    from tuner.rigs.connect import connect

    needed = {"--port": options.port, "--safe-range": options.safe_range}
    if missing := [flag for flag, value in needed.items() if value is None]:
        raise InputError(f"A run on the rig needs {', '.join(missing)}. See --help.")
    arguments = {"accept_no_timeout": _ask} | options.of(ConnectOptions)
    with ExitStack() as stack:
        stack.enter_context(terminal.signals_as_interrupts())
        try:
            progress = stack.enter_context(terminal.progress_bar())
            yield stack.enter_context(
                connect(options.port, progress=progress, say=_say, **arguments)
            )
        except KeyboardInterrupt:
            stack.close()
            advice = " Run the same command to resume." if resume else ""
            terminal.remark([f"Interrupted.{advice}"])
            sys.exit(130)


def _ask(hazard: str) -> bool:
    if not sys.stdin.isatty():
        return False
    terminal.remark(warnings=[hazard])
    return click.confirm("Go on?", err=True)


def _say(line: str) -> None:
    if line.startswith("Warning: "):
        terminal.remark(warnings=[line.removeprefix("Warning: ")])
    else:
        terminal.remark([line])
