"""The `tuner rig emulate` command, which serves a simulated rig."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

import click

from plants import catalog
from tuner.cli import options, terminal
from tuner.errors import InputError
from tuner.rigs.choices import EMULATED, MCUS


@click.command()
@click.option(
    "--board", type=click.Choice(EMULATED), default="loop-tuner", help="[default: loop-tuner]"
)
@click.option(
    "--plant",
    metavar="EXPR",
    help=f"Text, a .py file, or one of: {', '.join(catalog.FILES)}.",
)
@click.option(
    "--parameter",
    "parameters",
    type=(str, float),
    multiple=True,
    metavar="NAME VALUE",
    help="Set a nonlinear plant's parameter.",
)
@click.option("--mcu", type=click.Choice(MCUS), default="host", help="[default: host]")
@click.option("--speed", type=float, default=1.0, metavar="N", help="Simulated seconds per second.")
@click.option(
    "--trace", type=click.Path(path_type=Path), metavar="FILE", help="Append the true signals."
)
@options.number("--limits", "LO HI", "The actuator's range.")
@options.number("--sensor-range", "LO HI", "The sensor's range.")
@click.option("--noise", type=float, metavar="Y", help="Its standard deviation.")
@click.option("--quantisation", type=float, metavar="Y", help="The sensor's step.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For the noise.")
@terminal.plain_errors()
def emulate(
    plant: str | None,
    parameters: tuple[tuple[str, float], ...],
    speed: float,
    trace: Path | None,
    **wiring: Any,
) -> None:
    """Run our board or a stand-in for other firmware on a simulated plant. Print its port."""
    from tuner.rigs import emulation
    from tuner.rigs.stand_in import stand_in_named

    if not hasattr(os, "openpty") and not stand_in_named(wiring["board"]).on_network:
        raise InputError("The emulator needs a pseudo-terminal. Run it on Linux, macOS or WSL.")
    rig = emulation.emulate(plant, parameters=dict(parameters), speed=speed, **wiring)
    with rig, contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        try:
            file = stack.enter_context(trace.open("a", encoding="ascii")) if trace else None
        except OSError as error:
            raise InputError(
                f"Cannot write {trace}: {error.strerror}. Choose another --trace."
            ) from None
        if file and file.tell() == 0:
            print("time (s),input,output", file=file, flush=True)

        def announce(port: str) -> None:
            click.echo(port)
            if sys.stderr.isatty():
                terminal.remark(["Give that as --port in another terminal. Ctrl-C ends this one."])

        rig.serve(file, announce)
