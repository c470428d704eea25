"""The `tuner rig` commands, which identify, try and tune on a real or emulated machine."""

import json
from pathlib import Path

import click

from firmware_bridge.errors import RigError
from tuner.cli import connection, flags, terminal
from tuner.cli.emulate import emulate
from tuner.errors import InputError
from tuner.options import command_line
from tuner.options.names import FIGURES
from tuner.options.rigs import OWN_BOARD, IdentifyOptions, RefineOptions, TryOptions


@click.group()
def rig() -> None:
    """Measure a plant and try gains on it, through a board, a printer or a motor driver."""


@flags.command("rig sketch")
def sketch(options: command_line.RigSketchCommand) -> None:
    """Write the board's library and its example sketches, as DIR/LoopTuner."""
    from tuner.storage.folder import copy_library

    folder = copy_library(Path(options.out))
    terminal.remark([f"Wrote {folder}. It belongs in your Arduino libraries folder."])


@click.command()
def ports() -> None:
    """List the serial ports."""
    from firmware_bridge.link.ports import list_ports

    found = list_ports()
    for device, description in found:
        click.echo(f"{device}\t{description}")
    if not found:
        terminal.remark(["No serial port was found. Plug the board in, or try tuner rig emulate."])


@flags.command("rig identify")
def identify(options: command_line.RigIdentifyCommand) -> None:
    """Excite the plant, log it, and fit a model."""
    from tuner.rigs.drivers.driver import board_named

    has_own_loop = board_named(options.board or OWN_BOARD).has_own_loop
    if not has_own_loop and options.setpoint is not None and not options.current:
        raise InputError(
            "In open loop the output is stepped, and nothing holds --setpoint. Leave it out, or "
            "close the loop with --current."
        )
    with connection.connected(options) as machine:
        model = machine.identify(**options.of(IdentifyOptions))
    terminal.show_model(model, options.as_json)
    terminal.say_written(machine.written)


@flags.command("rig try")
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
def try_(source: Path, options: command_line.RigTryCommand) -> None:
    """Run one guarded trial of a design, and show it beside the prediction."""
    from tuner.storage.files import load_design

    design = load_design(source)
    with connection.connected(options) as machine:
        tried = machine.try_(design, **options.of(TryOptions))
    terminal.remark(warnings=[each for each in tried.warnings if each not in tried.verdict.reasons])
    if options.as_json:
        fields = {"format": 1, "status": tried.status, "warnings": tried.warnings}
        fields |= {"verdict": tried.verdict.grade, "verdict_reasons": tried.verdict.reasons}
        scores = {"measured": tried.measured, "predicted": tried.predicted}
        click.echo(json.dumps(fields | scores, indent=2))
    elif tried.measured and tried.predicted:
        _show_scores(tried.measured, tried.predicted)
        if not tried.warnings:
            click.echo("The trial finished, and agrees with the model.")
    terminal.say_verdict(tried.verdict)
    terminal.say_written(machine.written)
    if not tried.measured:
        raise RigError(f"The trial was stopped, as {tried.reason}. Use tuner rig tune.")


@flags.command("rig tune")
@click.argument("source", required=False, type=click.Path(path_type=Path), metavar="[design.json]")
def tune(source: Path | None, options: command_line.RigTuneCommand) -> None:
    """Refine a design on the rig in few trials. Without one, identify the plant first."""
    from tuner.storage.files import load_design

    start = load_design(source) if source else None
    with connection.connected(options, resume=True) as machine:
        design = machine.tune(start, **options.of(RefineOptions))
    terminal.show_design(machine.model, design, options.as_json, options.name, options.force)
    terminal.say_written(machine.written)


def _show_scores(measured: dict[str, float], predicted: dict[str, float]) -> None:
    title = "Per unit step" if "load_iae" in measured else ""
    click.echo(f"{title:14}{'measured':>10}{'predicted':>11}")
    for name, value in measured.items():
        click.echo(f"{FIGURES[name]:14}{value:10.4g}{predicted[name]:11.4g}")


for command in (emulate, sketch, ports, identify, try_, tune):
    rig.add_command(command)
