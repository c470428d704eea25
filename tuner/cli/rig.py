"""The `tuner rig` commands, which identify, try and tune on a real or emulated machine."""

import json
from pathlib import Path
from typing import Any

import click

from firmware_bridge.errors import RigError
from tuner.choices import FAMILIES, FIGURES, GOALS
from tuner.cli import connection, options, terminal
from tuner.cli.emulate import emulate
from tuner.errors import InputError
from tuner.rigs.choices import OPTIMIZERS, OWN_BOARD, SIGNALS

_requirements = options.together(
    click.option("--controller", type=click.Choice(FAMILIES), help="[default: the design's]"),
    click.option("--goal", type=click.Choice(GOALS), help="[default: the design's]"),
    options.number("--ms", "X", "The limit on the sensitivity peak. [default: the design's]"),
)
_amplitude = options.number(
    "--amplitude", "U", "The identifying step. [default: a quarter of the limits]"
)
_current = options.number(
    "--current", "KP KI KD", "Identify in closed loop, under these gains that work."
)


@click.group()
def rig() -> None:
    """Measure a plant and try gains on it, through a board, a printer or a motor driver."""


rig.add_command(emulate)


@rig.command()
@options.out_or_here
@terminal.plain_errors()
def sketch(out: Path) -> None:
    """Write the board's library and its example sketches, as DIR/LoopTuner."""
    from tuner.storage.folder import copy_library

    folder = copy_library(out)
    terminal.remark([f"Wrote {folder}. It belongs in your Arduino libraries folder."])


@rig.command()
def ports() -> None:
    """List the serial ports."""
    from firmware_bridge.link.ports import list_ports

    found = list_ports()
    for device, description in found:
        click.echo(f"{device}\t{description}")
    if not found:
        terminal.remark(["No serial port was found. Plug the board in, or try tuner rig emulate."])


@rig.command()
@connection.flags
@click.option("--signal", type=click.Choice(SIGNALS), default="auto", help="[default: auto]")
@_amplitude
@_current
@terminal.plain_errors()
def identify(signal: str, amplitude: float | None, **given: Any) -> None:
    """Excite the plant, log it, and fit a model."""
    from tuner.rigs.drivers.driver import board_named

    has_own_loop = board_named(given["board"] or OWN_BOARD).has_own_loop
    if not has_own_loop and given["setpoint"] is not None and not given["current"]:
        raise InputError(
            "In open loop the output is stepped, and nothing holds --setpoint. Leave it out, or "
            "close the loop with --current."
        )
    with connection.connected(given) as machine:
        more = {name: given[name] for name in ("duration", "current")}
        model = machine.identify(signal=signal, amplitude=amplitude, **more)
    terminal.show_model(model, given["as_json"])
    terminal.say_written(machine.written)


@rig.command("try")
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
@connection.flags
@_requirements
@terminal.plain_errors()
def try_(source: Path, **given: Any) -> None:
    """Run one guarded trial of a design, and show it beside the prediction."""
    from tuner.storage.files import load_design

    design = load_design(source)
    with connection.connected(given) as machine:
        tried = machine.try_(design, **_asked(given))
    terminal.remark(warnings=[each for each in tried.warnings if each not in tried.verdict.reasons])
    if given["as_json"]:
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


@rig.command()
@click.argument("source", required=False, type=click.Path(path_type=Path), metavar="[design.json]")
@connection.flags
@_requirements
@click.option(
    "--trials",
    type=click.IntRange(1),
    default=15,
    metavar="N",
    help="The most to spend. [default: 15]",
)
@click.option(
    "--optimizer",
    type=click.Choice(OPTIMIZERS),
    default="auto",
    help="cacm and ga search directly on the rig, with no model.",
)
@click.option(
    "--widen",
    type=float,
    metavar="X",
    help="A direct search's factor round the starting gains. [default: 2]",
)
@_amplitude
@_current
@options.name
@terminal.plain_errors()
def tune(source: Path | None, **given: Any) -> None:
    """Refine a design on the rig in few trials. Without one, identify the plant first."""
    from tuner.storage.files import load_design

    start = load_design(source) if source else None
    names = "trials", "optimizer", "widen", "amplitude", "current", "name"
    own = {name: given[name] for name in names}
    with connection.connected(given, resume=True) as machine:
        design = machine.tune(start, **own, **_asked(given))
    force = machine.setup.force
    terminal.show_design(machine.model, design, given["as_json"], given["name"], force)
    terminal.say_written(machine.written)


def _asked(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in ("controller", "goal", "ms", "duration")}


def _show_scores(measured: dict[str, float], predicted: dict[str, float]) -> None:
    title = "Per unit step" if "load_iae" in measured else ""
    click.echo(f"{title:14}{'measured':>10}{'predicted':>11}")
    for name, value in measured.items():
        click.echo(f"{FIGURES[name]:14}{value:10.4g}{predicted[name]:11.4g}")
