"""The rig commands' shared flags, and a connection that ends safely on any signal."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tuner.cli import options, terminal
from tuner.errors import InputError
from tuner.rigs.choices import BOARDS, LOOPS, USUAL_BAUD

if TYPE_CHECKING:
    from tuner.rigs.connection import Connection

DEFAULT_OUT = Path("rig-out")
_CONNECTING = "board", "baud", "period", "limits", "safe_range", "setpoint", "out", "seed", "force"
_PARTS = "heater", "motor", "loop"

rig_flags = options.together(
    click.option(
        "--port", metavar="P", help="A serial port, a pyserial URL, or Moonraker's address."
    ),
    click.option("--baud", type=click.IntRange(1), metavar="N", help=f"[default: {USUAL_BAUD}]"),
    click.option("--board", type=click.Choice(BOARDS), help="The firmware."),
    options.number("--period", "S", "The loop's period in seconds."),
    options.number("--limits", "LO HI", "The outputs that may be used."),
    options.number("--safe-range", "LO HI", "A reading beyond these stops everything."),
    options.number("--setpoint", "R", "Where trials take place."),
    options.number("--duration", "S", "The length of a trial, or of the identifying step."),
    options.flag(
        "--accept-no-timeout",
        "Go on unasked, though nothing would stop the machine if this computer failed.",
    ),
    options.force,
)

flags = options.together(
    rig_flags,
    click.option("--heater", metavar="NAME", help="A printer's. [default: extruder]"),
    click.option("--motor", metavar="M", help="Its letter in SimpleFOC's Commander. [default: M]"),
    click.option("--loop", type=click.Choice(LOOPS), help="SimpleFOC's. [default: the sketch's]"),
    click.option(
        "--seed", type=click.IntRange(0), default=0, metavar="N", help="For the searches."
    ),
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        default=DEFAULT_OUT,
        metavar="DIR",
        help=f"For the files and the journal. [default: {DEFAULT_OUT}]",
    ),
    options.as_json,
)


@contextmanager
def connected(given: dict[str, Any], resume: bool = False) -> Iterator["Connection"]:
    from tuner.rigs.connect import connect as open_rig

    needed = {"--port": given["port"], "--safe-range": given["safe_range"]}
    if missing := [flag for flag, value in needed.items() if value is None]:
        raise InputError(f"A run on the rig needs {', '.join(missing)}. See --help.")
    arguments = options.given({name: given.get(name) for name in _CONNECTING + _PARTS})
    arguments["accept_no_timeout"] = given.get("accept_no_timeout") or _ask
    with ExitStack() as stack:
        stack.enter_context(terminal.signals_as_interrupts())
        try:
            progress = stack.enter_context(terminal.progress_bar())
            yield stack.enter_context(
                open_rig(given["port"], progress=progress, say=_say, **arguments)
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
