"""The `tuner rig emulate` command, which serves a simulated rig."""

import contextlib
import os
import sys

import click

from tuner.cli import flags, terminal
from tuner.errors import InputError
from tuner.options.command_line import RigEmulateCommand
from tuner.options.rigs import EmulateOptions


@flags.command("rig emulate")
def emulate(options: RigEmulateCommand) -> None:
    """Run our board or a stand-in for other firmware on a simulated plant. Print its port."""
    from tuner.rigs import emulation
    from tuner.rigs.stand_in import stand_in_named

    if not hasattr(os, "openpty") and not stand_in_named(options.board).on_network:
        raise InputError("The emulator needs a pseudo-terminal. Run it on Linux, macOS or WSL.")
    in_real_time, trace = {"speed": 1.0}, options.trace
    rig = emulation.emulate(options.plant, **in_real_time | options.of(EmulateOptions))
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
